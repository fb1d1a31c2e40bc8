"""Carries out what a user's `begin` or `round` yields, and explains the usual mistakes."""

import inspect
import traceback
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from rcagents.core.collectives import Collective, Exchange, total
from rcagents.core.errors import MethodError
from rcagents.core.types import Plain
from rcagents.methods.user.method import Method, Request, SourceLine

_WINDOW_END = "end"
_REVEALS = "whatever a method of your own sends"


def follow(method: Method, step: Callable[[], Any], k: int) -> Collective[None]:
    """Run one step of the method: round `k`, or `begin` as round 0."""
    script = _guarded(method, step)
    if inspect.iscoroutine(script):
        script.close()
        raise MethodError(f"{first_line(step)} defines an async function; use def and yield")
    result = script
    if isinstance(script, Generator):
        result = _guarded(method, _resume, script, None)
        while isinstance(result, Request) and inspect.getgeneratorstate(script) != "GEN_CLOSED":
            if result in method._unyielded:
                method._unyielded.remove(result)
            result = _guarded(method, _resume, script, (yield from _carry_out(result, k)))
    _require_all_yielded(method)
    if result is not None:
        raise MethodError(
            f"the function at {first_line(step)} returns a value, which nothing reads; "
            "assign the new iterate to self.x"
        )


def exchange_at_window_end(value: Plain, k: int) -> Collective[list[Plain]]:
    """An exchange of our own, which also shows that no neighbour is left waiting."""
    return (yield from _exchange([k, _WINDOW_END, None], value, None))


def first_line(function: Callable[..., Any]) -> SourceLine:
    code = inspect.unwrap(function).__code__
    return SourceLine(code.co_filename, code.co_firstlineno)


def _resume(script: Generator[Any, Any, Any], answer: Any) -> Any:
    """The next request, or at the end what is returned."""
    try:
        yielded = script.send(answer)
    except StopIteration as stop:
        return stop.value
    if not isinstance(yielded, Request):
        line = SourceLine.of(script.gi_frame)  # type: ignore[attr-defined]
        what = "self.exchange(…) or self.total(…)"
        if isinstance(yielded, Generator):
            what = "from a function that yields, with `yield from`"
        raise MethodError(f"{line} yields a {type(yielded).__name__}; yield {what}")
    return yielded


def _guarded(method: Method, call: Callable[..., Any], *arguments: Any) -> Any:
    """Call the user's code. An exception that follows from a known mistake becomes that mistake."""
    try:
        return call(*arguments)
    except MethodError:
        raise
    except Exception as error:
        _require_all_yielded(method)
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        line = SourceLine.of(frames[-1])
        if isinstance(error, ValueError) and "read-only" in str(error):
            raise MethodError(
                f"{line} writes to a read-only array, such as one that a neighbour sent; "
                "change a copy of it"
            ) from None
        if isinstance(error, TypeError) and "'generator'" in str(error):
            error.add_note("A function of yours that yields must be called with `yield from`.")
        raise


def _require_all_yielded(method: Method) -> None:
    for request in method._unyielded:
        raise MethodError(
            f"{request.line} calls {request.verb} without `yield`; "
            f"write `answer = yield self.{request.verb}(…)`"
        ) from None


def _carry_out(request: Request, k: int) -> Collective[Any]:
    value = _as_plain(request.value, request)
    if request.verb == "exchange":
        return (yield from _exchange([k, request.verb, None], value, request.line))
    # Agents that disagree about a sum would wait for each other for ever, so they compare first.
    yield from _exchange([k, request.verb, _shapes(value)], None, request.line)
    return _as_lists((yield from total(_as_dicts(value), _REVEALS)))


def _exchange(purpose: Plain, value: Plain, line: SourceLine | None) -> Collective[list[Plain]]:
    heard = yield Exchange([purpose, line and line.number, value], _parse, _REVEALS)
    for theirs, their_line, _ in heard:
        if theirs != purpose:
            raise MethodError(
                f"the agents yield different things: this one {_doing(purpose, line)}, and a "
                f"neighbour {_doing(theirs, their_line and f'line {their_line}')}; all must yield "
                "the same requests in the same order"
            )
    return [their_value for _, _, their_value in heard]


def _doing(purpose: Plain, line: object) -> str:
    k, verb, shapes = purpose
    step = f"round {k}" if k else "begin"
    if verb == _WINDOW_END:
        return f"has finished {step}"
    return f"yields {verb}{f' of {shapes}' if shapes else ''} at {line} in {step}"


def _parse(message: Plain) -> Plain:
    match message:
        case [[int(), str(), _], int() | None, _]:
            return message
    raise ValueError("not a message of a user's method")


def _as_plain(value: Any, request: Request) -> Plain:
    if isinstance(value, list | tuple):
        return [_as_plain(item, request) for item in value]
    where = f"{request.line} gives {request.verb}"
    numeric = isinstance(value, np.ndarray | np.generic | int | float)
    if not numeric or np.asarray(value).dtype.kind not in "biuf":
        raise MethodError(
            f"{where} a {type(value).__name__}; give it real arrays, numbers, or a list of them"
        )
    if np.isnan(value).any():
        raise MethodError(f"{where} a value that holds NaN; look for 0/0, or too long a step")
    if isinstance(value, np.ndarray):
        # The root of a sum must add the same types that the wire brings it.
        return np.asarray(value, np.float64 if value.dtype.kind == "f" else np.int64)
    return value.item() if isinstance(value, np.generic) else value


def _shapes(value: Plain) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shapes, value))}]"
    return f"shape {value.shape}" if np.ndim(value) else "a number"


def _as_dicts(value: Plain) -> Plain:
    """Lists as dicts by position, which `total` adds up entry by entry."""
    if isinstance(value, list):
        return {str(index): _as_dicts(item) for index, item in enumerate(value)}
    return value


def _as_lists(value: Plain) -> Plain:
    """The inverse of `_as_dicts`, with arrays that the user may write to."""
    if isinstance(value, dict):
        return [_as_lists(value[str(index)]) for index in range(len(value))]
    return value.copy() if isinstance(value, np.ndarray) else value
