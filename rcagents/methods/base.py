"""What the protocol needs of a method. Everything here is a function of state and messages."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from rcagents.core.collectives import Collective
from rcagents.core.topology import Topology
from rcagents.core.types import Scalars, State

# How hard a round works on the lower bound: not at all, cheaply, or until it is proven.
Effort = Literal["none", "estimate", "prove"]

# A fit is exact to rounding if changing the answer by this share of itself matters as much.
# Its square is the rounding of a sum of squares.
EXACT = 1e-8


class NotFiniteError(ArithmeticError):
    """A loss or an oracle gave NaN or infinity. Raised before anything is sent."""


@dataclass(frozen=True)
class Options:
    r0: float | None = None
    oracle: Literal["exact", "approximate"] | None = None
    kappa: float = 1.0
    seed: int = 0
    masked: bool = False  # whether secure aggregation is in force


class Bound(NamedTuple):
    """One agent's term of the lower bound. An unproven term may be too large."""

    value: float
    proven: bool


@dataclass(frozen=True, slots=True)
class Measurement:
    """One agent's addends at a point x. The coordinator sums them, or takes the largest."""

    objective: float  # the loss at x
    size: float  # ‖x‖²
    disagreement: float = 0.0  # adds up to the sum over edges of ‖x_i − x_j‖²
    outside: float = 0.0  # ‖x − P(x)‖²
    resolution: float | None = None  # the change in the loss when x changes by the share EXACT
    guess_loss: float | None = None  # the loss of a guess, where the loss nears zero but never is
    exact: float | None = None  # a loss that surely counts as zero; by default the judge decides

    def scalars(self) -> Scalars:
        return {key: it for key in self.__slots__ if (it := getattr(self, key)) is not None}


@dataclass(frozen=True, slots=True)
class Evaluation:
    """The agreed solution, in whatever form the method's sites read, and this agent's addends."""

    solution: Any
    measurement: Measurement
    bound: float | None = None  # the agents' add up to a proven bound on the optimum
    tighter_bound: float | None = None  # likewise, but it may close before the solution is accurate
    audit: Scalars = field(default_factory=dict)  # see protocol/stopping/contradictions.py

    def scalars(self) -> Scalars:
        bounds = {"bound": self.bound, "tighter_bound": self.tighter_bound}
        known = {key: bound for key, bound in bounds.items() if bound is not None}
        return self.measurement.scalars() | known | self.audit


@dataclass(frozen=True, slots=True)
class Traits:
    """What the coordinator must know of the method that runs. They are the same at every agent."""

    method: int  # see `methods.number_of`
    has_bound: bool
    r0: float
    shares_domain: bool
    pools_bound: bool
    bound_moves: bool
    check_every: int
    bounds_in_rounds: bool

    def scalars(self) -> Scalars:
        return {key: float(getattr(self, key)) for key in self.__slots__}

    @classmethod
    def of(cls, scalars: Scalars) -> "Traits":
        return cls(**{key: kind(scalars[key]) for key, kind in cls.__annotations__.items()})


class BaseMethod(ABC):
    """One agent's side of a method. Construction is cheap; `begin` or `restore` follows it.

    The iterate is the method's own affair. It need not be an array, nor of one size at all agents:
    the protocol only hands it, and the agreed solution, to the site that posed `local`.
    """

    name: ClassVar[str]
    has_bound: ClassVar[bool] = True
    check_every: ClassVar[int] = 10  # the rounds between the first checks
    # Whether the rounds' bound rests on multipliers, and `evaluate` finds a better one without.
    pools_bound: ClassVar[bool] = False

    # Whether checks give a sign of the gap. If not, every check is worth an evaluation.
    bounds_in_rounds: ClassVar[bool] = True

    r0: float | None = None  # the penalty, if there is one; the same at every agent
    bound_moves: bool = False  # whether a bound holds only around the present iterate
    shares_domain: bool = False  # whether the agreed solution is known to lie in every domain

    def __init__(self, local: Any, agent: int, topology: Topology, options: Options) -> None:
        self.local = local
        self.agent = agent
        self.topology = topology
        self.options = options

    @classmethod
    @abstractmethod
    def lacks(cls, local: Any) -> list[str]:
        """What this local problem would need for the method to run, in a few words each."""

    @property
    @abstractmethod
    def iterate(self) -> Any:
        """The agent's own iterate, for `Site.carry` and `Site.in_own_units`."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """About the most numbers in one message. Far longer ones are dropped as malformed."""

    @abstractmethod
    def begin(
        self, last_state: State | None = None, same_graph: bool = True, start: Any = None
    ) -> Collective[None]:
        """Set the first iterate, learn the neighbours' and agree on constants.

        In a later epoch, `last_state` is the last epoch's `state()` and `start` the iterate to go
        on from. The method keeps what still helps; multipliers only on the `same_graph`.
        """

    def first_bound(self) -> float | None:
        """This agent's term of a lower bound that is known before any round."""
        return None

    def first_audit(self) -> Scalars:
        """The contradictions that this agent's own problem shows at the start."""
        return {}

    @abstractmethod
    def round(self, effort: Effort) -> Collective[Bound | None]:
        """Make one update. The iterates do not depend on `effort`."""

    def end_window(self) -> Collective[None]:
        """Learn from the neighbours what `measure` needs. Never changes the iterates."""
        yield from ()

    @abstractmethod
    def measure(self) -> Measurement:
        """At the agent's iterate. Changes no state, since windows decide when it is called."""

    def review(self) -> Scalars:
        """Further terms for `adapt`, asked for only on the fixed schedule. May change state.

        Among them may be a contradiction, and `stuck` if more rounds cannot improve the answer.
        """
        return {}

    def adapt(self, totals: Scalars) -> None:  # noqa: B027
        """Act on the network's sums of `measure` and `review`, before the next round."""

    @abstractmethod
    def evaluate(self) -> Collective[Evaluation]:
        """Form the agreed solution with the others, and measure it. Changes no state."""

    @abstractmethod
    def state(self) -> State:
        """All that `restore` needs to go on bit for bit. The arrays need not be copies."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Go on from `state`, whose arrays are writable and now belong to the method."""
