"""Relaxed ADMM in which agents agree only on the cells that someone has a record of.

A round is one step onto the ball at each agent, and one exchange of a number for each such cell.
docs/methods.md has the formulas.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcagents.core.collectives import (
    Collective,
    Exchange,
    all_same,
    broadcast,
    in_one_trip,
    merge,
    total,
)
from rcagents.core.errors import InputError
from rcagents.core.plain import as_plain, from_plain
from rcagents.core.site import WARM_START
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Plain, Scalars, State
from rcagents.methods.admm.ball import Projection, distance
from rcagents.methods.admm.cells import EMPTY, CellGrid, CellValues
from rcagents.methods.admm.certificate import Certifier
from rcagents.methods.admm.limits import Limits
from rcagents.methods.admm.problem import as_bounded
from rcagents.methods.base import EXACT, BaseMethod, Bound, Effort, Evaluation, Measurement, Options
from rcagents.methods.dense.laplacian import extreme_eigenvalues
from rcagents.methods.factored.problem import FAILURE_CHANCE, Factors

_RELAXATION, _STIFFNESS, _FIRST_PENALTY = 1.9, 1.4, 0.2
_FIRST_SHRINKAGE, _LAST_SHRINKAGE, _SHRINKING_ROUNDS = 0.02, 1e-4, 24
_RECORDS = "the number and the sum of the records in each cell"


@dataclass
class Progress:
    """All of an agent's state. Arrays of one axis are over the `counts`' cells."""

    counts: CellValues  # the network's records, for each entry of the matrix
    limits: Limits
    origin: Array  # where the terms that even out the agents' curvatures vanish
    mean: float  # of all records
    connectivity: float
    largest_eigenvalue: float
    first_rho: float
    rho: float
    point: Projection
    centre: Factors  # the relaxed point, from which the next projection starts
    edges: Array  # the sum of the values on this agent's edges
    edge_multiplier: Array
    multiplier: Array  # of the ball
    pushes: CellValues = EMPTY  # likewise in other cells, where a bound pushes
    slope: Array | None = None  # these two as they are before relaxation
    free_slope: CellValues = EMPTY
    k: int = 1
    disagreement: float = 0.0
    is_cold: bool = True
    marked_point: Factors | None = None  # at the last review
    marked_slope: CellValues = EMPTY


class ADMM(BaseMethod):
    name = "admm"
    check_every = 5
    shares_domain = True
    pools_bound = True
    bounds_in_rounds = False

    def __init__(self, local: Any, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        problem = as_bounded(local)
        assert problem is not None
        self._problem, self._degree = problem, len(topology.neighbours[agent])
        self._agents = len(topology.members)
        self._grid = CellGrid(problem, problem.limits)
        problem.loss.check_shape(problem.shape)
        rows, columns, counts, means = problem.loss.cells()
        at, cell = np.unique(self._grid.places(rows, columns), return_inverse=True)
        sums = (
            np.bincount(cell, part, len(at)) / self._grid.times(at)
            for part in (counts, counts * means)
        )
        self._weights, self._sums = (CellValues(at, part) for part in sums)
        self._records = rows, columns, counts, means

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        need = "a completion: SquaredEntries on a nuclear ball, with no constraint but a Box"
        return [] if as_bounded(local) else [need]

    @property
    def iterate(self) -> Factors:
        return self._now.point.matrix

    @property
    def cells(self) -> int:
        return self._problem.shape[0] * self._problem.shape[1]

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Factors | None = None
    ) -> Collective[None]:
        problem, start = self._problem, start or self._problem.start
        ends = extreme_eigenvalues(self.topology) if self.agent == self.topology.root else None
        ball = [list(problem.shape), problem.radius, problem.symmetric]
        if not (yield from all_same(ball, "the name and size of the domain")):
            raise InputError('method "admm" needs every agent to have the same ball; use "auto"')
        counts, sums, limits, ends, shared = yield from in_one_trip(
            merge(self._weights, _added, _RECORDS),
            total(
                self._grid.inner(self._sums.at, self._sums.values, np.ones(len(self._sums.at))),
                _RECORDS,
            ),
            problem.limits.tightest(),
            broadcast(ends and list(ends), "the graph's eigenvalues", public=True),
            broadcast(start and [start.left, start.right], WARM_START),
        )
        counts, limits = CellValues(*counts), limits.mirrored() if problem.symmetric else limits
        if limits.clash:
            raise InputError("the agents' bounds have no point in common; widen them")
        if last_state and same_graph:
            self._adopt(from_plain(Progress, last_state))
            self._now.marked_point, self._now.is_cold = None, False
            return
        records = self._grid.inner(counts.at, counts.values, np.ones(len(counts.at)))
        mean = sums / (records or 1.0)
        level = Factors(np.full((problem.shape[0], 1), mean), np.ones((problem.shape[1], 1)))
        centre = Factors(np.array(shared[0]), np.array(shared[1])) if shared else level
        origin, zeros = self._grid.read(centre, counts.at), np.zeros(len(counts.at))
        rho = _FIRST_PENALTY * 2 * (float(counts.values.mean()) if records else 1.0) / self._agents
        point = Projection.of(centre)
        self._adopt(
            Progress(
                counts,
                limits,
                origin,
                mean,
                connectivity=ends[0],
                largest_eigenvalue=ends[1],
                is_cold=not shared,
                first_rho=self.options.r0 or rho,
                rho=self.options.r0 or rho,
                point=point,
                centre=centre,
                edges=self._degree * origin,
                edge_multiplier=zeros,
                multiplier=zeros.copy(),
            )
        )

    def _adopt(self, now: Progress) -> None:
        self._now, self.r0 = now, now.first_rho
        self._grid = CellGrid(self._problem, now.limits)
        self._lower, self._upper = self._grid.bounds(now.counts.at)
        # Every agent takes the mean curvature. The terms that this adds to the losses sum to zero.
        self._curvature = 2 * now.counts.values / self._agents
        weights, sums = (part.read(now.counts.at) for part in (self._weights, self._sums))
        self._pull = 2 * sums + (self._curvature - 2 * weights) * now.origin

    def first_bound(self) -> float:
        return self._problem.loss.floor_of_squares()

    def round(self, effort: Effort) -> Collective[Bound | None]:
        now, grid, problem = self._now, self._grid, self._problem
        at, rho, before = now.counts.at, now.rho, now.centre
        less = grid.matrix(CellValues(at, now.multiplier), now.pushes) / rho
        random = np.random.default_rng([self.options.seed, now.k])
        now.point = now.point.next(
            before, less, problem.radius, problem.symmetric, self._shrinkage, random
        )
        del less
        point = now.point.matrix
        reflected = Factors(
            np.hstack([2 * point.left, -before.left]), np.hstack([point.right, before.right])
        )
        target = grid.read(reflected, at) + now.multiplier / rho
        outside = grid.excess(reflected, CellValues(now.pushes.at, now.pushes.values / rho))
        free = now.counts.read(outside.at) == 0
        now.free_slope = CellValues(outside.at[free], rho * outside.values[free])

        agreed = yield from self._agree(target)
        within = agreed.clip(self._lower, self._upper)
        now.slope = rho * (target - within)
        plain = now.k == 1 or now.k % self.check_every == 0 or not now.point.threshold
        share = 1.0 if plain else _RELAXATION
        now.multiplier = now.multiplier + share * (now.slope - now.multiplier)
        pushed, slopes = now.free_slope
        now.pushes = CellValues(pushed, share * slopes + (1 - share) * now.pushes.read(pushed))
        now.centre = point if plain else now.point.beyond(before, share)
        now.k += 1
        return None

    @property
    def _shrinkage(self) -> float:
        """In a loose ball many matrices fit, and shrinking less and less finds a small one."""
        rounds, k = min(_SHRINKING_ROUNDS, *self._problem.shape), self._now.k
        if k > rounds or not self._now.is_cold:
            return 0.0
        return float(_FIRST_SHRINKAGE * (_LAST_SHRINKAGE / _FIRST_SHRINKAGE) ** ((k - 1) / rounds))

    def _agree(self, target: Array) -> Collective[Array]:
        """Round 1 repeats its exchange, so that the multiplier starts without a transient."""
        now, degree = self._now, self._degree
        stiffness = self._curvature + now.rho
        weight = (
            _STIFFNESS * stiffness / (math.sqrt(now.connectivity * now.largest_eigenvalue) or 1.0)
        )
        repeats = 2 * math.sqrt(now.largest_eigenvalue / now.connectivity) if degree else 0.0
        for _ in range(1 + round(repeats) * (now.k == 1)):
            pull = self._pull + now.rho * target + weight * now.edges - now.edge_multiplier
            own: Array = pull / (stiffness + degree * weight)
            heard = yield Exchange(own, self._parse, "its estimate in every cell that has a record")
            others = sum(heard, np.zeros(len(own)))
            now.edges = now.edges + _RELAXATION * ((degree * own + others) / 2 - now.edges)
            now.edge_multiplier = (
                now.edge_multiplier + _RELAXATION * weight * (degree * own - others) / 2
            )
        now.disagreement = sum(float((own - theirs) @ (own - theirs)) for theirs in heard) / 2
        return own

    def _parse(self, value: Plain) -> Array:
        fits = isinstance(value, np.ndarray) and value.shape == self._now.edges.shape
        if not (fits and np.isfinite(value).all()):
            raise ValueError("not a neighbour's estimate")
        return np.asarray(value)

    def measure(self) -> Measurement:
        now = self._now
        if now.slope is None:  # so that `gap` means the same with a start as without
            return self._measures_at(Factors(now.centre.left[:, :0], now.centre.right[:, :0]), 0.0)
        excess = self._grid.excess(now.point.matrix)
        return self._measures_at(now.point.matrix, self._grid.inner(*excess, excess.values))

    def _measures_at(self, point: Factors, outside: float) -> Measurement:
        rows, columns, counts, means = self._records
        errors = self._grid.read(point, rows * self._problem.shape[1] + columns) - means
        # Of the data's variation, so that a high level is no achievement; or else of its rounding.
        varying = means - self._now.mean
        resolution = EXACT**2 * float(
            varying @ (counts * varying) + 1e-12 * means @ (counts * means)
        )
        return Measurement(
            float(errors @ (counts * errors)) + self._problem.loss.scatter,
            float(np.vdot(point.left, point.left)),
            self._now.disagreement,
            outside,
            resolution,
            exact=resolution,
        )

    @property
    def _whole_slope(self) -> CellValues:
        now = self._now
        return CellValues(now.counts.at, now.multiplier if now.slope is None else now.slope).plus(
            now.free_slope
        )

    def review(self) -> Scalars:
        now, point, slope = self._now, self._now.point.matrix, self._whole_slope
        last = now.marked_point
        change = slope.plus(CellValues(now.marked_slope.at, -now.marked_slope.values))
        now.marked_point, now.marked_slope = point, slope
        if last is None:
            return {}
        return {
            "pushed": self._grid.inner(*change, change.values),
            "moved": distance(last, point) ** 2,
        }

    def adapt(self, totals: Scalars) -> None:
        """ρ goes half way, in logarithms, to the multiplier's change over the point's."""
        if totals.get("moved", 0.0) > 1e-24 * totals["size"]:
            ratio = math.sqrt(totals["pushed"] / totals["moved"]) / self._now.rho
            factor = math.sqrt(min(max(ratio, 1 / 25), 25))
            self._now.rho *= 1.0 if 1 / 1.5 < factor < 1.5 else factor

    def evaluate(self) -> Collective[Evaluation]:
        """The agreed solution is the root's point, which lies in the ball."""
        now, is_root = self._now, self.agent == self.topology.root
        own = now.point.matrix
        shared = yield from broadcast([own.left, own.right] if is_root else None, "the iterate")
        solution = Factors(np.array(shared[0]), np.array(shared[1]))
        excess = self._grid.excess(solution) if is_root else EMPTY
        measurement = self._measures_at(solution, self._grid.inner(*excess, excess.values))
        loss = {"sums": self._sums.read(now.counts.at), "objective": measurement.objective}
        pooled = yield from total(loss, _RECORDS, to_all=False)
        slope = yield from merge(
            self._whole_slope, _added, "the sum of the multipliers", to_all=False
        )
        if not is_root:
            return Evaluation(solution, measurement)
        means = CellValues(now.counts.at, pooled["sums"] / now.counts.values)
        errors = self._grid.read(solution, means.at) - means.values
        objective = pooled["objective"]
        scatter = objective - self._grid.inner(means.at, now.counts.values * errors, errors)
        certifier = Certifier(
            self._grid,
            now.counts,
            means,
            max(scatter - 1e-12 * objective, 0.0),
            self._problem.radius,
            FAILURE_CHANCE / (3 * now.k * (now.k + 1)),  # these add up to no more
            np.random.default_rng([self.options.seed, now.k, 1]),
        )
        bound, unpaid = certifier.certify(now.point, CellValues(*slope), objective)
        found = {"unpaid": unpaid}
        if measurement.outside > 1e-10 * measurement.size:
            found |= {"apart": certifier.apart(now.point, excess), "pull": 1.0}
        return Evaluation(solution, measurement, bound, audit=found)

    def state(self) -> State:
        state: State = as_plain(self._now)
        return state

    def restore(self, state: State) -> None:
        self._adopt(from_plain(Progress, state))


def _added(left: Plain, right: Plain) -> CellValues:
    return CellValues(*left).plus(CellValues(*right))
