"""Methods in which every agent holds one whole array: their constants, average and bound."""

import math
from abc import abstractmethod
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from rcagents.core import atoms
from rcagents.core.atoms import Atom, inner
from rcagents.core.errors import InputError
from rcagents.core.local import Local
from rcagents.core.talk import Combine, Exchange, Talk, add, all_same, from_first, total
from rcagents.core.topology import Topology
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.base import BaseMethod, Evaluation, Options
from rcagents.methods.guards import GuardedLocal
from rcagents.methods.laplacian import extreme_eigenvalues
from rcagents.sets.oracle import Search

# Arrays go up the tree a slice at a time, so that no agent holds a whole one from each child.
_SLICE = 2**16
_LATEST_RESTART = 50
_WIDEST = 1e150  # squares of distances must stay finite


@dataclass(frozen=True)
class Constants:
    """The same bits at every agent."""

    gradient: float  # the root mean square of the first gradients' norms
    diameter: float  # likewise, of the domains' diameters
    smoothness: float  # the mean, counting an unknown one as zero
    constrained: bool  # whether any agent has a constraint
    shares_domain: bool
    connectivity: float  # λ₂ of the Laplacian
    spread: float  # λ_max

    @property
    def unit(self) -> float:
        """A penalty that makes disagreement across the domain weigh as much as a gradient."""
        stiffness = self.gradient / self.diameter if self.diameter else 0.0
        graph = math.sqrt(self.connectivity * self.spread) or 1.0
        return (stiffness or self.smoothness or 1.0) / graph


class DenseMethod(BaseMethod):
    """A method whose messages are atoms, and whose state is the attributes named in `saved`."""

    # Published methods run on the problem exactly as it is stated.
    terms: ClassVar[Scalars] = {"keep_units": 1.0}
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
        self, earlier: State | None = None, same_graph: bool = True, start: Array | None = None
    ) -> Talk[None]:
        if not (yield from all_same(list(self.problem.shape))):
            shapes = yield from total({str(self.problem.shape): 1})
            raise InputError(
                f"the agents' domains have different shapes ({', '.join(sorted(shapes))}); "
                "they must all have the same"
            )
        self.x = self.problem.start(start)
        self._adopt((yield from self._agree(earlier)))
        self.r0 = self.options.r0 or self.r0_in_units * self.constants.unit
        yield from self._prepare(earlier, same_graph)

    @abstractmethod
    def _prepare(self, earlier: State | None, same_graph: bool) -> Talk[None]:
        """Set up the attributes in `saved`."""

    def _agree(self, earlier: State | None) -> Talk[State]:
        problem = self.problem
        _, gradient = problem.gradient(self.x)
        diameter = problem.domain.diameter
        if diameter > _WIDEST:
            raise InputError(f"a diameter of {diameter:g} overflows; use a smaller radius")
        own = [inner(gradient, gradient), diameter**2, problem.smoothness or 0.0]
        sums = yield from total(np.array([*own, problem.constrained]))
        means = sums / len(self.topology.members)
        shares_domain = yield from all_same(problem.domain.key)
        constants = None
        if self.agent == self.topology.root:
            # A later epoch starts near a solution, whose gradients say little about the scale.
            size = earlier["constants"]["gradient"] if earlier else math.sqrt(means[0])
            constants = asdict(
                Constants(
                    size,
                    math.sqrt(means[1]),
                    float(means[2]),
                    bool(means[3]),
                    shares_domain or not self.degree,
                    *extreme_eigenvalues(self.topology),
                )
            )
        agreed: State = yield from from_first(constants)
        return agreed

    def _adopt(self, constants: State) -> None:
        self.constants = Constants(**constants)
        self.shares_domain = self.constants.shares_domain

    def _exchange(self, atom: Atom) -> Talk[list[Atom]]:
        heard: list[Atom] = yield Exchange(atom.plain(), self.parse)
        return heard

    def _search(self, slack: float | None = None) -> Search:
        return Search(self.memory, (self.options.seed, self.agent, self.k), slack)

    def _measures(self, disagreement: float) -> Scalars:
        return {
            "objective": self.problem.value(self.x),
            "disagreement": disagreement,
            "outside": self.problem.outside(self.x),
            "size": inner(self.x, self.x),
        }

    def _disagreement(self, iterates: list[Atom]) -> float:
        """Half of Σ ‖x − x_j‖². ⟨x, s⟩ has the same total, but no digits left near agreement."""
        disagreement, apart = 0.0, np.empty(self.x.shape)
        for atom in iterates:
            atom.add_to(apart, keep=0.0)
            apart -= self.x
            disagreement += inner(apart, apart) / 2
        return disagreement

    def _count_on(self, earlier: State | None) -> int:
        """An epoch's first k: late enough to keep its start, and early enough to move."""
        return min(earlier["k"], _LATEST_RESTART) if earlier else 1

    def _kept(self, earlier: State | None, name: str) -> Array:
        """A copy of a multiplier of the last epoch, or zeros."""
        multiplier = earlier.get(name) if earlier else None
        return np.zeros(self.x.shape) if multiplier is None else np.array(multiplier)

    def _tangent(self) -> tuple[float, Array]:
        """The level and slope of a plane that lies below the loss wherever the constraint holds."""
        return self.problem.tangent(self.x)

    def first_bound(self) -> float | None:
        return self.problem.least_value() if self.has_bound else None

    def evaluate(self) -> Talk[Evaluation]:
        """The agreed solution is the average of the iterates."""
        bound = yield from self.pooled_bound()  # first, so that one array fewer is held
        solution = np.empty(self.x.shape)
        own, mean = self.x.reshape(-1), solution.reshape(-1)
        for start in range(0, own.size, _SLICE):
            part = slice(start, start + _SLICE)
            mean[part] = (yield from total(own[part])) / len(self.topology.members)
        scalars = {
            "objective": self.problem.value(solution),
            "outside": self.problem.outside(solution),
            "size": inner(solution, solution),
        }
        return Evaluation(solution, scalars if bound is None else scalars | {"bound": bound})

    def pooled_bound(self) -> Talk[float | None]:
        """The least value of the sum of all agents' planes, in which λ plays no part.

        Only the root gets it.
        """
        if not (self.has_bound and self.shares_domain):
            return None
        level, slope = self._tangent()
        level = yield from total(level)
        flat = slope.reshape(-1)
        for start in range(0, flat.size, _SLICE):
            part = flat[start : start + _SLICE]
            pooled = yield Combine(part.copy(), add, spread=False)
            if pooled is not None:
                part[:] = pooled
        return level + self.problem.minimum(slope) if self.agent == self.topology.root else None

    def state(self) -> State:
        names = ("x", "k", "r0", "memory", *self.saved)
        return {name: getattr(self, name) for name in names} | {"constants": asdict(self.constants)}

    def restore(self, state: State) -> None:
        self._adopt(state["constants"])
        for name in ("x", "k", "r0", "memory", *self.saved):
            setattr(self, name, state[name])
