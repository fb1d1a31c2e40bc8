"""The keys of [problem] for localization."""

from typing import ClassVar, Literal

from rcagents.runfile.tables import File, Positive, ProblemTable


class LocalizationKeys(ProblemTable):
    result_files: ClassVar[tuple[str, ...]] = (
        "positions.csv",
        "suspects.csv",
        "uncertainty.csv",
        "tracks.csv",
    )

    radius: Positive | None = None
    dimensions: Literal[2, 3] | None = None
    anchors: File | None = None
