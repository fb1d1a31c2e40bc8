"""The keys of [problem] for completion."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rcagents.runfile.tables import Bounded, Finite, Positive, ProblemTable


class CompletionKeys(ProblemTable, Bounded):
    result_files: ClassVar[tuple[str, ...]] = ("factors.npz", "filled.csv")

    radius: Positive | None = None
    symmetric: bool = False
    diagonal: Finite | None = None
    center: Literal["none", "mean", "offsets"] = "none"
    scale: Literal["none", "columns"] = "none"
    private_rows: bool = False
    rank: Annotated[int, Field(ge=1)] | None = None
    clip: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    dense: bool = True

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
        if self.clip and not -1e300 < self.clip[0] < self.clip[1] < 1e300:
            raise ValueError("clip must be two finite numbers, the lower first, as in [1.0, 5.0]")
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
