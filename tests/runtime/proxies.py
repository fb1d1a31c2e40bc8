"""Proxies on loopback that make a good broker look like a distant or a strict one."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

PUBLISH, SUBSCRIBE, DISCONNECT = 3, 8, 14


class Proxy:
    """Passes so many bytes a second each way on each connection, and buffers without limit."""

    def __init__(self, port, up=None, down=None):
        self._port, self._speeds = port, {"up": up, "down": down}
        self.carried = Counter()
        self.connections = 0
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connected, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def upstream(self, reader):
        """The bytes to pass on to the broker."""
        async for data in self._chunks(reader):
            yield data

    async def _chunks(self, reader):
        while data := await reader.read(2**16):
            yield data

    async def _connected(self, reader, writer):
        self.connections += 1
        self._tasks.add(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(
                self._carry("up", self.upstream(reader), far_writer),
                self._carry("down", self._chunks(far_reader), writer),
            )

    async def _carry(self, way, source, writer):
        buffer, speed = asyncio.Queue(), self._speeds[way]

        async def fill():
            with suppress(ConnectionError, asyncio.IncompleteReadError):
                async for data in source:
                    self.carried[way] += len(data)
                    buffer.put_nowait((time.monotonic(), data))
            buffer.put_nowait(None)

        filling, free_at = asyncio.create_task(fill()), 0.0
        try:
            while (item := await buffer.get()) and not writer.is_closing():
                came_at, data = item
                step = speed // 50 if speed else len(data)
                for start in range(0, len(data), step):
                    piece = data[start : start + step]
                    if speed:
                        free_at = max(free_at, came_at) + len(piece) / speed
                        await asyncio.sleep(free_at - time.monotonic())
                    if not writer.is_closing():
                        writer.write(piece)
        finally:
            filling.cancel()
            writer.close()


class StrictProxy(Proxy):
    """Reads the clients' packets. It hangs up on one that `forbids` or past a quota, but only
    discards the publishes past `per_second`, as AWS IoT does."""

    def __init__(self, port, forbids=lambda kind, body: False, subscriptions=None, per_second=None):
        super().__init__(port)
        self._forbids, self._subscriptions, self._per_second = forbids, subscriptions, per_second
        self.kinds = Counter()

    async def upstream(self, reader):
        subscriptions, publishes = 0, Counter()
        while True:
            head, length = await reader.readexactly(1), 0
            while len(head) == 1 or head[-1] & 128:
                head += await reader.readexactly(1)
                length += (head[-1] & 127) << 7 * (len(head) - 2)
            kind, body = head[0] >> 4, await reader.readexactly(length)
            self.kinds[kind] += 1
            subscriptions += body.count(b"rcagents/") * (kind == SUBSCRIBE)
            if self._forbids(kind, body) or subscriptions > (self._subscriptions or subscriptions):
                return
            publishes[second := int(time.monotonic())] += kind == PUBLISH
            if kind != PUBLISH or publishes[second] <= (self._per_second or publishes[second]):
                yield head + body
