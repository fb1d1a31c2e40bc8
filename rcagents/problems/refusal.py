"""Bad input that shows only once agents compare notes."""

from rcagents.core.collectives import Collective, broadcast
from rcagents.core.errors import InputError


def refuse_together(fault: str | None) -> Collective[None]:
    """If any agent has found a fault, raise the same InputError at all of them."""
    first = yield from broadcast(fault, "why a file is refused", public=True)
    if first is not None:
        raise InputError(first)
