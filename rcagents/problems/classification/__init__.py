"""Logistic regression under an l1 ball."""
