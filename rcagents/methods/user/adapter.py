"""A user's `Method` as a method like the others: measured, certified, saved and restored."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rcagents.core.atoms import inner, is_finite
from rcagents.core.collectives import Collective
from rcagents.core.errors import InputError, MethodError
from rcagents.core.types import Scalars, State
from rcagents.methods.base import Bound, Effort, Evaluation, Measurement
from rcagents.methods.dense.base import Constants, DenseMethod
from rcagents.methods.dense.nearest import nearest_in_domain
from rcagents.methods.user import attributes
from rcagents.methods.user.method import GIVEN, Method
from rcagents.methods.user.requests import exchange_at_window_end, first_line, follow

_DIVERGED = 1e200  # a squared length beyond which a loss is about to overflow


class UserMethod(DenseMethod):
    """Nothing is assumed of the user's iterates: not even that they stay in the domain."""

    written: ClassVar[type[Method]]
    stays_inside = False
    r0_in_units = 0.0
    saved = ("disagreement",)

    disagreement: float

    def round(self, effort: Effort) -> Collective[Bound | None]:
        vars(self._user)["k"] = self.k
        yield from follow(self._user, self._user.round, self.k)
        self._take_iterate()
        self.k += 1
        return None

    def end_window(self) -> Collective[None]:
        """What the user exchanges need not be the iterates, so they are compared here."""
        heard = yield from exchange_at_window_end(self.x, self.k - 1)
        self.disagreement = self._disagreement([self.parse(x) for x in heard])

    def measure(self) -> Measurement:
        return self._measures(self.disagreement)

    def review(self) -> Scalars:
        if self.k < 50:  # a mistake shows early, also in a run that saves nothing
            self._attributes()
        return {}

    def evaluate(self) -> Collective[Evaluation]:
        found = yield from super().evaluate()
        astray = found.solution - nearest_in_domain(self.problem, found.solution)
        outside = max(found.measurement.outside, inner(astray, astray))
        return replace(found, measurement=replace(found.measurement, outside=outside))

    def state(self) -> State:
        return super().state() | {"attributes": self._attributes()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._instantiate()
        own = vars(self._user)
        for name in set(own) - set(GIVEN):
            del own[name]
        own.update(attributes.decode(state["attributes"], self.local))

    def _prepare(self, last_state: State | None, same_graph: bool) -> Collective[None]:
        self._instantiate()
        vars(self._user)["x"] = self.x.copy()
        yield from follow(self._user, self._user.begin, 0)
        self._take_iterate()
        self._attributes()
        yield from self.end_window()

    def _adopt(self, constants: Constants) -> None:
        super()._adopt(constants)
        # The pooled bound is the only one.
        self.has_bound = self.shares_domain  # type: ignore[misc]

    def _instantiate(self) -> None:
        weights = np.array(self.topology.metropolis_weights(self.agent), dtype=np.float64)
        weights.flags.writeable = False
        self._user = self.written.__new__(self.written)
        vars(self._user).update(local=self.local, weights=weights, k=self.k)
        self._user.__init__()  # type: ignore[misc]

    def _take_iterate(self) -> None:
        x: Any = getattr(self._user, "x", None)
        if (
            np.ndim(x) == 0
            or np.shape(x) != self.problem.shape
            or np.asarray(x).dtype.kind not in "biuf"
        ):
            got = f"shape {x.shape}" if isinstance(x, np.ndarray) else f"a {type(x).__name__}"
            raise MethodError(
                f"{self._assigning('x')} sets self.x to {got}; "
                f"it must be a real array of shape {self.problem.shape}"
            )
        self.x = np.array(x, dtype=np.float64, order="C")
        if not (is_finite(self.x) and inner(self.x, self.x) < _DIVERGED):
            what = "NaN" if np.isnan(self.x).any() else "values that grow without bound"
            raise MethodError(
                f"{self._assigning('x')} puts {what} into self.x; look for 0/0, or too long a step"
            )

    def _attributes(self) -> State:
        own = {name: value for name, value in vars(self._user).items() if name not in GIVEN}
        try:
            return attributes.encode(own, self.local)
        except attributes.UnsavableError as error:
            raise MethodError(
                f"{self._assigning(error.attribute)} sets self.{error.attribute}, which holds a "
                f"{error.kind} and so cannot be saved; keep only arrays, numbers, and lists or "
                "dicts of them there, and make anything else a method or a class attribute"
            ) from None

    def _assigning(self, name: str) -> str:
        """The line that last assigned an attribute."""
        line = self._user._assigned_at.get(name)
        return str(line or f"the function at {first_line(self.written.round)}")


def adapt(written: object, name: str) -> type[UserMethod]:
    """The method that runs this class, which is refused if it cannot be one."""
    if not (isinstance(written, type) and issubclass(written, Method)):
        instance = ", not an instance; make its settings class attributes"
        more = instance if isinstance(written, Method) else ""
        raise InputError(f'method "{name}" must be a subclass of rcagents.Method{more}')
    if written.round is Method.round:
        raise InputError(f'method "{name}" has no `round`; define round(self)')
    for function in ("__init__", "begin", "round"):
        try:
            inspect.signature(getattr(written, function)).bind(None)
        except TypeError:
            raise InputError(
                f'the {function} of method "{name}" must take only self; '
                "make its settings class attributes"
            ) from None
    return type(written.__name__, (UserMethod,), {"name": name, "written": written})
