"""Localization posed for the methods on one dense array: the Gram matrix of the positions."""

from dataclasses import replace

import numpy as np

from rcagents.core.local import Local
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.positions.ranges import WILD, Ranges, slack
from rcagents.problems.entries import Cells
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.measurements import Numbering, link_keys, ranges_of
from rcagents.problems.localization.data.records import among, usable
from rcagents.problems.localization.facts import GramFacts
from rcagents.problems.localization.forms.geometry import (
    apart,
    between,
    moved_onto,
    off_the_span,
    points_of,
    upright,
)
from rcagents.problems.localization.forms.loss import GramMisfit
from rcagents.problems.localization.results.diagnostics import figure
from rcagents.problems.localization.results.rigidity import looseness
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.normalization import Normalization
from rcagents.problems.localization.start.root import Root
from rcagents.problems.localization.start.survey import Survey
from rcagents.sets import BoundedTracePSD

_STRAYED = 0.25  # from the layout, in scales of the robust loss; a scale is about 2.4 noises

# A few nodes reach the tolerance soon after their positions stand still, so they get time for it.
_FEW_NODES = 16
_PATIENCE = 20  # looks at the solution

_SHORTEST = 0.25  # in typical ranges
_ROOM = 1.25  # the derived radius, in traces of the layout's Gram matrix


def extras(root: Root) -> State:
    """The links, and the `shape` to start from: the best fit in which no anchor is held.

    Where the ranges alone leave it open, `ties` between anchors stand for their survey.
    """
    graph, layout = root.graph, root.layout
    assert layout is not None
    width = graph.known.shape[1] if np.ptp(layout.points[:, -1]) else graph.axes
    free = replace(graph.unanchored(), axes=width)
    _, lacking, swinging, _ = looseness(free)
    if lacking.any() or swinging.any():
        free = graph.tied()
    ties = np.column_stack(free.ranges[:2])[len(graph.ranges.first) :]
    free = replace(free, known=graph.known[:, :width], axes=width)
    shape = descend(free, layout._replace(points=layout.points[:, :width]), layout.last_knee, 20)
    return root.links() | {"shape": upright(shape.points), "ties": ties}


def facts_of(found: Survey, last: GramFacts | None, radius: float | None, agents: int) -> GramFacts:
    told = found.told
    normalization, size = Normalization(**told["chart"]), len(told["nodes"])
    shape = told["shape"] * normalization.typical
    # The iterates carry over, so the domain must not shrink.
    derived = max(_ROOM * float((shape**2).sum()), last.radius if last else 0.0)
    return GramFacts(
        normalization=normalization,
        nodes=told["nodes"],
        points=told["points"],
        bias=told["bias"],
        notes=found.notes,
        ties=told["ties"],
        dimensions=shape.shape[1],
        typical=normalization.typical,
        links=np.column_stack(np.divmod(told["links"]["keys"], size)),
        counts=told["links"]["counts"],
        layout=shape,
        scale=normalization.knee,
        leads=found.notes is not None,
        radius=radius or derived,
        agents=agents,
        last_seen=shape,
        patience=_PATIENCE if size <= _FEW_NODES else 0,
    )


def brought_up_to_date(facts: State, frame: AnchorFrame) -> State:
    """Facts of release 0.1.0 have no normalization, and no points in the anchors' frame."""
    if "chart" in facts:
        return facts
    nodes, typical, axes = facts["nodes"], facts["typical"], facts["dimensions"]
    names, surveyed = frame.known(nodes)
    origin = surveyed.mean(0) if names else np.zeros(frame.width)
    normalization = Normalization(
        typical, origin, axes, axes, 0.0, 2.0**12, noise=facts["scale"] / 2.4, knee=facts["scale"]
    )
    known, anchors = normalization.surveyed(Numbering(nodes, {}), frame)
    points = known.copy()
    points[:, :axes] = facts["layout"] / typical
    if names:
        points[:, :axes] = moved_onto(points[:, :axes], anchors, known[anchors, :axes])
    guesses = {"height": "level"} if axes < frame.width else {}
    notes = {"nodes": nodes, "fixes": {}, "stamps": {}, "unranged": facts["unranged"]}
    notes |= {"guesses": guesses, "plane": None, "keeps_frame": False}
    return facts | {"chart": vars(normalization), "points": points, "bias": 0.0, "notes": notes}


def last_places(facts: GramFacts) -> State:
    normalization = facts.normalization
    return normalization.as_start(facts.nodes, normalization.outside(facts.points), facts.bias)


def local_of(facts: GramFacts, records: State, scale: float) -> Local:
    layout, typical, size = facts.layout, facts.typical, len(facts.nodes)
    cells = among(records, facts.nodes)
    cells = cells.where((cells.rows >= 0) & (cells.columns >= 0))
    cells = cells.where(usable(cells))
    ends = np.column_stack([cells.rows, cells.columns])
    links = {"keys": link_keys(facts.links, size), "counts": facts.counts}
    lengths = cells.values.clip(max=1e100) * scale / typical - facts.bias
    ranges = ranges_of(ends, lengths, np.ones(len(ends), dtype=np.int64), size, links)
    if facts.leads and len(ties := facts.ties):
        first, second = ties.T
        ranges = ranges.plus(
            Ranges(first, second, between(layout, first, second) / typical, np.ones(len(ties)))
        )
    errors = ranges.errors(layout / typical) / facts.scale
    weights = ranges.shares / (1 + errors**2) / slack(ranges.lengths) ** 2
    sound = np.abs(errors) < WILD
    cells = Cells(ranges.first, ranges.second, ranges.lengths * typical).where(sound)
    # Extra dimensions would absorb the noise and fold the network. They gain at a rate that
    # grows with the noise and the root of the degree; this charges them more.
    charge = 2 * facts.scale * np.sqrt(2 * len(facts.links) / size)
    penalty, gram = off_the_span(layout) * (charge / facts.agents), layout @ layout.T
    return Local(
        GramMisfit(cells, weights[sound], penalty, _SHORTEST * typical),
        BoundedTracePSD(size, facts.radius),
        start=gram * min(1.0, facts.radius / gram.trace()),
        share_correlations=False,
    )


def movement_since_last_look(facts: GramFacts, solution: Array) -> Scalars:
    """This agent's term of `moved`. Notes the look in the facts."""
    scores: Scalars = {}
    if facts.leads:
        points = points_of(solution, facts.dimensions)
        if facts.patience <= 0:
            scores["moved"] = _scales_apart(points, facts.last_seen, facts)
        facts.last_seen, facts.patience = points, facts.patience - 1
    return scores


def points_in(facts: GramFacts, solution: Array, frame: AnchorFrame) -> tuple[Array, list[str]]:
    """The solution's normalized points; or the start's, and why, if the rounds ended far off."""
    normalization, layout = facts.normalization, facts.layout
    found, points, caveats = points_of(solution, facts.dimensions), np.array(facts.points), []
    if _scales_apart(found, layout, facts) <= _STRAYED:
        # What the rounds changed in the shape, they change in the start.
        start = points[:, : layout.shape[1]]
        shape = moved_onto(layout / normalization.typical, slice(None), start)
        change = moved_onto(found / normalization.typical, slice(None), shape) - shape
        points[:, : normalization.axes] += change[:, : normalization.axes]
    else:
        trace = (layout**2).sum()
        needed = figure(trace, 4)
        remedy = (
            f"radius = {facts.radius:g} is below the {needed} that they need; leave it out"
            if facts.radius < trace
            else "it needs more rounds or the default method"
        )
        caveats.append(
            "Warning: the positions are those found before the rounds. The points of solution.npy "
            f"lie {figure(apart(found, layout))} from them (root mean square): {remedy}."
        )
    known, anchors = normalization.surveyed(Numbering(facts.nodes, {}), frame)
    return np.where((anchors & (normalization.pull == 0))[:, None], known, points), caveats


def _scales_apart(points: Array, others: Array, facts: GramFacts) -> float:
    return apart(points, others) / float(facts.scale * facts.typical)
