"""The result files, and the outcome in words."""
