"""The methods by name. Each is imported only when it is used."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rcagents.core.collectives import Collective, union
from rcagents.core.errors import InputError
from rcagents.core.modules import import_named
from rcagents.core.site import AUTO as AUTO
from rcagents.methods.base import BaseMethod

# Agents report a method by its place here, so new ones go last.
METHODS = {
    "rc": "rcagents.methods.paper.rc:RC",
    "rlc": "rcagents.methods.paper.rlc:RLC",
    "rlc-block": "rcagents.methods.block.method:RLCBlock",
    "defw": "rcagents.methods.paper.baselines:DeFW",
    "projected-gradient": "rcagents.methods.paper.baselines:ProjectedGradient",
    "factored": "rcagents.methods.factored.method:Factored",
    "newton": "rcagents.methods.newton.method:Newton",
    "positions": "rcagents.methods.positions.method:Positions",
    "admm": "rcagents.methods.admm.method:ADMM",
    "prices": "rcagents.methods.prices.method:Prices",
    "subspace": "rcagents.methods.subspace.method:Subspace",
}
# Classes that were handed to `solve`, which may have no module to be imported from.
_lent: dict[str, type[BaseMethod]] = {}


def method_named(name: str, folder: Path | None = None) -> type[BaseMethod]:
    """A method of the table above, or the user's "module:Class".

    Its module is looked for in `folder` and the working directory, now and at later calls.
    """
    if name in _lent:
        return _lent[name]
    if name not in METHODS and ":" not in name:
        raise InputError(f'there is no method "{name}"; use {AUTO} or one of {", ".join(METHODS)}')
    folders = [folder, Path.cwd()] if folder else []
    return _as_method(import_named(METHODS.get(name, name), "method", "Class", folders), name)


def for_trials(name: str) -> str:
    """The method of a search's tries. `auto` would not pick `admm` where it has to be named."""
    return name if name == "admm" else AUTO


def is_users(name: str) -> bool:
    return name != AUTO and name not in METHODS


def load(name: str, folder: Path) -> None:
    """Make sure that this process finds the method of a run file in `folder`."""
    if is_users(name):
        method_named(name, folder)


@contextmanager
def lending(written: object) -> Iterator[str]:
    """A name by which `method_named` finds this class for a while."""
    kind = written if isinstance(written, type) else type(written)
    name = f"{kind.__module__}:{kind.__name__}"
    while name in _lent:  # by a run that goes on beside this one
        name += "_"
    _lent[name] = _as_method(written, name)
    try:
        yield name
    finally:
        del _lent[name]


def _as_method(written: object, name: str) -> type[BaseMethod]:
    if isinstance(written, type) and issubclass(written, BaseMethod):
        return written
    from rcagents.methods.user.adapter import adapt

    return adapt(written, name)


def require_of_all(name: str, local: Any) -> Collective[None]:
    """Refuse, at every agent alike, a method that some agent's problem does not suit."""
    lacking = yield from union(
        method_named(name).lacks(local), "what a named method misses in the problem", public=True
    )
    if lacking:
        needs = " and ".join(lacking)
        raise InputError(f'method "{name}" needs every agent to have {needs}; use "{AUTO}"')


def number_of(name: str) -> int:
    """A method as a scalar for the coordinator."""
    return list(METHODS).index(name) if name in METHODS else -1


def name_of(asked: str, number: int) -> str:
    """The name of the method that runs, where the settings ask for `asked`."""
    return list(METHODS)[number] if asked == AUTO else asked
