"""What only serves the catalogue: oracles, eigenvectors and remembered vertices."""
