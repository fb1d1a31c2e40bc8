"""The run's measures, from the agents' scalars. docs/results.md defines them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rcagents.core.types import Scalars

Reports = Mapping[int, Scalars]


class Measures(NamedTuple):
    objective: float
    consensus_error: float
    violation: float


def totals(reports: Reports) -> Scalars:
    """Sums in the agents' order, whatever order the reports came in."""
    sums: Scalars = {}
    for agent in sorted(reports):
        for key, value in reports[agent].items():
            sums[key] = sums.get(key, 0.0) + value
    return sums


def measures(reports: Reports, edges: int) -> Measures:
    sums = totals(reports)
    size = sums["size"] / len(reports)
    disagreement = max(sums.get("disagreement", 0.0), 0.0) / max(edges, 1)
    outside = max(scalars["outside"] for scalars in reports.values())
    return Measures(sums["objective"], _relative(disagreement, size), _relative(outside, size))


def gap(objective: float, bound: float | None, start: float) -> float | None:
    if bound is None:
        return None
    scale = max(abs(objective), abs(start)) or abs(bound)
    return (objective - bound) / scale if scale else 0.0


def relative_gap(objective: float, bound: float | None) -> float | None:
    share = (objective - bound) / abs(objective) if objective and bound is not None else math.inf
    return share if math.isfinite(share) else None


def _relative(square: float, size: float) -> float:
    return math.sqrt(square / size) if size else float(square > 0)
