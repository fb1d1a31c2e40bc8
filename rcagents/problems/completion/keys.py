"""The keys of [problem] for completion."""

from typing import Literal

from rcagents.runfile.tables import Bounded, Finite, Positive, ProblemTable


class CompletionKeys(ProblemTable, Bounded):
    radius: Positive | None = None
    symmetric: bool = False
    diagonal: Finite | None = None
    center: Literal["none", "mean", "offsets"] = "none"
