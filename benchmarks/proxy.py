"""A slow link: a TCP proxy on loopback that holds all bytes back, in both directions.

Prints its port, and runs until its standard input closes.
"""

import json
import queue
import socket
import sys
import threading
import time
from contextlib import suppress


def _carry(source: socket.socket, sink: socket.socket, delay: float) -> None:
    # Threads, since an event loop rounds its timers to milliseconds.
    line: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

    def deliver() -> None:
        with suppress(OSError):
            for due, data in iter(line.get, (0.0, b"")):
                time.sleep(max(due - time.monotonic(), 0))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    threading.Thread(target=deliver, daemon=True).start()
    with suppress(OSError):
        while data := source.recv(2**16):
            line.put((time.monotonic() + delay, data))
    line.put((0.0, b""))


def _serve(listener: socket.socket, port: int, delay: float) -> None:
    while True:
        ends = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
        for source, sink in (ends, ends[::-1]):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_carry, args=(source, sink, delay), daemon=True).start()


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    orders = json.loads(sys.argv[1])
    threading.Thread(target=_serve, args=(listener,), kwargs=orders, daemon=True).start()
    print(listener.getsockname()[1], flush=True)
    sys.stdin.read()
