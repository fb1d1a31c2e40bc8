"""How agents agree on a layout to start from, and which part of it each of them keeps.

One agent's arithmetic decides, because eigenvectors differ in sign from one machine to the next.
"""

from collections.abc import Callable
from typing import NamedTuple

from rcagents.core.collectives import Collective, broadcast, merge
from rcagents.core.errors import InputError
from rcagents.core.types import Plain, State
from rcagents.core.wording import some
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.fixes import fixes_of, sightings
from rcagents.problems.localization.data.measurements import joined, measurements_of, shown
from rcagents.problems.localization.data.records import named
from rcagents.problems.localization.start.root import ROUGHEST, Root

RANGES = "the ranges of each link, rounded, and their number"


class Survey(NamedTuple):
    told: (
        State  # to all: the normalization, the nodes, their fixes, and the start's points and bias
    )
    measurements: State  # the agent's own
    notes: State | None  # only the first agent has them, for the conclusion


def survey(
    records: State,
    frame: AnchorFrame,
    warm_start: State | None,
    seed: int,
    extras: Callable[[Root], State],
) -> Collective[Survey]:
    """Only the first agent uses `warm_start`, and works out the `extras` that all learn."""
    problem = frame.problem
    tracks = yield from _agreed_fixes(records, frame)
    fixes = {
        node: {key: track[key] for key in ("opens", "moments")} for node, track in tracks.items()
    }
    measurements = measurements_of(records, fixes, problem.factor)
    root, notes = Root(frame, fixes, warm_start, seed), None

    def answer(gathered: State) -> State:
        nonlocal notes
        news = root.answer(gathered, told["levels"])
        if "notes" in news:
            stamps = {node: track["stamps"] for node, track in tracks.items()}
            notes = news.pop("notes") | {"nodes": news["nodes"], "fixes": fixes, "stamps": stamps}
            news |= extras(root)
        return news

    told: State = {"levels": ROUGHEST}
    while "chart" not in told:
        told = yield from decided(shown(measurements, told["levels"]), joined, answer, RANGES)
    return Survey(told | {"fixes": fixes}, measurements, notes)


def decided(
    own: Plain, how: Callable[[Plain, Plain], Plain], decide: Callable[[Plain], State], reveals: str
) -> Collective[State]:
    """What the first agent makes of everyone's values. Its InputError is raised at all."""
    gathered = yield from merge(own, how, reveals, to_all=False)
    news: State | None = None
    if gathered is not None:
        try:
            news = {"decision": decide(gathered)}
        except InputError as error:
            news = {"fault": str(error)}
    told = yield from broadcast(news, "the layout that the first agent finds")
    if "fault" in told:
        raise InputError(told["fault"])
    decision: State = told["decision"]
    return decision


def _by_node(left: State, right: State) -> State:
    return left | {node: left.get(node, []) + seen for node, seen in right.items()}


def _agreed_fixes(records: State, frame: AnchorFrame) -> Collective[dict[str, State]]:
    moving = frame.problem.moving
    if not moving:
        return {}
    listed = set() if moving is True else set(map(str, moving))
    if surveyed := sorted(listed.intersection(frame.names)):
        raise InputError(
            f"{some(surveyed)} cannot be both an anchor and moving; remove one or the other"
        )

    def decide(seen: dict[str, list[State]]) -> State:
        if strangers := sorted(listed - set(seen)):
            raise InputError(
                f"moving lists {some(strangers)}, without any range; check the spelling"
            )
        return {node: fixes_of(seen[node], frame.problem.interval) for node in sorted(seen)}

    moves = listed or set(named(records)) - set(frame.names)
    return (
        yield from decided(
            sightings(records, moves), _by_node, decide, "when each moving node was heard"
        )
    )
