"""What the readers return. `note` says in one line how the file was read."""

from dataclasses import dataclass, field
from typing import Any

from rcagents.core.types import Array, Indices, State


@dataclass(frozen=True)
class Entries:
    """Known entries of a matrix, or ranges between nodes, in file order with repeats kept."""

    row_labels: list[str]  # each once; a matrix's rows without any value are listed too
    column_labels: list[str]
    rows: Indices  # per record, into row_labels
    columns: Indices
    values: Array  # all finite
    note: str
    warnings: tuple[str, ...] = ()  # where the values may not be what the user meant to fit
    sheet: State | None = None  # how a matrix was laid out; see `filling`
    numbered_rows: bool = False  # whether the row labels are mere positions


@dataclass(frozen=True)
class Samples:
    """Rows of features, each with a target."""

    features: list[str]  # "1", "2", … (columns of the file, from 1) where it has no names
    named: bool  # whether the file names its columns
    matrix: Any  # a float64 array with NaN for missing values, or a scipy CSR array
    target_name: str | None
    targets: Any  # texts ("1.0" and "+1" are "1"), an array if one was asked for, or None
    note: str
    others: dict[int, Any] = field(default_factory=dict)  # features that are Levels or Dates
    warnings: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)  # see `Table.absent`


@dataclass(frozen=True)
class Points:
    """Named positions."""

    labels: list[str]
    coordinates: Array
    note: str
    in_degrees: bool = False  # whether they are latitude, longitude and perhaps altitude


@dataclass(frozen=True)
class EdgeList:
    """A graph, without loops or repeated edges."""

    nodes: list[str]
    edges: list[tuple[str, str]]
    note: str
