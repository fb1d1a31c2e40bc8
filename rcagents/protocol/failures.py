"""Words for what went wrong in an agent's computation."""

import errno
import traceback

from rcagents.core.errors import InputError, MethodError, RunError
from rcagents.methods.base import NotFiniteError
from rcagents.protocol.privacy.policy import Refusal

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def explain(
    error: BaseException, who: str, round_: int | None, runs_user_code: bool
) -> tuple[int, str, BaseException]:
    """The exit status, a reason free of data for the coordinator, and the user's error."""
    if isinstance(error, Refusal):
        return 2, f"refuses: {error}"[:500], error
    if isinstance(error, InputError):
        return 2, "refused its input; its log says why", error
    when = f"in round {round_}" if round_ else "before round 1"
    if isinstance(error, NotFiniteError):
        reason = f"met a value that is not a number {when}"
        return 3, reason, RunError(f"{who} {reason}: {error}")
    if isinstance(error, MethodError):
        reason = f"met a mistake in the method {when}"
        mistake = RunError(f"{who} {reason}: {error}")
        mistake.__cause__ = error.__cause__
        return 3, reason, mistake
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        reason = f"has no room on its disk {when}"
        return 3, reason, RunError(f"{who} {reason}; free some, and start it again")
    reason = f"failed {when} with {type(error).__name__[:100]}"
    if isinstance(error, OSError | MemoryError) and not runs_user_code:
        return 3, reason, RunError(f"{who} {reason}: {error}")
    trace = "".join(traceback.format_exception(error)).rstrip()
    wrapped = RunError(f"{who} {reason}: {error}\n{trace}")
    wrapped.__cause__ = error
    return 3, reason, wrapped
