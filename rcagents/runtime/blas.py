"""One BLAS thread: with more, the order of additions, and so the last bits, would vary."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OMP_NUM_THREADS",
)

_lock = threading.Lock()
_users = 0
_limit: Any = None


def claim_process() -> None:
    """For our own processes, before numpy is imported. Child processes inherit it."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    # Or else glibc keeps a heap for each of a worker's threads, and each grows to its own peak.
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")


@contextmanager
def one_thread() -> Iterator[None]:
    """For a user's process, which gets its own setting back when the last run in it ends."""
    global _users, _limit
    from threadpoolctl import threadpool_limits

    if os.environ.get(_VARIABLES[0]) != "1":
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the limit to cover it)
    with _lock:
        if _users == 0:
            _limit = threadpool_limits(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.restore_original_limits()
