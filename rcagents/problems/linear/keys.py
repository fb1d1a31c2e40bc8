"""The keys of [problem] for linear models."""

from rcagents.runfile.tables import Positive, ProblemTable


class LinearKeys(ProblemTable):
    radius: Positive | None = None
    target: str | int | None = None
    standardize: bool = True
    intercept: bool = True
