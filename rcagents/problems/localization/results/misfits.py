"""Causes of a poor fit that one more unknown explains: a height, an offset, an anchor, a unit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.methods.positions.ranges import WILD, Mask, costs
from rcagents.problems.localization.start.calibration import Calibration, Cause, calibrated
from rcagents.problems.localization.start.descent import descend
from rcagents.problems.localization.start.graph import Layout, RangeGraph
from rcagents.problems.localization.start.jumps import improved
from rcagents.problems.localization.start.priors import CLEAR

_SAMPLE = 200  # nodes of a room; more would add time and nothing else
_PER_UNKNOWN = 6.0  # what one more must gain, in variances of the noise
_FINEST = 1e-3  # noise; below it, causes are found in the rounding of a file's numbers
_UNLIKELY, _RULED_OUT = 1e-2, 1e-4  # chances that noise alone feigns a cause
_POOR = 0.08  # noise, in typical ranges
_UNITS = 1000.0, 100.0, 10.0, 1 / 0.3048, 1 / 0.0254, 25.4, 304.8, 30.48, 2.54, 1e6


class StrayAnchor(NamedTuple):
    point: int
    place: Array  # where the ranges put it
    noise: float  # that is left then
    offset: float | None  # by how much its ranges read long, if that explains them as well


def _chance(
    graph: RangeGraph, before: float, after: Layout, knee: float, unknowns: int, hidden: int = 0
) -> float:
    """How likely noise alone is to let so many more unknowns lower the cost this far.

    The graph does not know of the `hidden` ones among them.
    """
    from scipy.special import fdtrc

    gain = max(before - graph.cost(after, knee), 0.0)
    errors, shares = graph.ranges.errors(after.points, after.bias), graph.ranges.shares
    sound = shares * (np.abs(errors) < WILD * knee)
    spare = graph.spare(sound) - hidden
    if spare < 0.5:
        return 1.0
    variance = max(float(sound @ costs(errors, knee)) / spare, _FINEST**2)
    return float(fdtrc(unknowns, spare, gain / unknowns / variance))


def _sampled(graph: RangeGraph, layout: Layout) -> tuple[RangeGraph, Layout, np.ndarray]:
    kept, free = np.ones(graph.size, dtype=bool), np.flatnonzero(~graph.anchors)
    if graph.is_room and len(free) > _SAMPLE:
        kept[np.random.default_rng(0).permutation(free)[_SAMPLE:]] = False
    part = graph.part(kept)
    fitted = descend(part, layout._replace(points=layout.points[kept]), layout.last_knee, 5)
    return part, part.with_noise(fitted), kept


def _refitted(graph: RangeGraph, layout: Layout) -> Layout:
    """From a wide knee, so that ranges which were taken for wild are heard again."""
    return improved(graph, layout._replace(noise=max(layout.noise, 0.04)))


def common_height(
    graph: RangeGraph, layout: Layout, above: bool
) -> tuple[RangeGraph, Layout] | None:
    """The graph with its nodes at the one height that fits best, if that is clearly not level."""
    from scipy.optimize import minimize_scalar

    if graph.anchors.all() or layout.spare < 1:
        return None
    sample, level, _ = _sampled(graph, layout)
    knee = max(level.last_knee, 0.05)

    def raised(graph: RangeGraph, layout: Layout, height: float) -> tuple[RangeGraph, Layout]:
        known, points = graph.known.copy(), layout.points.copy()
        known[~graph.anchors, 2] = points[~graph.anchors, 2] = height
        lifted = replace(graph, known=known)
        return lifted, descend(lifted, layout._replace(points=points), knee, 6)

    def cost(height: float) -> float:
        lifted, fitted = raised(sample, level, height)
        return lifted.cost(fitted, knee)

    # Level anchors cannot tell above from below. Others get to, if they do so clearly.
    is_level = np.ptp(graph.known[graph.anchors, 2]) < 1e-3
    found: list[Any] = []
    for sign in (1, -1) if above else (-1, 1):
        if not (found and is_level) and cost(0.1 * sign) < cost(0.0):
            bounds = sorted([0.0, sign * float(np.quantile(sample.ranges.lengths, 0.5))])
            found.append(minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-4}))
    if not found:
        return None
    tried = [raised(sample, level, best.x) for best in found]
    fits = [(lifted, _refitted(lifted, fitted)) for lifted, fitted in tried]
    lead = (found[0].fun - found[-1].fun) / fits[-1][1].variance
    choice = -1 if lead > CLEAR else 0
    (lifted, fitted), before = fits[choice], sample.cost(level, knee)
    after = lifted.cost(fitted, knee)
    if after > 0.8 * before or _chance(lifted, before, fitted, knee, 1, hidden=1) > 0.02:
        return None
    offset = replace(sample, has_bias=True)
    if not graph.has_bias and offset.cost(descend(offset, level, knee, 8), knee) < after:
        return None
    # Wild ranges had a say at that wide a knee, so the height is found again at the usual one.
    height, first_knee = found[choice].x, knee
    while fitted.last_knee < 0.7 * knee:
        knee, level = max(knee / 2, fitted.last_knee), fitted
        bounds = [height - 2 * knee, height + 2 * knee]
        height = minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-5}).x
        lifted, fitted = raised(sample, level, height)
        fitted = lifted.with_noise(fitted)
    knee = first_knee
    return raised(graph, layout, height)


def common_offset(graph: RangeGraph, layout: Layout) -> float | None:
    """By how much all ranges clearly read long, where no bias was sought."""
    if graph.has_bias:
        return None
    graph, layout, _ = _sampled(graph, layout)
    biased = replace(graph, has_bias=True)
    fitted = _refitted(biased, layout)
    knee = max(layout.last_knee, fitted.last_knee)
    chance = _chance(biased, graph.cost(layout, knee), fitted, knee, 1)
    explains = fitted.noise < min(abs(fitted.bias), _POOR)
    return fitted.bias if chance < 3e-4 and explains else None


class Blame(NamedTuple):
    cause: Cause
    found: Calibration  # of the sample
    noise: float  # that is left
    is_sure: bool  # whether noise alone is ruled out, and not just unlikely
    is_clear: bool  # whether no other cause explains the ranges nearly as well
    shifts: Array  # how far taking it out moves each point


def likeliest_cause(graph: RangeGraph, layout: Layout) -> Blame | None:
    """Of what all ranges may share, that which explains them best, if noise hardly does."""
    if not (graph.is_room or graph.size <= _SAMPLE) or graph.anchors.all():
        return None
    sample, plain, kept = _sampled(graph, layout)
    causes: list[Cause] = [] if graph.has_bias else ["delay"]
    if graph.axes < graph.anchors.sum() <= plain.spare / 3:
        causes += ["scale", "each"]
    fits = {cause: calibrated(sample, plain, [cause]) for cause in causes if plain.spare >= 3}
    if not fits:
        return None
    finest = min((fitted for _, fitted in fits.values()), key=lambda fitted: fitted.variance)
    knee, variance = 2 * finest.last_knee, max(finest.variance, _FINEST**2)
    scores = {
        cause: found.applied(sample).cost(fitted, knee) / found.scale**2 / variance
        + _PER_UNKNOWN * found.unknowns
        for cause, (found, fitted) in fits.items()
    }
    cause = min(scores, key=scores.__getitem__)
    (found, fitted), least = fits[cause], scores.pop(cause)
    fixed = found.applied(sample)
    chance = _chance(fixed, sample.cost(plain, knee), fitted, knee, found.unknowns, found.unknowns)
    if chance > _UNLIKELY or fitted.noise > min(0.9 * plain.noise, _POOR):
        return None
    delays = np.full(graph.size, found.delays[~sample.anchors][0])
    delays[kept] = found.delays
    points = layout.points.copy()
    points[kept] = fitted.points
    whole = found._replace(delays=delays).applied(graph)
    moved = descend(whole, fitted._replace(points=points), max(knee, layout.last_knee), 10).points
    is_clear = min(scores.values(), default=np.inf) > least + _PER_UNKNOWN
    shifts = np.linalg.norm(moved - layout.points, axis=1)
    return Blame(cause, found, fitted.noise, chance <= _RULED_OUT, is_clear, shifts)


def stray_anchors(graph: RangeGraph, layout: Layout) -> tuple[list[StrayAnchor], bool]:
    """The anchors whose survey the ranges contradict, and whether others may be to blame instead.

    Each suspect is set free in turn. An offset common to all ranges is allowed for throughout.
    """
    graph, layout, kept = _sampled(graph, layout)
    graph, strays, rivals = replace(graph, has_bias=True), list[StrayAnchor](), set[int]()
    if not len(_suspects(graph, layout)):
        return [], False
    layout, most = _refitted(graph, layout), (graph.anchors.sum() - 1) // 2
    while len(strays) < min(most, 4):
        trials = {}
        for anchor in _suspects(graph, layout).tolist():
            freed = replace(graph, anchors=graph.anchors & (np.arange(graph.size) != anchor))
            trials[anchor] = freed, _refitted(freed, layout)
        if not trials:
            break
        knee = min(fitted.last_knee for _, fitted in trials.values())
        spent = {anchor: freed.cost(fitted, knee) for anchor, (freed, fitted) in trials.items()}
        anchor = min(spent, key=spent.__getitem__)
        freed, fitted = trials[anchor]
        if not _is_stray(graph, layout, freed, fitted, anchor):
            break
        close = {other for other in spent if spent[other] < spent[anchor] + CLEAR * fitted.variance}
        rivals = (rivals | close) - {anchor}
        offset = _own_offset(graph, fitted, anchor, spent[anchor], knee)
        strays.append(
            StrayAnchor(
                int(np.flatnonzero(kept)[anchor]), fitted.points[anchor], fitted.noise, offset
            )
        )
        graph, layout = freed, fitted
    return strays, bool(rivals)


def _suspects(graph: RangeGraph, layout: Layout) -> np.ndarray:
    """The anchors whose ranges fit worst. In a large network, only those that stand out."""
    ranges, size = graph.ranges, graph.size
    spent = ranges.shares * costs(ranges.errors(layout.points, layout.bias), layout.last_knee)
    links = ranges.at_ends(ranges.shares, size)
    means = ranges.at_ends(spent, size) / np.maximum(links, 1)
    small = graph.is_room or size <= _SAMPLE
    may = graph.anchors & (links > graph.axes + 0.5) & (small | (means > 2 * spent.mean()))
    anchors = np.flatnonzero(may & (graph.anchors.sum() > graph.axes))
    return anchors[np.argsort(-means[anchors], kind="stable")[: 8 if small else 3]]


def _is_stray(
    graph: RangeGraph, layout: Layout, freed: RangeGraph, fitted: Layout, anchor: int
) -> bool:
    ranges, knee = graph.ranges, fitted.last_knee
    own = (ranges.first == anchor) | (ranges.second == anchor)

    def agreeing(one: Layout) -> float:
        return float(ranges.shares[own] @ (np.abs(ranges.errors(one.points, one.bias)[own]) < knee))

    # Its ranges must agree on the new place, or they are just wild.
    agrees = agreeing(fitted) >= max(graph.axes + 1, 0.6 * ranges.shares[own].sum())
    moved = np.linalg.norm(fitted.points[anchor] - graph.known[anchor])
    far = moved > max(4 * fitted.noise, 4 * graph.anchor_error, 0.02)
    before = graph.cost(fitted._replace(points=layout.points, bias=layout.bias), knee)
    far &= fitted.noise < _POOR
    if not (agrees and far and _chance(freed, before, fitted, knee, graph.axes) < 1e-6):
        return False
    before *= _left_by_chance(graph, layout._replace(noise=fitted.noise), freed.anchors)
    return _chance(freed, before, fitted, knee, graph.axes) < 1e-6


def _left_by_chance(graph: RangeGraph, layout: Layout, anchors: Mask) -> float:
    """The share of a cost that is left, at the least, where holding only `anchors` mends nothing.

    An anchor that leaves the others' plane lets every point pick the mirror image that suits its
    noise. So the same is tried on made-up ranges, of which the survey is true.
    """
    ranges, random = graph.ranges, np.random.default_rng(0)
    lengths = ranges.headings(layout.points)[1] + layout.bias
    lengths += layout.noise * random.standard_normal(len(lengths))
    sound = replace(graph, ranges=ranges._replace(lengths=np.abs(lengths)))
    held, freed = _refitted(sound, layout), replace(sound, anchors=anchors)
    before, after = (
        it.cost(one, held.last_knee) for it, one in ((sound, held), (freed, _refitted(freed, held)))
    )
    return float(min((after + CLEAR * held.variance) / before, 1.0) ** 2) if before else 1.0


def _own_offset(
    graph: RangeGraph, fitted: Layout, anchor: int, to_beat: float, knee: float
) -> float | None:
    """The offset of one anchor's ranges, if it explains them as well as another place does."""
    ranges, points = graph.ranges, fitted.points.copy()
    own = (ranges.first == anchor) | (ranges.second == anchor)
    points[anchor], offset, layout = graph.known[anchor], 0.0, fitted._replace(points=points)
    for _ in range(6):
        misses = ranges.lengths - ranges.headings(layout.points)[1] - layout.bias
        offset = float(np.median(misses[own]))
        shifted = replace(graph, ranges=ranges._replace(lengths=ranges.lengths - offset * own))
        layout = descend(shifted, layout, knee, 3)
    return offset if shifted.cost(layout, knee) < to_beat + CLEAR * fitted.variance else None


def is_poor(graph: RangeGraph, layout: Layout, knee: float, blocked: bool) -> bool:
    """Whether the noise is large, or many ranges are wild: of all, or of the anchors'."""
    ranges = graph.ranges
    errors = ranges.errors(layout.points, layout.bias)
    # Where paths are `blocked`, up to half may read long.
    expected = blocked and ranges.shares @ (errors <= -WILD * knee) < ranges.shares.sum() / 2
    wild = (errors if expected else np.abs(errors)) >= WILD * knee
    anchored = graph.anchors[ranges.first] | graph.anchors[ranges.second]
    return bool(
        layout.noise > _POOR
        or ranges.shares @ wild > 0.2 * ranges.shares.sum()
        or ranges.shares @ (wild & anchored) > 0.3 * (ranges.shares @ anchored)
    )


def likely_scale(graph: RangeGraph, applied: float = 1.0) -> float | None:
    """The further factor that suits the ranges to the anchors, unless it is 1.

    With the one that was `applied`, it makes a factor between common units.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    anchors, ranges = np.flatnonzero(graph.anchors), graph.ranges
    _, once = np.unique(ranges.first * graph.size + ranges.second, return_index=True)
    matrix = csr_array(
        (ranges.lengths[once], (ranges.first[once], ranges.second[once])), (graph.size,) * 2
    )
    paths = dijkstra(matrix, directed=False, indices=anchors[:10])[:, anchors]
    direct = np.linalg.norm(graph.known[anchors[:10], None] - graph.known[anchors], axis=2)
    joined = np.isfinite(paths) & (direct > 0)
    if not joined.any():
        return None
    # A path through other nodes is a little longer than the straight line.
    ratio = 1.1 * np.median(direct[joined] / paths[joined])
    units = np.array([1.0, *_UNITS, *(1 / unit for unit in _UNITS)])
    factors, is_odd = np.append(1.0, units / applied), np.append(False, np.log10(units) % 1 > 1e-9)
    odds = np.abs(np.log(factors / ratio)) + 0.25 * is_odd
    return float(factors[odds.argmin()]) if odds.argmin() else None
