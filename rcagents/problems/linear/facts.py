"""What the sites of a linear model agree on."""

from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

import numpy as np

from rcagents.core.plain import stored_as
from rcagents.core.types import Array
from rcagents.problems.tunable import TunedFacts


class LevelColumn(TypedDict):
    column: int
    levels: list[str]  # none if the column is left out
    gaps: int
    rare: int  # records whose level is too rare to be among the levels
    reference: NotRequired[int]  # the place of the level that the others are compared with
    pooled: NotRequired[bool]  # whether the last level stands for those gaps and rare levels
    filled: NotRequired[bool]  # whether they are so few that they get the average level instead


class DateColumn(TypedDict):
    column: int
    first: str | None  # "day" or "month", if it is known which comes first


class Columns(TypedDict):
    """The network's columns. A dict, since it also travels and is a part of model.json."""

    features: list[str]
    named: bool
    target_name: NotRequired[str | None]
    first: NotRequired[int]  # the number of a sparse file's first feature
    worded: NotRequired[bool]  # whether any file has text or dates
    texts: NotRequired[list[LevelColumn]]
    dates: NotRequired[list[DateColumn]]


@dataclass(kw_only=True)
class Targets:
    unfitted: float
    target_centre: float = 0.0
    target_mean: float = 0.0
    target_deviation: float = field(default=1.0, metadata=stored_as("target_spread"))
    classes: list[list[str]] = field(default_factory=list)  # the target's values in each
    sizes: list[int] = field(default_factory=list)  # the records to fit in each class
    share: float = 0.0  # of the last class

    @property
    def outputs(self) -> int:
        """The columns of coefficients: one, or one for each of more than two classes."""
        return len(self.classes) if len(self.classes) > 2 else 1


@dataclass(kw_only=True)
class LinearFacts(TunedFacts, Targets):
    columns: Columns
    count: int  # the records to fit
    means: Array
    deviations: Array
    missing: Array
    centres: Array
    factors: Array  # times these, the iterate's weights are coefficients
    costs: Array  # times these, they are what the radius bounds
    intercept_unit: float = field(metadata=stored_as("spread"))
    widest: float  # the largest deviation of a feature, in the radius's units
    newton: bool = False  # False in a run that release 0.1.0 began, which keeps its method
    start: Array | None = None
    unlimited: bool = False  # whether the radius only stands in for none
    penalties: Array | None = None  # a factor on each cost; next to nothing where unpenalized
    between_sites: list[int] = field(default_factory=list)  # features constant within each site

    @property
    def weight_costs(self) -> Array:
        return np.repeat(
            self.costs * (1.0 if self.penalties is None else self.penalties), self.outputs
        )
