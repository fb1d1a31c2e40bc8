"""The methods by name, and the choice among them. Each is imported only when it is used."""

from importlib import import_module
from typing import Any

from rcagents.core.errors import InputError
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
}


def method_named(name: str) -> type[BaseMethod]:
    """A method of the table above, or one from elsewhere that is given as "module:Class"."""
    module, _, attribute = METHODS.get(name, name).partition(":")
    if not attribute:
        raise InputError(f'there is no method "{name}"; use {AUTO} or one of {", ".join(METHODS)}')
    method: type[BaseMethod] = getattr(import_module(module), attribute)
    return method


def terms_for(name: str) -> Scalars:
    """What sites are told before they agree, so that they pose the problem to suit the method."""
    return {AUTO: 1.0} if name == AUTO else method_named(name).terms


def choose(name: str, local: Any) -> Talk[type[BaseMethod]]:
    """The method of this name, or for "auto" the best one that every agent can run."""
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
