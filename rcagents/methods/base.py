"""What the protocol needs of a method. Everything here is a function of state and messages."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from rcagents.local import Local
from rcagents.plain import Array, Scalars, State
from rcagents.talk import Talk
from rcagents.topology import Topology

# How hard a round works on the lower bound: not at all, cheaply, or until it is proven.
Effort = Literal["none", "estimate", "prove"]


class NotFiniteError(ArithmeticError):
    """A loss or an oracle gave NaN or infinity. Raised before anything is sent."""


@dataclass(frozen=True)
class Options:
    r0: float | None = None
    oracle: Literal["exact", "approximate"] | None = None
    kappa: float = 1.0
    seed: int = 0


class Bound(NamedTuple):
    """One agent's term of the lower bound. An unproven term may be too large."""

    value: float
    proven: bool


class Method(ABC):
    """One agent's side of a method. Construction is cheap; `begin` or `restore` follows it."""

    name: ClassVar[str]
    has_bound: ClassVar[bool] = True

    x: Array  # the agent's iterate
    r0: float  # as given or first chosen; the same at every agent
    shares_domain: bool  # whether all agents are known to have the same domain

    def __init__(self, local: Local, agent: int, topology: Topology, options: Options) -> None:
        self.local = local
        self.agent = agent
        self.topology = topology
        self.options = options

    @abstractmethod
    def begin(self, earlier: State | None = None, same_graph: bool = True) -> Talk[None]:
        """Set the first iterate, learn the neighbours' and agree on constants.

        In a later epoch, `earlier` is the last epoch's `state()` and `local.start` the iterate to
        go on from. The method keeps what still helps; multipliers only on the `same_graph`.
        """

    @abstractmethod
    def round(self, effort: Effort) -> Talk[Bound | None]:
        """Make one update. The iterates do not depend on `effort`."""

    @abstractmethod
    def measure(self) -> Scalars:
        """Terms that the coordinator adds up. Changes no state: windows decide when it is called.

        objective     the loss at x
        disagreement  adds up to the sum over edges of ‖x_i − x_j‖²
        outside       ‖x − P(x)‖²
        size          ‖x‖²
        """

    def review(self) -> Scalars:
        """Further terms for `adapt`, asked for only on the fixed schedule. May change state."""
        return {}

    def adapt(self, totals: Scalars) -> None:  # noqa: B027
        """Act on the network's sums of `measure` and `review`, before the next round."""

    def pooled_bound(self) -> Talk[float | None]:
        """A proven bound on the whole optimum, which all agents work out together.

        Only the root's answer counts. Changes no state.
        """
        yield from ()
        return None

    @abstractmethod
    def state(self) -> State:
        """All that `restore` needs to go on bit for bit. The arrays need not be copies."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Go on from `state`, whose arrays are writable and now belong to the method."""
