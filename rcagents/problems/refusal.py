"""Bad input that shows only once agents compare notes."""

from rcagents.core.errors import InputError
from rcagents.core.talk import Talk, from_first


def refuse_together(fault: str | None) -> Talk[None]:
    """If any agent has found a fault, raise the same InputError at all of them."""
    first = yield from from_first(fault)
    if first is not None:
        raise InputError(first)
