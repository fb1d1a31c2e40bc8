"""The keys of [problem] for regression."""

from rcagents.problems.linear.keys import LinearKeys


class RegressionKeys(LinearKeys):
    """Regression has no keys beyond those of every linear model."""
