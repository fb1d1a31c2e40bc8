"""The kinds of problem that a run file can name. Each is imported only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rcagents.problems.base import Kind

_KINDS = {
    "completion": "completion:Completion",
    "localization": "localization:Localization",
    "regression": "regression:Regression",
    "classification": "classification:Classification",
    "custom": "custom:Custom",
}


def kind_named(name: str) -> "type[Kind]":
    module, _, attribute = _KINDS[name].partition(":")
    kind: type[Kind] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return kind
