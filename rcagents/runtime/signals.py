"""Ctrl-C and SIGTERM as events on the running loop."""

import asyncio
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def on_stop_signal(handler: Callable[[bool], None]) -> Iterator[None]:
    """Call `handler` for each signal, with whether there has been one before."""
    loop, seen = asyncio.get_running_loop(), False

    def on_signal(*_: object) -> None:
        nonlocal seen
        loop.call_soon_threadsafe(handler, seen)
        seen = True

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
