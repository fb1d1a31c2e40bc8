"""The agents: their graph, where each one's time went, and what befell them."""

from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from rcagents.core.types import State
from rcagents.report.maps import Map, draw_map, layout

_MOST_DRAWN, _MOST_LINKS, _MOST_LISTED = 400, 4000, 1000
# An agent is slow if it computes this many times as long as the median one, and that matters.
_SLOW_RATIO, _SLOW_SHARE, _SLOW_SECONDS = 1.5, 0.1, 0.25

_EVENTS = {
    "injected_drops": "Messages dropped on purpose",
    "injected_duplicates": "Messages doubled on purpose",
    "injected_corruptions": "Messages damaged on purpose",
    "injected_delays": "Messages delayed on purpose",
    "duplicates": "Repeated messages ignored",
    "stale": "Outdated messages ignored",
    "malformed": "Malformed messages ignored",
    "oversize": "Oversize messages ignored",
    "other_run": "Messages of another run ignored",
    "other_version": "Messages of another protocol version ignored",
    "replayed": "Replayed messages ignored",
    "unreadable": "Messages that were altered, unsealed or under an old key, ignored",
    "stranger": "Messages on other topics ignored",
    "recovered": "Lost messages sent again",
    "rollbacks": "Returns to a checkpoint",
    "reconnections": "Reconnections to the broker",
}


class Timing(NamedTuple):
    name: str
    compute: float
    wait: float
    sent: float
    style: str


class SiteRow(NamedTuple):
    name: str
    records: int
    share: str
    warnings: int | str


@dataclass(frozen=True)
class AgentsView:
    graph: Map | None
    timings: list[Timing]  # the longest compute time first; none in an agent's own folder
    longest: float
    slow: tuple[str, float] | None  # the slowest agent, if it is slow, and the median's time
    sites: list[SiteRow]


def describe_agents(summary: State) -> AgentsView:
    names, edges, times = summary["agents"], summary["edges"], summary.get("timings", {})
    compute = {name: spent["compute_seconds"] for name, spent in times.items()}
    usual = median_low(compute.values()) if compute else 0.0
    margin = max((_SLOW_RATIO - 1) * usual, _SLOW_SHARE * summary["seconds"], _SLOW_SECONDS)
    styles = {name: "slow" for name, seconds in compute.items() if seconds > usual + margin}
    styles |= {summary["name"]: "special"} if "name" in summary else {}
    styles |= dict.fromkeys(summary["missing_agents"], "lost")
    timings = [
        Timing(
            name,
            compute[name],
            times[name]["wait_seconds"],
            times[name]["bytes_sent"],
            styles.get(name, ""),
        )
        for name in sorted(compute, key=lambda name: -compute[name])[:_MOST_LISTED]
    ]
    drawable = 1 < len(names) <= _MOST_DRAWN and len(edges) <= _MOST_LINKS
    return AgentsView(
        draw_map(layout(names, edges), edges, styles) if drawable else None,
        timings,
        max((timing.compute + timing.wait for timing in timings), default=0.0) or 1.0,
        (timings[0].name, usual) if timings and timings[0].style == "slow" else None,
        _sites(summary),
    )


def _sites(summary: State) -> list[SiteRow]:
    """An agent's own folder tells of that site alone."""
    records = {name: n for name, n in summary.get("records", {}).items() if n is not None}
    warned, whole = summary.get("warning_counts", {}).get("sites", {}), sum(records.values()) or 1
    if "name" in summary:
        told = "see above" if summary.get("warnings") else 0
        return [SiteRow(name, count, "", told) for name, count in records.items()]
    rows = [
        SiteRow(name, n, f"{n / whole:.0%}", warned.get(name, 0)) for name, n in records.items()
    ]
    return sorted(rows, key=lambda row: not row.warnings)[:_MOST_LISTED]


def describe_events(summary: State) -> dict[str, dict[str, int]]:
    return {
        group: {
            _EVENTS.get(key, key.replace("_", " ").capitalize()): count
            for key, count in summary[group].items()
        }
        for group in ("faults", "recoveries")
        if summary[group]
    }
