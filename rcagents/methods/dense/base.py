"""Methods in which every agent holds one whole array: their constants, average and bound."""

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from rcagents.core import atoms
from rcagents.core.atoms import Atom, inner
from rcagents.core.collectives import Collective, Exchange, all_same, in_one_trip, total
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.plain import as_plain, from_plain, stored_as
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import EXACT, BaseMethod, Evaluation, Measurement, Options
from rcagents.methods.dense import audit, pooling, scales
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.dense.laplacian import extreme_eigenvalues
from rcagents.sets import Box, Unbounded
from rcagents.sets.support.oracle import Search
from rcagents.sets.support.spectral import Spectral

_LATEST_RESTART = 50
CONSTANTS = "the sizes of the first gradients, of the domains and of the curvature"
_FAR = 10.0  # diameters from zero
_WIDE = 1e3  # times the way on which a gradient changes by as much as it is
_WIDEST = 1e150  # squares of distances must stay finite
# However many the records, a logistic loss that counts as nothing misjudges none of them.
_MOST_GUESSING = 1e3


@dataclass(frozen=True)
class Constants:
    """The same bits at every agent."""

    gradient: float  # the root mean square of the first gradients' norms
    diameter: float  # likewise, of the domains' diameters
    smoothness: float  # the mean, counting an unknown one as zero
    constrained: bool  # whether any agent has a constraint
    shares_domain: bool
    connectivity: float  # λ₂ of the Laplacian
    largest_eigenvalue: float = field(metadata=stored_as("spread"))  # λ_max
    warm: bool = False  # whether any agent was given a start
    curvature: float = 0.0  # the mean along the first gradients, if the method measures it
    unbounded: bool = False  # whether any agent's domain is
    far: bool = False  # whether the domains are small beside their distance from zero

    @property
    def unit(self) -> float:
        """A penalty that makes disagreement across the domain weigh as much as a gradient.

        Of a domain that is far too wide, only the part that the loss cares for counts.
        """
        stiffness = self.gradient / self.diameter if self.diameter else 0.0
        stiffness = max(stiffness, self.curvature / _WIDE)
        return (stiffness or self.smoothness or 1.0) / self.graph

    def at_least(self, stiffness: float) -> "Constants":
        return replace(self, curvature=max(self.curvature, _WIDE * stiffness))

    @property
    def graph(self) -> float:
        """√(λ₂·λ_max), by which a penalty on the edges weighs at an agent. 1 for a lone agent."""
        return math.sqrt(self.connectivity * self.largest_eigenvalue) or 1.0


class DenseMethod(BaseMethod):
    """A method whose messages are atoms, and whose state is the attributes named in `saved`."""

    pools_bound = True
    stays_inside: ClassVar[bool] = True  # whether every round leaves x in the agent's domain
    reveals: ClassVar[str] = "the iterate"  # what an exchange tells the neighbours
    r0_in_units: ClassVar[float]
    saved: ClassVar[tuple[str, ...]]
    takes_any_width: ClassVar[bool] = False  # whether its steps do not cross the domain

    local: Local
    x: Array  # the agent's iterate
    r0: float

    def __init__(self, local: Local, agent: int, topology: Topology, options: Options) -> None:
        super().__init__(local, agent, topology, options)
        self.problem = GuardedLocal(local)
        self.degree = len(topology.neighbours[agent])
        self.parse = partial(atoms.parse, shape=self.problem.shape)
        self.k = 1  # the number of the next round
        self.memory: State = {}  # the oracle's warm starts
        # A point near all the domains, if they are far from zero. Multipliers add up to zero only
        # to rounding, so the bound takes their products with distances from there.
        self.origin: Array | None = None
        self._yardstick = scales.Yardstick(self.problem)

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        if not isinstance(local, Local):
            return ["a loss and a domain of whole arrays"]
        if local.shares_limits:
            return ["the same unknowns, and not `uses` and `limits`"]
        is_unbounded = isinstance(local.domain, Unbounded)
        return ["a bounded domain"] if is_unbounded and not cls.takes_any_width else []

    @property
    def iterate(self) -> Array:
        return self.x

    @property
    def cells(self) -> int:
        return self.x.size

    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Array | None = None
    ) -> Collective[None]:
        self.x = self.problem.start(start)
        self.problem.move_to(self.x)
        self._adopt((yield from self._agree(last_state, start is not None)))
        if self.constants.far:
            self.origin = (yield from total(self.x, pooling.ITERATES)) / len(self.topology.members)
        self.r0 = self.options.r0 or self.r0_in_units * self.constants.unit
        yield from self._prepare(last_state, same_graph)

    @abstractmethod
    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        """Set up the attributes in `saved`."""

    def _agree(self, last_state: State | None, carried: bool) -> Collective[Constants]:
        problem = self.problem
        _, gradient = problem.gradient(self.x)
        diameter = problem.domain.diameter
        if diameter > _WIDEST:
            raise InputError(f"a diameter of {diameter:g} overflows; use a smaller radius")
        own = [inner(gradient, gradient), diameter**2, problem.smoothness or 0.0]
        own += [problem.constrained, carried or self.local.start is not None]
        own += [scales.curvature(problem, self.x, gradient) if self.takes_any_width else 0.0]
        own += [problem.is_unbounded, inner(self.x, self.x)]
        sums: State = {"own": np.array(own), "shapes": {str(problem.shape): 1}}
        if self.agent == self.topology.root:
            sums["eigenvalues"] = np.array(extreme_eigenvalues(self.topology))
            # A later epoch starts near a solution, whose gradients say little about the scale.
            sums |= {"gradient": last_state["constants"]["gradient"]} if last_state else {}
        sums, same_domain = yield from in_one_trip(
            total(sums, CONSTANTS),
            all_same(problem.domain.key, "the name and size of the domain"),
        )
        if len(sums["shapes"]) > 1:
            raise InputError(
                f"the agents' domains have different shapes ({', '.join(sorted(sums['shapes']))}); "
                "they must all have the same"
            )
        means = sums["own"] / len(self.topology.members)
        connectivity, largest = sums["eigenvalues"].tolist()
        return Constants(
            sums.get("gradient", math.sqrt(means[0])),
            math.sqrt(means[1]),
            float(means[2]),
            bool(means[3]),
            same_domain or not self.degree,
            connectivity,
            largest,
            bool(means[4]),
            float(means[5]),
            bool(means[6]),
            bool(means[7] > _FAR**2 * means[1]),
        )

    def _adopt(self, constants: Constants) -> None:
        self.constants = constants
        self.shares_domain, self.bound_moves = constants.shares_domain, constants.unbounded

    def _normal_rounding(self, weight: float) -> float:
        """What the bound takes off for a normal, weight·(z − P(z)), that rounding has tilted."""
        if self.local.constraint is None or type(self.local.constraint) is Box:
            return 0.0
        return 2e-16 * weight * float(np.linalg.norm(self.x)) * self.problem.domain.diameter

    def _at_origin(self, multiplier: Array) -> float:
        return 0.0 if self.origin is None else inner(multiplier, self.origin)

    def _exchange(self, atom: Atom) -> Collective[list[Atom]]:
        heard: list[Atom] = yield Exchange(atom.plain(), self.parse, self.reveals)
        return heard

    def _search(self, slack: float | None = None) -> Search:
        return Search(self.memory, (self.options.seed, self.agent, self.k), slack)

    def _measures(self, disagreement: float) -> Measurement:
        return replace(self._measures_at(self.x), disagreement=disagreement)

    def _measures_at(self, x: Array) -> Measurement:
        value, size, diameter = self.problem.value(x), inner(x, x), self.problem.domain.diameter
        # In a small domain far from zero, the leading digits are no achievement.
        share = EXACT * diameter / math.sqrt(size) if size > diameter**2 else EXACT
        nearby = audit.unless_it_fails(self.problem.value, x * (1 - share))
        outside = self.problem.outside(x)
        resolution = 0.0 if nearby is None else abs(nearby - value) + 1e-14 * abs(value)
        most = _MOST_GUESSING / len(self.topology.members)
        guess_loss = self._known("guessing_value")
        guess_loss = min(guess_loss, most) if guess_loss else None
        # A wide domain may hide that x is far from zero, so more digits are asked to be sure.
        return Measurement(value, size, 0.0, outside, resolution, guess_loss, 1e-6 * resolution)

    def _known(self, name: str) -> float | None:
        """What a built-in loss knows of itself. A subclass may be another function altogether."""
        loss = self.local.loss
        return getattr(loss, name)() if audit.is_ours(loss) and hasattr(loss, name) else None

    def _disagreement(self, iterates: list[Atom]) -> float:
        """Half of Σ ‖x − x_j‖². ⟨x, s⟩ has the same total, but no digits left near agreement."""
        disagreement, apart = 0.0, np.empty(self.x.shape)
        for atom in iterates:
            atom.add_to(apart, keep=0.0)
            apart -= self.x
            disagreement += inner(apart, apart) / 2
        return disagreement

    def _count_on(self, last_state: State | None) -> int:
        """An epoch's first k: late enough to keep its start, and early enough to move."""
        return min(last_state["k"], _LATEST_RESTART) if last_state else 1

    def _kept(self, last_state: State | None, name: str) -> Array:
        """A copy of a multiplier of the last epoch, or zeros."""
        multiplier = last_state.get(name) if last_state else None
        return np.zeros(self.x.shape) if multiplier is None else np.array(multiplier)

    def _tangent_point(self) -> Array:
        """Where the pooled bound takes this agent's gradient."""
        return self.x

    def _add_constraint(self, slope: Array) -> float:
        """Add to `slope` a normal m of the constraint at a point p, and return ⟨m, p⟩."""
        return 0.0

    def _pull(self, solution: Array) -> tuple[Array, float]:
        """The pull on x towards the others, and the constraint's weight beside it.

        The pulls must add up to zero. Where they balance, they show best that sets are apart.
        """
        return self.x - solution, 1.0

    def first_bound(self) -> float | None:
        if not self.has_bound:
            return None
        floor = self._known("floor_of_squares")
        return self.problem.least_value() if floor is None else floor

    def first_audit(self) -> Scalars:
        found = self._audit(inside=False)  # a user's start may lie anywhere
        if self.x.any():
            there = audit.unless_it_fails(self.problem.gradient, np.zeros(self.x.shape))
            found["moves_from_zero"] = float(there is None or bool(there[0] or there[1].any()))
        return found | self._variation(self.x)

    def _variation(self, x: Array) -> Scalars:
        return scales.variation_at(self.problem, self.local.loss, x)

    def _audit(self, inside: bool) -> Scalars:
        problem, constraint = self.problem, self.local.constraint
        seed = self.options.seed, self.agent, self.k
        found: Scalars = {}
        if not (audit.is_ours(self.local.loss) and audit.is_ours(problem.domain)):
            found |= audit.audit(problem, self.x, inside, seed)
        if constraint is not None and not audit.is_ours(constraint):
            found["not_nearest"] = float(
                audit.misses_nearest(problem, problem.project, self.x, seed)
            )
        return found

    def evaluate(self) -> Collective[Evaluation]:
        """The agreed solution is the average of the iterates."""
        pools = self.has_bound and self.shares_domain
        solution, sums = yield from pooling.add_up(
            self.x, pooling.ITERATES, self._tangent() if pools else None
        )
        solution /= len(self.topology.members)
        bounds: Scalars = {}
        if sums and self.agent == self.topology.root:
            search = Search(copy.deepcopy(self.memory))
            bounds = pooling.pooled_bounds(self.problem, sums, search)
        del sums
        measurement = self._measures_at(solution)
        outside = self._violation(solution) ** 2 * measurement.size
        measurement = replace(measurement, outside=max(measurement.outside, outside))
        found = self._audit(self.stays_inside and self.k > 1) | self._variation(solution)
        if self.constants.constrained or not self.shares_domain:
            found |= audit.separation(self.problem, self.x, solution, *self._pull(solution))
        return Evaluation(
            solution, measurement, bounds.get("bound"), bounds.get("tighter_bound"), found
        )

    def _violation(self, solution: Array) -> float:
        """Of this agent's sets, each in its own units."""
        problem, local, found = self.problem, self.local, [0.0]
        if problem.constrained and not isinstance(problem.domain, Spectral):
            nearest = problem.project(solution)
            found.append(self._yardstick.violation(solution, nearest, local.constraint))
        if not self.shares_domain and self.stays_inside:
            nearest = problem.onto_domain(solution) if problem.domain.has_projection else self.x
            found.append(self._yardstick.violation(solution, nearest, local.domain))
        return max(found)

    def _tangent(self) -> State:
        """A plane that lies below the loss wherever the constraint holds, and what tightens it."""
        point = self._tangent_point()
        value, slope = self.problem.gradient(point)
        level = value - inner(slope, point)
        level -= self._add_constraint(slope)
        convexity = self._known("convexity") if point.size <= pooling.ONE_TRIP else None
        more = pooling.tightening(point, value, self._known("floor_of_squares"), convexity)
        return {"level": level, "slope": slope} | more

    def state(self) -> State:
        names = ("x", "k", "r0", "memory", "origin", *self.saved)
        return {name: getattr(self, name) for name in names} | {
            "constants": as_plain(self.constants)
        }

    def restore(self, state: State) -> None:
        self._adopt(from_plain(Constants, state["constants"]))
        for name in ("x", "k", "r0", "memory", *self.saved):
            setattr(self, name, state[name])
        self.origin = state.get("origin")
        self.problem.move_to(self.x)
