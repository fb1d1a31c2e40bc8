"""The kinds of problem that a run file can name. Each is imported only when it is used.

A kind is a folder of its name. Its `kind.py` has the class named below, its `keys.py` that name
followed by `Keys`, and its `page.html`, if any, its part of the page.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rcagents.problems.base import Kind
    from rcagents.runfile.tables import ProblemTable

_KINDS = {
    "completion": "Completion",
    "localization": "Localization",
    "regression": "Regression",
    "classification": "Classification",
    "custom": "Custom",
}


def kind_named(name: str) -> "type[Kind[Any]]":
    kind: type[Kind[Any]] = getattr(import_module(f"{__name__}.{name}.kind"), _KINDS[name])
    return kind


@cache
def keys_by_kind() -> "dict[str, type[ProblemTable]]":
    return {
        name: getattr(import_module(f"{__name__}.{name}.keys"), f"{title}Keys")
        for name, title in _KINDS.items()
    }
