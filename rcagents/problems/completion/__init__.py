"""Matrix completion: the unknown entries of a matrix from its known ones."""
