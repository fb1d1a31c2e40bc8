"""The class that users derive their own methods from."""

import sys
from dataclasses import dataclass
from types import FrameType
from typing import Any, Literal, NamedTuple

from rcagents.core.errors import MethodError
from rcagents.core.local import Local
from rcagents.core.types import Array

GIVEN = ("local", "weights", "k")


class SourceLine(NamedTuple):
    file: str
    number: int

    @classmethod
    def of(cls, frame: FrameType) -> "SourceLine":
        return cls(frame.f_code.co_filename, frame.f_lineno)

    def __str__(self) -> str:
        return f"line {self.number} of {self.file}"


@dataclass(eq=False)
class Request:
    """What `exchange` and `total` return. Nothing happens until it is yielded."""

    verb: Literal["exchange", "total"]
    value: Any
    line: SourceLine


class Method:
    """A decentralized method of your own. Define `round`, and perhaps `begin`.

        class Descent(rcagents.Method):
            def round(self):
                heard = yield self.exchange(self.x)
                mixed = self.x + sum(w * (x - self.x) for w, x in zip(self.weights, heard))
                _, gradient = self.local.loss.value_and_gradient(mixed)
                self.x = self.local.domain.project(mixed - gradient / (10 + self.k))

        rcagents.solve(agents, graph, method=Descent)

    Each agent has an instance of its own. Its attributes are the method's state, which is saved
    and restored for it. They may hold arrays, numbers, text, numpy's random generators, and lists,
    tuples and dicts of those. All agents must yield the same requests in the same order.

    Attributes:
        x: The agent's iterate, an array of the domain's shape. At first it holds the start.
        local: The agent's `Local`: its loss, domain and constraint.
        weights: The neighbours' Metropolis weights. The agent's own is `1 - sum(weights)`.
        k: The number of the round, from 1.
    """

    # Slots keep these two out of the instance's dict, which is the state.
    __slots__ = ("__dict__", "_assigned_at", "_unyielded")

    x: Array
    local: Local
    weights: Array
    k: int
    _assigned_at: dict[str, SourceLine]
    _unyielded: list[Request]

    def __new__(cls, *arguments: Any, **keywords: Any) -> "Method":
        method = super().__new__(cls)
        object.__setattr__(method, "_assigned_at", {})
        object.__setattr__(method, "_unyielded", [])
        return method

    def begin(self) -> Any:
        """Set up the state before the first round. It may yield, as `round` does."""

    def round(self) -> Any:
        """Make one update of `self.x`, yielding `exchange` or `total` to hear from others."""
        raise NotImplementedError

    def exchange(self, value: Any) -> Request:
        """`heard = yield self.exchange(value)` sends `value` to the neighbours.

        `value` is an array, a number, or a list of them. `heard` lists the neighbours' values in
        the order of `self.weights`; their arrays are read-only.
        """
        self._unyielded.append(Request("exchange", value, SourceLine.of(sys._getframe(1))))
        return self._unyielded[-1]

    def total(self, value: Any) -> Request:
        """`sums = yield self.total(value)` adds up `value` over all agents.

        `value` is an array, a number, or a list of them. Every agent gets the same bits back.
        """
        self._unyielded.append(Request("total", value, SourceLine.of(sys._getframe(1))))
        return self._unyielded[-1]

    def __setattr__(self, name: str, value: Any) -> None:
        line = SourceLine.of(sys._getframe(1))
        if name in GIVEN:
            raise MethodError(f"{line} assigns self.{name}, which is set for you; use another name")
        self._assigned_at[name] = line
        object.__setattr__(self, name, value)
