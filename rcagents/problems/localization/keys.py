"""The keys of [problem] for localization."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from rcagents.runfile.tables import File, Finite, NotNegative, Positive, ProblemTable


class LocalizationKeys(ProblemTable):
    result_files: ClassVar[tuple[str, ...]] = (
        "positions.csv",
        "suspects.csv",
        "uncertainty.csv",
        "tracks.csv",
    )

    reference_method: ClassVar[str] = "rlc-block"  # positions has another objective

    radius: Positive | None = None
    dimensions: Literal[2, 3] | None = None
    anchors: File | None = None
    anchor_error: NotNegative = 0.0
    height: Finite | None = None
    side: Literal["below", "above"] | None = None
    bias: bool = False
    range_scale: Positive = 1.0
    moving: bool | list[str | int] = False
    interval: Positive | None = None

    @model_validator(mode="after")
    def _keys_have_what_they_need(self) -> Self:
        needing = {
            "anchor_error": self.anchor_error > 0,
            "height": self.height is not None,
            "side": self.side is not None,
            "moving = true": self.moving is True,
        }
        for key in (key for key, given in needing.items() if given and self.anchors is None):
            raise ValueError(f'{key} needs anchors; add anchors = "anchors.csv", or remove it')
        if self.interval and not self.moving:
            raise ValueError("interval is for moving nodes; add moving = true, or remove it")
        return self
