"""The keys of [problem] for completion."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rcagents.runfile.tables import Bounded, Finite, Positive, ProblemTable


class CompletionKeys(ProblemTable, Bounded):
    result_files: ClassVar[tuple[str, ...]] = ("factors.npz", "filled.csv")

    radius: Positive | None = None
    symmetric: bool = False
    diagonal: Finite | None = None
    center: Literal["none", "mean", "offsets"] = "none"
    scale: Literal["none", "columns", "log"] = "none"
    private_rows: bool = False
    rank: Annotated[int, Field(ge=1)] | None = None
    clip: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    dense: bool = True
    implicit: bool = False
    liked: Finite | None = None

    def given(self) -> dict[str, Any]:
        """A search chooses `center` and `scale` unless they are given, even as "none"."""
        kept = self.model_fields_set & {"center", "scale"} if self.radius is None else set()
        return super().given() | self.model_dump(include=kept)

    @property
    def posing(self) -> dict[str, str]:
        """What a radius depends on."""
        return {"center": self.center, "scale": self.scale}

    def kept_within(self, bounds: list[float | None]) -> list[float | None] | None:
        """The tighter of `clip` and these bounds, with None for an open end."""
        low, high = self.clip or (-math.inf, math.inf)
        lower = -math.inf if bounds[0] is None else bounds[0]
        upper = math.inf if bounds[1] is None else bounds[1]
        ends = [min(max(end, lower), upper) for end in (low, high)]
        return (
            [end if math.isfinite(end) else None for end in ends]
            if any(map(math.isfinite, ends))
            else None
        )

    @property
    def bounds_entries(self) -> bool:
        open_sides = self.lower in (None, float("-inf")) and self.upper in (None, float("inf"))
        return not open_sides or self.diagonal is not None

    @property
    def needing_factors(self) -> str | None:
        """A key that only the method `factored` can honour, if one is set."""
        return "private_rows" if self.private_rows else "rank" if self.rank else None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.clip and not self.clip[0] < self.clip[1]:
            raise ValueError("clip must be two numbers, the lower first, as in [1, 5] or [0, inf]")
        if self.liked is not None and not self.implicit:
            raise ValueError("liked says which records count as choices; add implicit = true")
        plain = self.center == self.scale == "none" and not self.symmetric
        if self.implicit and (self.bounds_entries or not plain):
            raise ValueError(
                "implicit fits ones and zeros as they are; remove center, scale, symmetric and "
                "any bounds"
            )
        if self.symmetric and (self.private_rows or self.scale != "none"):
            key = "private_rows" if self.private_rows else "scale"
            raise ValueError(
                f"{key} treats rows and columns differently, and symmetric makes them the same "
                "things; remove one of the two"
            )
        if self.needing_factors and self.bounds_entries:
            raise ValueError(
                f"{self.needing_factors} cannot go with lower, upper or diagonal; "
                "to keep predictions in a range, use clip = [LOW, HIGH] instead"
            )
        return self
