"""What an agent keeps of the layout that a localization starts from, in either form."""

from dataclasses import dataclass, field

import numpy as np

from rcagents.core.plain import stored_as
from rcagents.core.types import Array, Indices, State
from rcagents.methods.positions.ranges import Ranges
from rcagents.problems.localization.start.normalization import Normalization


@dataclass(kw_only=True)
class LayoutFacts:
    normalization: Normalization = field(metadata=stored_as("chart"))
    nodes: list[str]
    fixes: dict[str, State] = field(default_factory=dict)  # of each node that moves
    points: Array
    bias: float
    notes: State | None  # only the first agent has them, for the conclusion
    pooled: bool = True  # whether every agent keeps every node
    tested: bool = False  # whether any agent has a test file
    last_seen: Array  # the points of the last evaluation
    patience: int  # evaluations to come before a layout that stands still may end the run


@dataclass(kw_only=True)
class PositionFacts(LayoutFacts):
    form: str = "positions"
    own: int  # how many of the points are this agent's to move
    size: int  # the network's number of points
    ranges: Ranges


@dataclass(kw_only=True)
class GramFacts(LayoutFacts):
    ties: Indices = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # between anchors
    dimensions: int
    typical: float  # the median range
    links: Indices
    counts: Indices  # the ranges of each link
    layout: Array
    scale: float  # of the robust loss
    leads: bool  # whether this is the first agent
    radius: float
    agents: int
