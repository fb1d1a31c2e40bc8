"""Machines that keep their own data solve one constrained convex problem together.

The public names are those below and those of `rcagents.sets` and `rcagents.losses`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rcagents.api import Result, solve, solve_async
    from rcagents.core.errors import InputError, RunError
    from rcagents.core.local import Local

__all__ = ["InputError", "Local", "Result", "RunError", "solve", "solve_async"]

_HOMES = {"InputError": "core.errors", "RunError": "core.errors", "Local": "core.local"}


def __getattr__(name: str) -> Any:
    # Lazy, so that `rcagents --help` and the broker's process start without numpy.
    if name in ("sets", "losses"):
        return import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)
