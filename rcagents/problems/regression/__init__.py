"""Least squares under an l1 ball."""
