"""What the method `admm` solves: known entries, a nuclear ball, and bounds on the entries."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rcagents.core.local import Local
from rcagents.core.types import Indices
from rcagents.losses import SquaredEntries
from rcagents.methods.admm.limits import Level, Limits
from rcagents.methods.dense.guards import GuardedLocal
from rcagents.methods.factored.problem import Factors
from rcagents.sets import Box, NuclearBall, SymmetricNuclearBall

_NOWHERE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class BoundedLocal:
    loss: SquaredEntries
    shape: tuple[int, int]
    radius: float
    symmetric: bool
    limits: Limits
    special: tuple[Indices, Indices] = (_NOWHERE, _NOWHERE)  # in rising order; the same at all
    # From a limit in these rows and columns to that on the unknown, which may be centred.
    centred: Callable[[Level, Indices, Indices], Level] = field(default=lambda level, *_: level)
    start: Factors | None = None


def as_bounded(local: Any) -> BoundedLocal | None:
    """The problem in this form, if it is made of the catalogue's parts for it."""
    if not isinstance(local, Local):
        return local if isinstance(local, BoundedLocal) else None
    loss, ball, box = local.loss, local.domain, local.constraint or Box()
    symmetric = type(ball) is SymmetricNuclearBall
    if local.shares_limits or not (type(loss) is SquaredEntries and type(box) is Box):
        return None
    if not (symmetric or (type(ball) is NuclearBall and not loss.symmetric)):
        return None
    if any(name in vars(it) for it in (loss, ball, box) for name in _REPLACEABLE):
        return None
    assert isinstance(ball, NuclearBall | SymmetricNuclearBall)
    shape, diagonal = (ball.shape[0], ball.shape[1]), np.arange(min(ball.shape))
    try:
        sides = [np.broadcast_to(side, shape) for side in (box.lower, box.upper)]
        fixed = None if box.diagonal is None else np.broadcast_to(box.diagonal, len(diagonal))
    except ValueError:
        return None
    special = [np.array(side.diagonal() if fixed is None else fixed) for side in sides]
    lower, upper = (np.array(it) if any(it.strides) else float(it[0, 0]) for it in sides)
    start = None if local.start is None else Factors.of(GuardedLocal(local).start())
    limits = Limits(lower, upper, *special)
    return BoundedLocal(
        loss, shape, ball.radius, symmetric, limits, (diagonal, diagonal), start=start
    )


_REPLACEABLE = "value_and_gradient", "lmo", "project"


def suits_all(locals_: Iterable[Any]) -> bool:
    """Whether these are one completion with bounds that leave room."""
    locals_ = list(locals_)
    forms = [form for local in locals_ if (form := as_bounded(local))]
    if len(forms) < len(locals_) or all(local.constraint is None for local in locals_):
        return False
    if len({(form.shape, form.radius, form.symmetric) for form in forms}) > 1:
        return False
    limits = forms[0].limits
    for form in forms[1:]:
        merges = np.maximum, np.minimum, np.maximum, np.minimum
        limits = Limits(*(how(a, b) for how, a, b in zip(merges, limits, form.limits, strict=True)))
    return not (limits.mirrored() if forms[0].symmetric else limits).clash
