"""Localization posed for the method `positions`: each agent keeps its own patch of the network."""

import numpy as np

from rcagents.core.collectives import Collective, Exchange, add, merge, total
from rcagents.core.types import Array, Plain, Scalars, State
from rcagents.methods.positions.method import Patch, Placement
from rcagents.methods.positions.ranges import Ranges
from rcagents.problems.labels import positions
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.measurements import (
    Numbering,
    joined,
    measurements_of,
    ranges_of,
    shown,
)
from rcagents.problems.localization.facts import LayoutFacts, PositionFacts
from rcagents.problems.localization.start.normalization import Normalization
from rcagents.problems.localization.start.survey import RANGES, Survey

_STILL = 0.3  # of the noise: a move by this much between two looks counts as 1
_PATIENCE = 20  # looks at the solution, where rounds are cheap and may yet bring the certificate
_FEW_AGENTS = 50
_PLACES = "a node's positions"


def neighbourhood(name: str, records: State, orphans: bool) -> Collective[list[str] | None]:
    """The agent's name and its neighbours', if all agents are the nodes; otherwise None.

    They are if each has only ranges between itself and its neighbours, and no nodes are `orphans`
    whose agent was dropped.
    """
    if orphans:
        return None
    names = [name, *(yield Exchange(name, str, "the agent's name", public=True))]
    measurements = measurements_of(records, {}, 1.0)
    ends = positions(measurements["labels"], names)[measurements["ends"]]
    strays = yield from total(
        int((ends.min(1, initial=0) < 0).any() or ends.all(1).any()), "whether each agent is a node"
    )
    return None if strays else names


def facts_of(found: Survey, names: list[str] | None, agents: int) -> Collective[PositionFacts]:
    """What the agent keeps of a survey: all of it, or if it is a node, its neighbourhood."""
    told, measurements = found.told, shown(found.measurements)
    nodes, points, fixes = told["nodes"], told["points"], told["fixes"]
    size = len(points)
    if names:
        # Both ends of a link need its measurements. What concerns other links is forgotten.
        for heard in (yield Exchange(measurements, _as_measurements, RANGES)):
            measurements = joined(measurements, _of_node(heard, names[0]))
        everyone, present = Numbering(nodes, fixes), set(nodes)
        nodes = [name for name in names if name in present]
        points, fixes = (
            points[everyone.points_of(nodes)],
            {n: fixes[n] for n in nodes if n in fixes},
        )
    numbering = Numbering(nodes, fixes)
    own = len(points) if not names else int(numbering.counts[0]) * (names[0] in nodes[:1])
    lengths = Normalization(**told["chart"]).lengths(measurements)
    ranges = ranges_of(
        numbering.ends(measurements),
        lengths,
        measurements["counts"],
        len(points),
        told.get("links"),
    )
    first, second = np.concatenate([ranges[:2], ranges[1::-1]], axis=1)
    order = np.argsort(first, kind="stable")[: (first < own).sum()]
    doubled = Ranges(first, second, np.tile(ranges.lengths, 2), np.tile(ranges.shares, 2))
    return PositionFacts(
        normalization=Normalization(**told["chart"]),
        nodes=nodes,
        fixes=fixes,
        own=own,
        size=size,
        pooled=not names,
        ranges=doubled.where(order),
        points=points,
        last_seen=points,
        bias=told["bias"],
        notes=found.notes,
        patience=_PATIENCE if agents <= _FEW_AGENTS else 0,
    )


def _as_measurements(value: Plain) -> State:
    if not isinstance(value, dict) or value.keys() != {
        "labels",
        "ends",
        "fixes",
        "lengths",
        "counts",
    }:
        raise ValueError("not a neighbour's measurements")
    return value


def _of_node(measurements: State, name: str) -> State:
    (own,) = positions([name], measurements["labels"])
    chosen = (measurements["ends"] == own).any(1)
    return {
        key: column if key == "labels" else column[chosen] for key, column in measurements.items()
    }


def patch_of(facts: PositionFacts, frame: AnchorFrame) -> Patch:
    normalization, own = facts.normalization, facts.own
    known, anchors = normalization.surveyed(Numbering(facts.nodes, facts.fixes), frame)
    return Patch(
        start=Placement(facts.points, facts.bias),
        own=own,
        pooled=facts.pooled,
        ranges=facts.ranges,
        held=anchors & (normalization.pull == 0),
        axes=normalization.axes,
        has_bias=frame.problem.bias is True,
        homes=known[:own],
        pulls=normalization.pull * anchors[:own],
        knee=normalization.knee,
        reach=normalization.noise,
        unit=normalization.typical,
    )


def movement_since_last_look(facts: PositionFacts, solution: Placement) -> Scalars:
    """This agent's term of `moved`. Notes the look in the facts."""
    own, scores = slice(facts.own), {}
    seen = facts.last_seen
    if facts.patience <= 0 and (facts.notes or not facts.pooled):
        squares = float(((solution.points[own] - seen[own]) ** 2).sum())
        scores["moved"] = squares / facts.size / (_STILL * facts.normalization.noise) ** 2
    facts.last_seen, facts.patience = solution.points, facts.patience - 1
    return scores


def gathered(
    facts: LayoutFacts, points: Array, to_all: bool
) -> Collective[dict[str, Array] | None]:
    """Every node's points, by its name: at the first agent, or `to_all`."""
    numbering = Numbering(facts.nodes, facts.fixes)
    known = dict(zip(facts.nodes, np.split(points, numbering.starts[1:]), strict=False))
    if facts.pooled or not isinstance(facts, PositionFacts):
        return known
    own = {node: known[node] for node in facts.nodes[: facts.own > 0]}
    everyone: dict[str, Array] | None = yield from merge(own, add, _PLACES, to_all=to_all)
    return everyone


def last_places(facts: PositionFacts) -> Collective[State | None]:
    """For the first agent, where the nodes were last seen, even those whose agents are gone."""
    normalization, numbering = facts.normalization, Numbering(facts.nodes, facts.fixes)
    points = normalization.outside(facts.last_seen)[numbering.lasts]
    known = {n: at for n, at in zip(facts.nodes, points, strict=True) if n not in facts.fixes}
    if not facts.pooled:
        known = yield from merge(known, lambda left, right: right | left, _PLACES, to_all=False)
    if not known:
        return None
    return normalization.as_start(list(known), np.array(list(known.values())), facts.bias)
