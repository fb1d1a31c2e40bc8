"""Machines that keep their own data solve one constrained convex problem together.

`solve` takes each agent's `Local` problem and a graph, and returns a `Result`. Ready-made losses
and sets are in `rcagents.losses` and `rcagents.sets`, and `Method` is the base of a method of your
own. Every other name is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rcagents.api import solve, solve_async
    from rcagents.core.errors import InputError, RunError
    from rcagents.core.local import Local
    from rcagents.launch.result import Result
    from rcagents.methods.user.method import Method

__all__ = ["InputError", "Local", "Method", "Result", "RunError", "solve", "solve_async"]

_HOMES = {
    "InputError": "core.errors",
    "Local": "core.local",
    "Method": "methods.user.method",
    "Result": "launch.result",
    "RunError": "core.errors",
    "solve": "api",
    "solve_async": "api",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that `rcagents --help` and the broker's process start without numpy.
    if name in ("sets", "losses"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """So that `help` and completion see the lazy names."""
    return [*__all__, "losses", "sets"]
