"""A long value as ranges of bytes, put together from parts that may overlap, in any order."""

from rcagents.protocol.wire.messages import MOST_RANGES, Part

Range = tuple[int, int]  # the first byte, and one past the last


def first_bytes(ranges: list[Range], count: int) -> list[Range]:
    """As much of the ranges, from the front, as holds `count` bytes."""
    front = []
    for start, end in ranges:
        if (taken := min(end - start, count)) > 0:
            front.append((start, start + taken))
            count -= taken
    return front


class Assembly:
    """A value on its way. It comes in bursts, the first unasked, the others when we ask."""

    def __init__(self, size: int, burst: int) -> None:
        self.size = size
        self._burst = self._burst_end = burst
        self._gaps: list[Range] = [(0, size)]
        self._pieces: dict[int, bytes] = {}
        self.burst_ended = False

    def holds(self, part: Part) -> bool:
        end = part.at + len(part.data)
        return part.of == self.size and not any(a < end and part.at < b for a, b in self._gaps)

    def add(self, part: Part) -> bytes | None:
        """The value, if this part makes it whole."""
        start, end, gaps = part.at, part.at + len(part.data), []
        for a, b in self._gaps:
            low, high = max(a, start), min(b, end)
            if low < high:
                self._pieces[low] = part.data[low - start : high - start]
                gaps += [gap for gap in ((a, low), (high, b)) if gap[0] < gap[1]]
            else:
                gaps.append((a, b))
        self._gaps = gaps
        self.burst_ended |= end == self._burst_end
        return None if gaps else b"".join(self._pieces[at] for at in sorted(self._pieces))

    def next_burst(self) -> list[Range]:
        ranges = first_bytes(self._gaps[:MOST_RANGES], self._burst)
        self._burst_end, self.burst_ended = ranges[-1][1], False
        return ranges
