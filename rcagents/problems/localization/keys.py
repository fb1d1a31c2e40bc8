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
    bias: bool | Literal["each"] = False
    range_scale: Positive | Literal["fit"] = 1.0
    moving: bool | list[str | int] = False
    interval: Positive | None = None
    smooth: bool = False

    @property
    def factor(self) -> float:
        """On every range as it is read. One that is fitted comes later."""
        return 1.0 if self.range_scale == "fit" else self.range_scale

    @property
    def calibrates(self) -> bool:
        return self.bias == "each" or self.range_scale == "fit"

    @model_validator(mode="after")
    def _keys_have_what_they_need(self) -> Self:
        needing = {
            "anchor_error": self.anchor_error > 0,
            "height": self.height is not None,
            "side": self.side is not None,
            "moving = true": self.moving is True,
            'bias = "each"': self.bias == "each",
            'range_scale = "fit"': self.range_scale == "fit",
        }
        for key in (key for key, given in needing.items() if given and self.anchors is None):
            raise ValueError(f'{key} needs anchors; add anchors = "anchors.csv", or remove it')
        if (self.interval or self.smooth) and not self.moving:
            key = "smooth" if self.smooth else "interval"
            raise ValueError(f"{key} is for moving nodes; add moving = true, or remove it")
        return self
