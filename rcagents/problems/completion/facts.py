"""What the sites of a completion agree on."""

from dataclasses import dataclass, field
from typing import Any

from rcagents.core.plain import stored_as
from rcagents.core.types import Array, Indices
from rcagents.problems.entries import Labels
from rcagents.problems.tunable import TunedFacts


@dataclass(kw_only=True)
class MatrixLayout:
    rows: list[str]  # with private rows, the site's own
    columns: list[str]
    rank: int | None = None  # the most factors, if the matrix is kept in factors
    admm: bool = False
    apart: bool = False  # whether row labels are only line numbers, and get their site's name
    range: list[float | None]  # the tightest bounds that were given as numbers
    diagonal: float | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def labels(self) -> Labels:
        return {"rows": self.rows, "columns": self.columns}


@dataclass(kw_only=True)
class Statistics:
    unfitted: float
    mean: float  # of what the scaling leaves
    plain_mean: float = 0.0  # of the values as they were read
    scaling: list[Array] | None = None
    logged: Indices | None = None  # the columns whose logarithms are fitted
    never_negative: Indices | None = None  # columns
    # What held-back errors are measured in, under every choice of keys: the columns that go by
    # their logarithms, and each column's mean and deviation.
    yardstick: list[Any] | None = None
    redundant: bool = False  # whether the stage's choice of keys does not suit the data
    popularity: Array | None = None  # with `implicit`, the share of the rows that chose a column
    offsets: list[Array] | None
    unseen: list[Indices]  # the rows, and the columns, that nothing is known of
    groups: list[Indices] | None = None
    warnings: list[str] = field(default_factory=list, metadata=stored_as("cautions"))


@dataclass(kw_only=True)
class CompletionFacts(TunedFacts, MatrixLayout, Statistics):
    masked: bool = False
