"""The embedded broker: amqtt, in a child process that ends when its parent does."""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

from rcagents.core.errors import RunError


class EmbeddedBroker:
    """Starts the child at once, so that it gets ready while the caller does other work."""

    def __init__(self) -> None:
        # -P: a file in the user's folder must not shadow one of our imports.
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent, which needs the broker to stop well
        )

    def url(self) -> str:
        """Waits until the broker listens. Call it once."""
        assert self._child.stdout is not None
        port = self._child.stdout.readline().strip()
        if not port.isdigit():
            raise RunError("the embedded broker did not start; give another with --broker")
        return f"mqtt://127.0.0.1:{int(port)}"

    def __enter__(self) -> "EmbeddedBroker":
        return self

    def __exit__(self, *_: object) -> None:
        with self._child:
            self._child.kill()


async def serve(host: str, port: int, ready: Callable[[int], None]) -> None:
    """Run the broker until cancelled. With port 0, `ready` learns the free port it was given."""
    from amqtt.errors import BrokerError

    from rcagents.runtime.mqtt.routing import IndexedBroker

    for noisy in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL + 1)
    bind = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    broker = IndexedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": bind}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise RunError(f"cannot listen on {bind}: {error.__cause__ or error}") from None
    ready(broker._servers["default"].instance.sockets[0].getsockname()[1])
    await asyncio.get_running_loop().create_future()


def exit_with_parent() -> None:
    """End this process as soon as its standard input closes, which even `kill -9` brings about."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 4096):
            pass
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    from rcagents.runtime.loop import run

    exit_with_parent()
    run(serve("127.0.0.1", 0, lambda port: print(port, flush=True)))
