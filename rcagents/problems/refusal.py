"""Bad input that shows only once agents compare notes."""

from rcagents.core.collectives import Collective, from_first
from rcagents.core.errors import InputError


def refuse_together(fault: str | None) -> Collective[None]:
    """If any agent has found a fault, raise the same InputError at all of them."""
    first = yield from from_first(fault)
    if first is not None:
        raise InputError(first)
