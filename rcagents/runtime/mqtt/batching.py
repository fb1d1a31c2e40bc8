"""A socket for paho that makes one system call for many packets.

Left alone, paho reads a packet in three or four calls, and wakes the broker for each one it writes.
"""

import asyncio
import socket
import ssl
from contextlib import suppress

from rcagents.runtime.mqtt.web import READ_BYTES, WebSocket

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_WAKING_SECONDS = 0.002  # by then, a broker has taken in what it is to pass on


class BatchingSocket:
    """Wraps a connected socket that does not block. `send` always takes everything."""

    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock
        self._loop = asyncio.get_running_loop()
        self._incoming, self._taken = b"", 0
        self._may_read = True
        self._outgoing = bytearray()
        self._stalled = False
        self.reads = 0  # that brought bytes, if only of a packet's beginning

    def fileno(self) -> int:
        return self._sock.fileno()

    def recv(self, size: int) -> bytes:
        if self._taken == len(self._incoming):
            if not self._may_read:
                raise BlockingIOError
            self._incoming, self._taken = self._sock.recv(max(size, READ_BYTES)), 0
            self._may_read = False
            self.reads += 1
        data = self._incoming[self._taken : self._taken + size]
        self._taken += len(data)
        return data

    def pending(self) -> int:
        """aiomqtt reads on until this is zero. Only then do we read, so a flood starves nobody."""
        left = len(self._incoming) - self._taken
        self._may_read = not left
        return left

    def send(self, data: bytes) -> int:
        if not self._outgoing:
            self._loop.call_soon(self._flush)
        self._outgoing += data
        return len(data)

    def close(self) -> None:
        """paho is done with it. `finish` may follow, and `abandon` must."""

    async def finish(self) -> None:
        """Send what is left, end TLS, and read on until the other side closes.

        A socket that is closed with bytes unread resets the connection, and that loses last words.
        """
        self._flush()
        while self._outgoing:
            await asyncio.sleep(0.01)
        self._sock = getattr(self._sock, "raw", self._sock)  # under a WebSocket
        if isinstance(self._sock, ssl.SSLSocket):
            with suppress(OSError):  # it has sent its notice, and would wait for the answer
                self._sock.unwrap()
            self._sock = socket.socket(fileno=self._sock.detach())
            self._sock.setblocking(False)
        while await self._loop.sock_recv(self._sock, READ_BYTES):
            pass

    def abandon(self) -> None:
        self._outgoing.clear()
        self._wait_for_room(False)
        self._sock.close()

    def _flush(self) -> None:
        try:
            while self._outgoing:
                del self._outgoing[: self._sock.send(self._outgoing)]
        except _WOULD_BLOCK:
            pass
        except OSError:  # the next read, or the silence, shows that the connection is broken
            self._outgoing.clear()
        self._wait_for_room(bool(self._outgoing))
        if isinstance(self._sock, WebSocket):
            self._loop.call_later(_WAKING_SECONDS, self._sock.wake)

    def _wait_for_room(self, stalled: bool) -> None:
        if stalled and not self._stalled:
            self._loop.add_writer(self.fileno(), self._flush)
        elif self._stalled and not stalled:
            self._loop.remove_writer(self.fileno())
        self._stalled = stalled
