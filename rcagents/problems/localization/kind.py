"""Localization as a kind of problem: a layout found by search, which the rounds then fit."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer, Stored
from rcagents.core.collectives import Collective, add, broadcast, merge, total
from rcagents.core.errors import InputError
from rcagents.core.plain import from_plain
from rcagents.core.site import AUTO, WARM_START, Epoch, Outcome, Plan, Stage
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.files.readers.ranges import read_ranges
from rcagents.methods.positions.method import Placement
from rcagents.problems.base import AgentData
from rcagents.problems.entries import OfEntries, as_records, dealt, no_records
from rcagents.problems.localization import page
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.fixes import movement
from rcagents.problems.localization.data.measurements import (
    Numbering,
    joined,
    measurements_of,
    shown,
)
from rcagents.problems.localization.data.records import (
    among,
    dealt_by_link,
    named,
    network_of,
    unusable,
    usable,
    with_times,
)
from rcagents.problems.localization.facts import GramFacts, LayoutFacts, PositionFacts
from rcagents.problems.localization.forms import gram, positions
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.results.answers import answer_of, as_start, points_of_answer
from rcagents.problems.localization.results.conclusion import FINER, Conclusion, evidence
from rcagents.problems.localization.start.normalization import Normalization
from rcagents.problems.localization.start.root import Root
from rcagents.problems.localization.start.survey import RANGES, decided, survey

log = logging.getLogger("rcagents")

_SETTLED = 0.003  # what `moved` falls below


class UntilSettled(Plan):
    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        return None if done else Stage(settle=_SETTLED)


class Localization(OfEntries[LayoutFacts]):
    """Posed in positions, or for the methods on one dense array in their Gram matrix."""

    problem: LocalizationKeys

    def __init__(self, data: AgentData) -> None:
        super().__init__(data)
        self.records = data.records or no_records()
        self.frame = AnchorFrame(data.problem, data.options)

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
    def cells(cls, method: str, agents: Sequence[AgentData]) -> int:
        nodes = [named(data.records or no_records()) for data in agents]
        if method in (AUTO, "positions"):
            return 3 * max(map(len, nodes))
        return len(set().union(*nodes)) ** 2

    @classmethod
    def plan(cls, problem: LocalizationKeys) -> Plan:
        return UntilSettled()

    def restored_facts(self, stored: State) -> LayoutFacts:
        if stored.get("form") == "positions":
            return from_plain(PositionFacts, stored)
        return from_plain(GramFacts, gram.brought_up_to_date(stored, self.frame))

    def auto_method(self, facts: LayoutFacts) -> str:
        return "positions" if isinstance(facts, PositionFacts) else "rlc-block"

    def agree(self, epoch: Epoch[LayoutFacts]) -> Collective[LayoutFacts]:
        last = epoch.last_facts
        data, problem = self.data, self.problem
        in_positions = (
            isinstance(last, PositionFacts) if last else epoch.method in (AUTO, "positions")
        )
        if (problem.moving or problem.calibrates) and not in_positions:
            key = "moving" if problem.moving else "fitting delays or a scale"
            raise InputError(f'{key} needs the method "positions"; remove name under [method]')
        counts = yield from total(np.array([1, data.test is not None]), "who has a test file")
        agents, tests = map(int, counts)
        start = yield from self._start(last)
        if not in_positions:
            found = yield from survey(self.records, self.frame, start, data.seed, gram.extras)
            assert last is None or isinstance(last, GramFacts)
            return gram.facts_of(found, last, problem.radius, agents)
        names = yield from positions.neighbourhood(data.name, self.records, orphans=bool(last))
        extras = (lambda root: {}) if names else Root.links
        found = yield from survey(self.records, self.frame, start, data.seed, extras)
        return replace((yield from positions.facts_of(found, names, agents)), tested=bool(tests))

    def _start(self, last: LayoutFacts | None) -> Collective[State | None]:
        """For the first agent, where to start: at the last epoch's end or an earlier result."""
        if isinstance(last, PositionFacts):
            return (yield from positions.last_places(last))
        if isinstance(last, GramFacts):
            return gram.last_places(last)
        own = self.data.warm_start and as_start(self.data.warm_start)
        start: State | None = yield from broadcast(own or None, WARM_START, to_all=False)
        return start

    def local(self, facts: LayoutFacts) -> Any:
        if isinstance(facts, PositionFacts):
            return positions.patch_of(facts, self.frame)
        assert isinstance(facts, GramFacts)
        return gram.local_of(facts, self.records, self.problem.factor)

    def carry(self, x: Any, last_facts: LayoutFacts, facts: LayoutFacts) -> Any:
        return None if isinstance(facts, PositionFacts) else x

    def in_own_units(self, x: Array, facts: LayoutFacts) -> Stored:
        if not isinstance(facts, PositionFacts):
            return x
        normalization = facts.normalization
        return normalization.outside(x)[:, : normalization.columns]

    def assess(self, facts: LayoutFacts, solution: Any) -> Collective[Scalars]:
        form: Any = positions if isinstance(facts, PositionFacts) else gram
        scores: Scalars = form.movement_since_last_look(facts, solution)
        if not (self.data.test or facts.tested):
            return scores
        found, _ = self._placed(facts, solution)
        everyone = yield from positions.gathered(facts, found.points, to_all=True)
        assert everyone is not None
        if self.data.test:
            errors = self._test_errors(everyone, found.bias, facts.normalization)
            scores |= {"test_count": len(errors), "test_squared_error": float(errors @ errors)}
        return scores

    def _test_errors(
        self, everyone: dict[str, Array], bias: float, normalization: Normalization
    ) -> Array:
        still = [node for node, points in everyone.items() if len(points) == 1]
        cells = among(self.data.test or no_records(), still)
        cells = cells.where((cells.rows >= 0) & (cells.columns >= 0))
        first, second, lengths = cells.where(usable(cells))
        points = np.array([everyone[node][0] for node in still]).reshape(-1, self.frame.width)
        fitted = np.linalg.norm(points[first] - points[second], axis=1) + bias
        measurements = {"labels": still, "ends": np.column_stack([first, second])}
        measured = normalization.lengths(measurements | {"lengths": lengths * self.problem.factor})
        errors: Array = (fitted - measured) * normalization.typical
        return errors

    def _placed(self, facts: LayoutFacts, solution: Any) -> tuple[Placement, list[str]]:
        """Either form's solution as normalized points, and any caveats."""
        if isinstance(facts, PositionFacts):
            unused = "radius bounds the Gram matrix, so the method positions has no use for it."
            return solution, [unused] if self.problem.radius else []
        assert isinstance(facts, GramFacts)
        points, caveats = gram.points_in(facts, solution, self.frame)
        return Placement(points, facts.bias), caveats

    def conclude(self, facts: LayoutFacts, solution: Any) -> Collective[Answer]:
        found, caveats = self._placed(facts, solution)
        normalization, fixes, test = facts.normalization, facts.fixes, self.data.test
        everyone = yield from positions.gathered(facts, found.points, to_all=facts.tested)
        measurements = measurements_of(self.records, fixes, self.problem.factor)
        own = evidence(
            measurements, Numbering(facts.nodes, fixes), normalization, found
        ) | unusable(self.records)
        own["movement"] = movement(self.records, set(fixes))
        scored = len(self._test_errors(everyone, 0.0, normalization)) if test and everyone else 0
        own["unscored"] = self.count(test) - scored if test else 0
        sums = yield from merge(own, add, "how well each node's ranges fit", to_all=False)

        def decide(gathered: State) -> State:
            notes = facts.notes
            assert everyone is not None and notes is not None
            points = np.concatenate([everyone[node] for node in notes["nodes"]])
            told = Conclusion(
                gathered, Placement(points, found.bias), notes, normalization, self.frame
            ).told(sums)
            told["findings"] += caveats
            return told

        told = yield from decided(
            shown(measurements, FINER * normalization.levels), joined, decide, RANGES
        )
        anchors, encoding = self.frame.known(told["nodes"])[0], self.data.options.encoding
        return answer_of(
            told,
            normalization.columns,
            anchors,
            encoding,
            None if isinstance(facts, PositionFacts) else solution,
            self.frame.earth,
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
