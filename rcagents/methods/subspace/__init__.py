"""The nearest matrix in a nuclear ball to one whose every cell is known."""
