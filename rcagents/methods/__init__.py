"""The methods by name, and the choice among them. Each is imported only when it is used."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rcagents.core.errors import InputError
from rcagents.core.modules import import_named
from rcagents.core.talk import Talk, total
from rcagents.core.types import Scalars
from rcagents.methods.base import BaseMethod

AUTO = "auto"
# Agents report a method by its place here, so new ones go last.
METHODS = {
    "rc": "rcagents.methods.rc:RC",
    "rlc": "rcagents.methods.rlc:RLC",
    "rlc-block": "rcagents.methods.block:RLCBlock",
    "defw": "rcagents.methods.baselines:DeFW",
    "projected-gradient": "rcagents.methods.baselines:ProjectedGradient",
    "factored": "rcagents.methods.factored.method:Factored",
    "newton": "rcagents.methods.newton:Newton",
    "positions": "rcagents.methods.positions.method:Positions",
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


def terms_for(name: str) -> Scalars:
    """What sites are told before they agree, so that they pose the problem to suit the method."""
    return {AUTO: 1.0} if name == AUTO else method_named(name).terms


def choose(name: str, local: Any) -> Talk[type[BaseMethod]]:
    """The method of this name, or for "auto" the best one that every agent can run."""
    # Sites that have agreed on a form made for one method need no trip, nor the others' imports.
    if name == AUTO and (only := getattr(type(local), "made_for", None)):
        return method_named(only)
    if name == AUTO:
        preferred = (method for method in map(method_named, METHODS) if method.preference)
        candidates = sorted(preferred, key=lambda method: -method.preference)
    else:
        candidates = [method_named(name)]
    lacking = yield from total({m.name: dict.fromkeys(m.lacks(local), 1) for m in candidates})
    for method in candidates:
        if not lacking[method.name]:
            return method
    needs = " and ".join(sorted(lacking[candidates[-1].name]))
    raise InputError(f'method "{name}" needs every agent to have {needs}; use "{AUTO}"')


def number_of(name: str) -> int:
    """A method as a scalar for the coordinator."""
    return list(METHODS).index(name) if name in METHODS else -1


def name_of(asked: str, number: int) -> str:
    """The name of the method that runs, where the settings ask for `asked`."""
    return list(METHODS)[number] if asked == AUTO else asked
