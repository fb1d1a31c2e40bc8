"""Localization as a kind of problem: a layout found by search, which the rounds then fit."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer, Stored
from rcagents.core.collectives import Collective, add, total, unnamed
from rcagents.core.errors import InputError
from rcagents.core.site import AUTO, Epoch, Outcome, Plan, Stage
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.files.readers.ranges import read_ranges
from rcagents.methods.positions.method import Placement
from rcagents.problems.base import AgentData
from rcagents.problems.entries import OfEntries, as_records, dealt, no_records
from rcagents.problems.localization import page
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.fixes import movement
from rcagents.problems.localization.data.measurements import Numbering, joined, shown, terms_of
from rcagents.problems.localization.data.records import (
    among,
    dealt_by_link,
    named,
    network_of,
    unusable,
    usable,
    with_times,
)
from rcagents.problems.localization.forms import gram
from rcagents.problems.localization.forms import positions as patches
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.results.answers import answer_of, as_start, points_of_answer
from rcagents.problems.localization.results.conclusion import FINER, Conclusion, evidence
from rcagents.problems.localization.start.normalization import Chart
from rcagents.problems.localization.start.root import Surveyor
from rcagents.problems.localization.start.survey import decided, survey

log = logging.getLogger("rcagents")

_SETTLED = 0.003  # what `moved` falls below


class UntilSettled(Plan):
    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        return None if done else Stage(settle=_SETTLED)


class Localization(OfEntries[State]):
    """Posed in positions, or for the methods on one dense array in their Gram matrix."""

    problem: LocalizationKeys

    def __init__(self, holding: AgentData) -> None:
        super().__init__(holding)
        self.records = holding.records or no_records()
        self.frame = AnchorFrame(holding.problem, holding.options)

    @classmethod
    def read(cls, path: Path, problem: LocalizationKeys, options: ReadOptions) -> tuple[State, str]:
        anchors = AnchorFrame(problem, options).names
        entries, times = read_ranges(path, options, anchors, timed=bool(problem.moving))
        for warning in entries.warnings:
            log.warning("%s", warning)
        return with_times(as_records(entries), times), entries.note

    @classmethod
    def deal(cls, records: State, problem: LocalizationKeys, agents: int) -> list[State]:
        return (dealt_by_link if "when" in records else dealt)(records, agents)

    @classmethod
    def own_network(cls, records: State) -> tuple[dict[str, State], list[tuple[str, str]]]:
        return network_of(records)

    @classmethod
    def cells(cls, method: str, holdings: Sequence[AgentData]) -> int:
        nodes = [named(holding.records or no_records()) for holding in holdings]
        if method in (AUTO, "positions"):
            return 3 * max(map(len, nodes))
        return len(set().union(*nodes)) ** 2

    @classmethod
    def plan(cls, problem: LocalizationKeys) -> Plan:
        return UntilSettled()

    def auto_method(self, facts: State) -> str:
        return "positions" if _in_positions(facts) else "rlc-block"

    def agree(self, epoch: Epoch[State]) -> Collective[State]:
        earlier = epoch.last_facts
        holding, problem = self.holding, self.problem
        in_positions = _in_positions(earlier) if earlier else epoch.method in (AUTO, "positions")
        if problem.moving and not in_positions:
            raise InputError('moving needs the method "positions"; remove name under [method]')
        agents, tests = map(int, (yield from total(np.array([1, holding.test is not None]))))
        start = yield from self._start(earlier)
        if not in_positions:
            found = yield from survey(self.records, self.frame, start, holding.seed, gram.extras)
            return gram.facts_of(found, earlier, problem.radius, agents)
        names = yield from patches.neighbourhood(holding.name, self.records, orphans=bool(earlier))
        extras = (lambda surveyor: {}) if names else Surveyor.links
        found = yield from survey(self.records, self.frame, start, holding.seed, extras)
        return (yield from patches.facts_of(found, names, agents)) | {"tested": bool(tests)}

    def _start(self, earlier: State | None) -> Collective[State | None]:
        """For the first agent, where to start: at the last epoch's end or an earlier result."""
        if earlier and _in_positions(earlier):
            return (yield from patches.last_places(earlier))
        if earlier:
            return gram.last_places(gram.brought_up_to_date(earlier, self.frame))
        own = self.holding.warm_start and as_start(self.holding.warm_start)
        start: State | None = yield from unnamed(
            own, lambda left, right: left or right, spread=False
        )
        return start

    def local(self, facts: State) -> Any:
        if _in_positions(facts):
            return patches.patch_of(facts, self.frame)
        return gram.local_of(facts, self.records, self.problem.range_scale)

    def carry(self, x: Any, earlier: State, facts: State) -> Any:
        return None if _in_positions(facts) else x

    def in_own_units(self, x: Array, facts: State) -> Stored:
        if not _in_positions(facts):
            return x
        chart = Chart(**facts["chart"])
        return chart.outside(x)[:, : chart.columns]

    def assess(self, facts: State, solution: Any) -> Collective[Scalars]:
        form = patches if _in_positions(facts) else gram
        scores: Scalars = form.movement_since_last_look(facts, solution)
        if not (self.holding.test or facts.get("tested")):
            return scores
        facts, found, _ = self._placed(facts, solution)
        everyone = yield from patches.gathered(facts, found.points, spread=True)
        assert everyone is not None
        if self.holding.test:
            errors = self._test_errors(everyone, found.bias, Chart(**facts["chart"]).typical)
            scores |= {"test_count": len(errors), "test_squared_error": float(errors @ errors)}
        return scores

    def _test_errors(self, everyone: dict[str, Array], bias: float, typical: float) -> Array:
        still = [node for node, points in everyone.items() if len(points) == 1]
        cells = among(self.holding.test or no_records(), still)
        cells = cells.where((cells.rows >= 0) & (cells.columns >= 0))
        first, second, lengths = cells.where(usable(cells))
        points = np.array([everyone[node][0] for node in still]).reshape(-1, self.frame.width)
        fitted = (np.linalg.norm(points[first] - points[second], axis=1) + bias) * typical
        errors: Array = fitted - lengths * self.problem.range_scale
        return errors

    def _placed(self, facts: State, solution: Any) -> tuple[State, Placement, list[str]]:
        """Either form's facts and solution as points on a chart, and any caveats."""
        if _in_positions(facts):
            unused = "radius bounds the Gram matrix, so the method positions has no use for it."
            return facts, solution, [unused] if self.problem.radius else []
        facts = gram.brought_up_to_date(facts, self.frame) | {"fixes": {}, "pooled": True}
        points, caveats = gram.points_in(facts, solution, self.frame)
        return facts, Placement(points, facts["bias"]), caveats

    def conclude(self, facts: State, solution: Any) -> Collective[Answer]:
        facts, found, caveats = self._placed(facts, solution)
        chart, fixes, test = Chart(**facts["chart"]), facts["fixes"], self.holding.test
        everyone = yield from patches.gathered(
            facts, found.points, spread=bool(facts.get("tested"))
        )
        terms = terms_of(self.records, fixes, self.problem.range_scale)
        own = evidence(terms, Numbering(facts["nodes"], fixes), chart, found) | unusable(
            self.records
        )
        own["movement"] = movement(self.records, set(fixes))
        scored = len(self._test_errors(everyone, 0.0, 1.0)) if test and everyone else 0
        own["unscored"] = self.count(test) - scored if test else 0
        sums = yield from unnamed(own, add, spread=False)

        def decide(gathered: State) -> State:
            assert everyone is not None
            notes = facts["notes"]
            points = np.concatenate([everyone[node] for node in notes["nodes"]])
            told = Conclusion(
                gathered, Placement(points, found.bias), notes, chart, self.frame
            ).told(sums)
            told["findings"] += caveats
            return told

        told = yield from decided(shown(terms, FINER * chart.levels), joined, decide)
        anchors, encoding = self.frame.known(told["nodes"])[0], self.holding.options.encoding
        return answer_of(
            told, chart.columns, anchors, encoding, None if _in_positions(facts) else solution
        )

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        place = dict(zip(answer.labels["rows"], points_of_answer(answer), strict=True))
        pairs = files.read_pairs(path, ReadOptions(encoding=answer.model["encoding"]), set(place))
        yield "from", "to", "basis", "distance"
        for a, b in pairs:
            if a in place and b in place:
                yield a, b, "fitted", float(np.linalg.norm(place[a] - place[b]))
            else:
                yield a, b, "unknown node", ""

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer)


def _in_positions(facts: State) -> bool:
    return facts.get("form") == "positions"
