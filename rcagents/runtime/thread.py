"""One thread for a process's long computations, so that its heartbeats go on meanwhile."""

import queue
import threading
from collections.abc import Callable


class ComputeThread:
    """Unlike an executor's, it never holds up the process's exit.

    With only one, agents that share a user's object never call it at the same time, and only one
    agent's temporary arrays exist at once.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def submit(self, job: Callable[[], None]) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, name="rcagents", daemon=True)
            self._thread.start()
        self._jobs.put(job)

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
            del job  # with it, the arrays that it holds
