"""Tests of what a certificate takes on trust: an lmo that minimizes, a convex loss, its gradient,
and a projection that gives the nearest point.

They find faults and cannot prove that there are none.
Their sentences are in protocol/stopping/contradictions.py.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rcagents.core.atoms import add_scaled, inner
from rcagents.core.types import Array, Scalars
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.sets.support.oracle import Search

T = TypeVar("T")

# Ten times and more the error of a loss in single precision, or of a linear programme's answer.
_ROUNDING = 1e-5
# Shares of the way to a vertex. Close pairs test the gradient, and distant ones convexity.
_SHARES = (0.0, 0.01, 0.2, 0.4, 0.41, 0.65, 0.9)
_ASKEW = 1e-3  # a share of its distance by which an iterative projection may be off
_OF_THE_LMO = {"lmo_maximizes", "worse_vertex"}
_HUGE = 1e300  # outweighs any other agent's term, and stays finite when added up


class _Probe(NamedTuple):
    share: float
    value: float
    slope: float  # along the line
    size: float  # of the terms whose rounding is in the value


def is_ours(part: Any) -> bool:
    """Whether a loss or a domain is built in, with all that it wraps."""
    if not type(part).__module__.startswith("rcagents."):
        return False
    own = getattr(part, "__dict__", {})
    wrapped = [*own.get("domains", ()), *(own[key] for key in ("domain", "_domain") if key in own)]
    return not {"lmo", "project", "value_and_gradient"} & own.keys() and all(map(is_ours, wrapped))


def unless_it_fails(call: Callable[..., T], *arguments: Any) -> T | None:
    """A user's function may fail where the method itself would never call it."""
    try:
        with np.errstate(all="ignore"):
            return call(*arguments)
    except Exception:
        return None


def is_worse(problem: GuardedLocal, least: float, direction: Array, point: Array) -> bool:
    """Whether a point of the domain beats the lmo's `least` inner product, beyond rounding."""
    reach = max(float(np.linalg.norm(point)), problem.domain.diameter)
    return least - inner(direction, point) > _ROUNDING * float(np.linalg.norm(direction)) * reach


def audit(problem: GuardedLocal, x: Array, inside: bool, seed: tuple[int, ...]) -> Scalars:
    """The faults seen around x, which may be known to lie `inside` the domain."""
    random = np.random.default_rng(seed)
    found: Scalars = {}
    tangent = unless_it_fails(problem.gradient, x)
    # Along the gradient, back through the middle of the domain, and anywhere.
    for aim in None if tangent is None else tangent[1], x, None:
        direction = aim if aim is not None and aim.any() else random.standard_normal(x.shape)
        ends = [unless_it_fails(_vertex, problem, sign * direction) for sign in (1, -1)]
        if (low := ends[0]) is None or (high := ends[1]) is None:
            continue
        for way, answer, other in (direction, low, high), (-direction, high, low):
            least = inner(way, answer)
            if is_worse(problem, least, way, other):
                found["lmo_maximizes"] = 1.0
            elif inside and is_worse(problem, least, way, x):
                found["worse_vertex"] = 1.0
        if found.keys() & _OF_THE_LMO and _ignores_signs(problem, random):
            found["lmo_clips"] = 1.0
        line = max(low - x, high - x, key=lambda line: inner(line, line))
        size, length = float(np.linalg.norm(x)), float(np.linalg.norm(line))
        if length <= 1e-9 * size:
            continue
        found |= _faults_among(_probes(problem, x, line))
        # From far away in a wide domain, a loss with hollows of the size of x looks convex.
        if aim is not None and length > 8 * size:
            near = _probes(problem, x, max(3 * size / length, 1e-3) * line)
            if _bends_down(near) and min(np.diff([probe.slope for probe in near])) < 0:
                found["not_convex"] = 1.0
    if problem.domain.has_projection and not is_ours(problem.domain):
        found["domain_not_nearest"] = float(misses_nearest(problem, problem.onto_domain, x, seed))
    return found


def _ignores_signs(problem: GuardedLocal, random: np.random.Generator) -> bool:
    """Whether the lmo takes negative costs for zero, and minimizes positive ones."""
    mixed = random.standard_normal(problem.shape)
    costs = mixed, mixed.clip(0), np.abs(mixed), random.random(problem.shape)
    found = (unless_it_fails(_vertex, problem, cost) for cost in costs)
    answers = [answer for answer in found if answer is not None]
    if len(answers) < len(costs) or not np.array_equal(answers[0], answers[1]):
        return False
    products = [[inner(cost, answer) for answer in answers] for cost in costs]
    return all(products[own][own] <= min(products[own]) for own in (2, 3))


def misses_nearest(
    problem: GuardedLocal, project: Callable[[Array], Array], x: Array, seed: tuple[int, ...]
) -> bool:
    """Seen from the nearest point p of z, no point of a convex set lies towards z."""
    random = np.random.default_rng(seed)
    length = float(np.linalg.norm(x)) or problem.domain.diameter / 10 or 1.0
    for reach in 0.0, 0.1, 1.0, 10.0:
        z = x + reach * length * _unit(random, x.shape)
        if (p := unless_it_fails(project, z)) is None:
            continue
        distance = float(np.linalg.norm(z - p))
        slack = distance * (_ASKEW * distance + _ROUNDING * float(np.linalg.norm(z)))
        sideways = 0.3 * distance * _unit(random, x.shape)
        for other in z + sideways, z - sideways, p + sideways, p - sideways, p:
            point = unless_it_fails(project, other) if distance else None
            if point is not None and inner(z - p, point - p) > slack:
                return True
    return False


def has_kinks(problem: GuardedLocal, x: Array) -> bool:
    """Whether the slope jumps on a short line through x, however often that is halved."""
    random = np.random.default_rng(0)
    for _ in range(4):
        line = 0.1 * (float(np.linalg.norm(x)) or 1.0) * _unit(random, x.shape)

        def slope(share: float, line: Array = line) -> float:
            there = unless_it_fails(problem.gradient, x + share * line)
            return np.nan if there is None else inner(there[1], line)

        shares, slopes = [-1.0, 1.0], [slope(-1.0), slope(1.0)]
        rise, size = slopes[1] - slopes[0], abs(slopes[0]) + abs(slopes[1])
        for _ in range(30):
            middle = slope(share := sum(shares) / 2)
            end = int(middle - slopes[0] > slopes[1] - middle)
            shares[end], slopes[end] = share, middle
        if slopes[1] - slopes[0] > max(1e-3 * rise, _ROUNDING * size):
            return True
    return False


def _unit(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    direction = random.standard_normal(shape)
    return direction / np.linalg.norm(direction)


def _vertex(problem: GuardedLocal, direction: Array) -> Array:
    return problem.vertex(direction, Search()).dense(problem.shape)


def _probes(problem: GuardedLocal, x: Array, line: Array) -> list[_Probe]:
    probes = []
    for share in _SHARES:
        point = x + share * line
        if (both := unless_it_fails(problem.gradient, point)) is not None:
            value, gradient = both
            size = abs(value) + inner(np.abs(gradient), np.abs(point) + np.abs(line))
            probes.append(_Probe(share, value, inner(gradient, line), size))
    return probes


def _slack(probes: list[_Probe]) -> float:
    return _ROUNDING * max((probe.size for probe in probes), default=0.0)


def _bends_down(probes: list[_Probe]) -> bool:
    """Whether a value lies above the chord of its neighbours, which no gradient can explain."""
    return any(
        b.value - np.interp(b.share, (a.share, c.share), (a.value, c.value)) > _slack(probes)
        for a, b, c in zip(probes, probes[1:], probes[2:], strict=False)
    )


def _faults_among(probes: list[_Probe]) -> Scalars:
    """On a line, a convex loss's secant lies between its slopes at the two ends."""
    if _bends_down(probes):
        return {"not_convex": 1.0}
    slack, found = _slack(probes), {}
    for a, b in pairwise(probes):
        width, rise = b.share - a.share, b.value - a.value
        first, last = width * a.slope, width * b.slope
        if first - slack <= rise <= last + slack:
            continue
        expected, bend = (first + last) / 2, abs(last - first) + slack
        if width > 0.1 or abs(rise - expected) <= bend:
            found["below_tangent"] = 1.0
        elif rise * expected < 0 and abs(rise + expected) <= bend + abs(rise) / 10:
            found["gradient_reversed"] = 1.0
        else:
            found["gradient_off"] = 1.0
    return found


def separation(
    problem: GuardedLocal, x: Array, solution: Array, pull: Array, weight: float
) -> Scalars:
    """This agent's term of a proof that the sets have no point in common, if `apart` sums above 0.

    At a common point y, the pulls' products ⟨pull, y − solution⟩ would add up to zero, and the
    constraint's normal m at p would give ⟨m, y − p⟩ ≤ 0. This is the least of their sum.
    """
    level = -inner(pull, solution)
    if problem.constrained:
        normal = problem.project(x)
        normal -= x
        level += weight * (inner(x, normal) + inner(normal, normal))
        add_scaled(pull, -weight, normal)
        force = float(np.linalg.norm(pull)) + weight * float(np.linalg.norm(normal))
        del normal  # the minimum below sets an agent's peak memory
    else:
        force = float(np.linalg.norm(pull))
    size, diameter = float(np.linalg.norm(x)), problem.domain.diameter
    # The sets' own rounding, and that of the pulls, which add up to zero only so exactly.
    doubt = force * (1e-6 * min(size, diameter) + 1e-12 * size) + 1e-12 * size * diameter
    least = unless_it_fails(problem.minimum, pull)
    return {"apart": -_HUGE if least is None else level + least - doubt, "pull": force}
