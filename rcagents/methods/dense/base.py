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
from rcagents.methods.dense import audit, pooling
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.dense.laplacian import extreme_eigenvalues
from rcagents.sets.support.oracle import Search

_LATEST_RESTART = 50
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

    @property
    def unit(self) -> float:
        """A penalty that makes disagreement across the domain weigh as much as a gradient."""
        stiffness = self.gradient / self.diameter if self.diameter else 0.0
        return (stiffness or self.smoothness or 1.0) / self.graph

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

    @classmethod
    def lacks(cls, local: Any) -> list[str]:
        return [] if isinstance(local, Local) else ["a loss and a domain of whole arrays"]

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
        self._adopt((yield from self._agree(last_state, start is not None)))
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
        sums: State = {"own": np.array(own), "shapes": {str(problem.shape): 1}}
        if self.agent == self.topology.root:
            sums["eigenvalues"] = np.array(extreme_eigenvalues(self.topology))
            # A later epoch starts near a solution, whose gradients say little about the scale.
            sums |= {"gradient": last_state["constants"]["gradient"]} if last_state else {}
        sums, same_domain = yield from in_one_trip(
            total(sums, "the sizes of the first gradients, of the domains and of the curvature"),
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
        )

    def _adopt(self, constants: Constants) -> None:
        self.constants = constants
        self.shares_domain = self.constants.shares_domain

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
        most, guess_loss = (
            _MOST_GUESSING / len(self.topology.members),
            self._known("guessing_value"),
        )
        return Measurement(
            value, size, 0.0, outside, resolution, min(guess_loss, most) if guess_loss else None
        )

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
        return self._audit(inside=False)  # a user's start may lie anywhere

    def _audit(self, inside: bool) -> Scalars:
        if audit.is_ours(self.local.loss) and audit.is_ours(self.problem.domain):
            return {}
        seed = self.options.seed, self.agent, self.k
        return audit.audit(self.problem, self.x, inside, seed)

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
        found = self._audit(self.stays_inside and self.k > 1)
        if self.constants.constrained or not self.shares_domain:
            found |= audit.separation(self.problem, self.x, solution, *self._pull(solution))
        return Evaluation(
            solution, measurement, bounds.get("bound"), bounds.get("tighter_bound"), found
        )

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
        names = ("x", "k", "r0", "memory", *self.saved)
        return {name: getattr(self, name) for name in names} | {
            "constants": as_plain(self.constants)
        }

    def restore(self, state: State) -> None:
        self._adopt(from_plain(Constants, state["constants"]))
        for name in ("x", "k", "r0", "memory", *self.saved):
            setattr(self, name, state[name])
