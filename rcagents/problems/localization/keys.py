"""The keys of [problem] for localization."""

from typing import Literal

from rcagents.runfile.tables import File, Positive, ProblemTable


class LocalizationKeys(ProblemTable):
    radius: Positive | None = None
    dimensions: Literal[2, 3] | None = None
    anchors: File | None = None
