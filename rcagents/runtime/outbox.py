"""Back-pressure: a connection gets only as much as the broker has shown that it can take.

Buffers on the way hide a slow link from the socket, so the broker itself confirms each batch, and
at most two are on their way. The rest waits here, where a heartbeat can overtake it.
"""

import math
from collections import deque
from collections.abc import Callable

from rcagents.protocol.liveness import SMALLEST_PART, Line
from rcagents.protocol.machine import Send, Stream
from rcagents.runtime.transport import Transport

_MOST_BYTES = 2**22
_MOST_PACKETS = 400  # two batches may come back to us, and Mosquitto queues 1,000 at most
# At first we trust a link with what passes within a quarter of the timeout at this speed.
_FIRST_BYTES_PER_SECOND = 1000
_LONGEST_TIMEOUT = 60.0  # a longer one would only make for longer queues


class Outbox:
    def __init__(
        self, transport: Transport, line: Line, timeout: float, clock: Callable[[], float]
    ) -> None:
        self._transport = transport
        self._line = line
        self._clock = clock
        timeout = min(timeout, _LONGEST_TIMEOUT)
        self._target = timeout / 10  # seconds that a batch may spend in queues
        self._first_room = line.room = max(
            SMALLEST_PART, int(_FIRST_BYTES_PER_SECOND * timeout / 4)
        )
        self._waiting: deque[Send | Stream] = deque()
        self._open = False
        self._begin()

    def _begin(self) -> None:
        self._waiting.clear()
        self._bytes = self._packets = 0  # of the batch that is being filled
        self._unconfirmed = 0  # bytes of the batch before
        self._asked_at = self._full_since = math.inf
        self._fastest, self._delay = math.inf, 0.0
        self._line.behind = self._line.slow = False

    def connection(self, online: bool) -> None:
        """Drops what waits: the receivers will say what they lack."""
        if self._open and not online:  # perhaps the link has turned slow, and seemed dead
            self._line.room = max(SMALLEST_PART, min(self._line.room // 2, self._first_room))
        self._open = online
        self._begin()
        if online:
            self._ask()

    def put(self, item: Send | Stream) -> None:
        if not self._open:
            return
        if isinstance(item, Send) and item.urgent:
            self._send(item)
            return
        self._waiting.append(item)
        self._drain()

    def beat(self, seconds: float) -> None:
        """Called this often, to bring the line's state up to date."""
        held_up = self._clock() - min(self._asked_at, self._full_since)
        self._line.behind = held_up > 0.9 * seconds
        self._line.slow = self._line.behind or self._delay > seconds / 4
        if self._open and self._asked_at == math.inf:
            self._ask()

    def last_words(self) -> None:
        """Before leaving: send the short messages that wait, without regard to room."""
        for item in self._waiting:
            if isinstance(item, Send):
                self._send(item)
        self._waiting.clear()
        self._open = False

    def _drain(self) -> None:
        waiting, line = self._waiting, self._line
        while True:
            filled = max(self._bytes / line.room, self._packets / _MOST_PACKETS)
            if filled >= 0.5 and self._asked_at == math.inf:
                self._ask()
            elif not waiting:
                self._full_since = math.inf
                return
            elif filled >= 1:
                line.note_work(now := self._clock())
                self._full_since = min(self._full_since, now)
                return
            elif isinstance(item := waiting[0], Send):
                self._send(item)
                waiting.popleft()
            elif part := next(item.parts, None):
                self._send(part)
            else:
                waiting.popleft()

    def _send(self, send: Send) -> None:
        self._transport.send(send.topic, send.payload)
        self._bytes += len(send.payload) + len(send.topic)
        self._packets += 1

    def _ask(self) -> None:
        self._asked_at, self._unconfirmed = self._clock(), self._bytes
        self._bytes = self._packets = 0
        self._transport.confirm(self._confirmed)

    def _confirmed(self) -> None:
        if self._asked_at == math.inf:
            return  # of an earlier connection
        seconds, self._asked_at = self._clock() - self._asked_at, math.inf
        # A long way is not a narrow one: only the time spent in queues counts.
        self._fastest = min(self._fastest, seconds)
        self._delay, room = seconds - self._fastest, self._line.room
        if self._delay > self._target:
            self._line.room = max(room // 2, SMALLEST_PART)
        elif self._delay < self._target / 3 and 2 * self._unconfirmed >= room:
            self._line.room = min(2 * room, _MOST_BYTES)
        self._drain()
