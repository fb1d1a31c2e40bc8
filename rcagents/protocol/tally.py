"""The run's counts of time, traffic and faults. They are reported, and never decide anything."""

from collections import Counter

from rcagents.core.types import Scalars, State

_PER_AGENT = ("compute_seconds", "wait_seconds", "bytes_sent")


class Tally:
    """Agents count from the start of each term; this adds the terms up."""

    def __init__(self, agents: int, saved: State | None) -> None:
        self._before: list[Scalars] = saved["agents"] if saved else [{} for _ in range(agents)]
        self._now: dict[int, Scalars] = {}
        self.own: Counter[str] = Counter(saved["own"] if saved else {})

    def update(self, agent: int, counts: Scalars) -> None:
        self._now[agent] = counts

    def close_term(self) -> None:
        self._before, self._now = self._per_agent(), {}

    def state(self) -> State:
        return {"agents": self._per_agent(), "own": dict(self.own)}

    def bytes_sent(self) -> int:
        parts = (*self._before, *self._now.values())
        return int(sum(counts.get("bytes_sent", 0) for counts in parts))

    def timings(self) -> list[Scalars]:
        return [{key: counts.get(key, 0.0) for key in _PER_AGENT} for counts in self._per_agent()]

    def events(self, coordinator: Scalars) -> dict[str, int]:
        events: Counter[str] = Counter()
        for counts in [
            *self._per_agent(),
            {key: float(n) for key, n in self.own.items()},
            coordinator,
        ]:
            events.update({key: int(n) for key, n in counts.items() if key not in _PER_AGENT})
        return dict(sorted((+events).items()))

    def _per_agent(self) -> list[Scalars]:
        merged = [dict(counts) for counts in self._before]
        for agent, counts in self._now.items():
            for key, value in counts.items():
                merged[agent][key] = merged[agent].get(key, 0.0) + value
        return merged
