"""Localization as a kind of problem: a robust layout, then rounds on the Gram matrix near it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.local import Local
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.talk import Combine, Talk, add, from_first, total
from rcagents.core.types import Array, Scalars, State
from rcagents.files.options import ReadOptions
from rcagents.problems.base import Holding
from rcagents.problems.entries import Cells, OfEntries, no_records
from rcagents.problems.labels import all_labels
from rcagents.problems.localization import diagnostics, page
from rcagents.problems.localization.anchors import AnchorFrame
from rcagents.problems.localization.geometry import (
    apart,
    between,
    moved_onto,
    off_the_span,
    points_of,
)
from rcagents.problems.localization.keys import LocalizationKeys
from rcagents.problems.localization.loss import GramMisfit
from rcagents.problems.localization.records import (
    among,
    named,
    network_of,
    ranged,
    unusable,
    usable,
)
from rcagents.problems.localization.survey import own_ranges, survey, typical_range
from rcagents.sets import BoundedTracePSD

# In scales of the robust loss; a scale is about 2.4 times the noise.
_SETTLED = 0.003  # between two looks at the solution
_STRAYED = 0.25  # from the layout

# A few nodes reach the tolerance soon after their positions stand still, so they get time for it.
_FEW_NODES = 16
_PATIENCE = 20  # looks at the solution

_SHORTEST = 0.25  # in typical ranges
_ROOM = 1.25  # the derived radius, in traces of the layout's Gram matrix


class UntilSettled(Plan):
    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        return None if done else Stage(settle=_SETTLED)


class Localization(OfEntries):
    """The iterate is the Gram matrix of the positions, in the user's units."""

    problem: LocalizationKeys

    def __init__(self, holding: Holding) -> None:
        super().__init__(holding)
        self.records = holding.records or no_records()
        self.frame = AnchorFrame(holding)

    @classmethod
    def own_network(cls, records: State) -> tuple[dict[str, State], list[tuple[str, str]]]:
        return network_of(records)

    @classmethod
    def cells(cls, shares: Sequence[State]) -> int:
        return len({node for share in shares for node in named(share)}) ** 2

    @classmethod
    def plan(cls, problem: LocalizationKeys) -> Plan:
        return UntilSettled()

    def agree(self, terms: Scalars, earlier: State | None, solution: Array | None) -> Talk[State]:
        facts = earlier or (yield from self._first_facts())
        facts = facts | (yield from survey(self._cells(facts), facts, self.holding.seed))
        # The iterates carry over, so the domain must not shrink.
        derived = max(_ROOM * float((facts["layout"] ** 2).sum()), facts.get("radius", 0.0))
        return facts | {
            "radius": self.problem.radius or derived,
            "agents": (yield from total(1)),
            "last_seen": facts["layout"],
            "patience": _PATIENCE if len(facts["nodes"]) <= _FEW_NODES else 0,
        }

    def local(self, facts: State) -> Local:
        cells, layout, typical = self._cells(facts), facts["layout"], facts["typical"]
        ranges = own_ranges(cells, facts)
        cells = cells._replace(values=ranges.lengths * typical)
        weights = ranges.weights(ranges.errors(layout / typical), facts["scale"])
        # Extra dimensions would absorb the noise and fold the network. They gain at a rate that
        # grows with the noise and the root of the degree; this charges them more.
        charge = 2 * facts["scale"] * np.sqrt(2 * len(facts["links"]) / len(layout))
        penalty = off_the_span(layout) * (charge / facts["agents"])
        gram, sound = layout @ layout.T, weights > 0
        return Local(
            GramMisfit(cells.where(sound), weights[sound], penalty, _SHORTEST * typical),
            BoundedTracePSD(len(layout), facts["radius"]),
            start=gram * min(1.0, facts["radius"] / gram.trace()),
        )

    def assess(self, facts: State, solution: Array) -> Talk[Scalars]:
        yield from ()
        scores: Scalars = {}
        if facts["leads"]:
            points = points_of(solution, facts["dimensions"])
            if facts["patience"] <= 0:
                scores["moved"] = _scales_apart(points, facts["last_seen"], facts)
            facts |= {"last_seen": points, "patience": facts["patience"] - 1}
        if self.holding.test:
            test = self._cells(facts, self.holding.test)
            errors = between(_positions(facts, solution)[0], test.rows, test.columns) - test.values
            scores |= {"test_count": len(errors), "test_squared_error": float(errors @ errors)}
        return scores

    def conclude(self, facts: State, solution: Array) -> Talk[Answer]:
        nodes, test = facts["nodes"], self.holding.test or no_records()
        points, caveats = _positions(facts, solution)
        own = diagnostics.evidence(self._cells(facts), facts, points) | unusable(self.records)
        own["unscored"] = self.count(test) - len(self._cells(facts, test).values)
        sums = yield Combine(own, add, spread=False)
        told = yield from from_first(sums and self._report(facts, points, sums, caveats))
        placed = told["positions"].tolist()
        return Answer(
            solution,
            {"rows": nodes, "columns": nodes},
            {
                "positions": placed,
                "links": [[nodes[a], nodes[b]] for a, b in facts["links"]],
                "suspects": told["suspects"],
                "anchors": self.frame.known(nodes)[0],
                "encoding": self.holding.options.encoding,
            },
            {
                "positions": [
                    ("node", *"xyz"[: facts["dimensions"]]),
                    *((node, *point) for node, point in zip(nodes, placed, strict=True)),
                ],
                "suspects": [
                    diagnostics.SUSPECT_COLUMNS,
                    *(
                        [row[key] for key in diagnostics.SUSPECT_COLUMNS]
                        for row in told["suspects"]
                    ),
                ],
            },
            told["findings"],
        )

    @classmethod
    def predict(cls, answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
        place = dict(zip(answer.labels["rows"], np.array(answer.model["positions"]), strict=True))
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

    def _first_facts(self) -> Talk[State]:
        nodes = yield from all_labels(ranged(self.records))
        everyone = yield from all_labels(named(self.records))
        facts: State = {"nodes": nodes, "unranged": sorted(set(everyone) - set(nodes))}
        facts["typical"] = yield from typical_range(self._cells(facts).values)
        return facts | {"dimensions": self.frame.dimensions(nodes)}

    def _cells(self, facts: State, records: State | None = None) -> Cells:
        """The usable records between known nodes; by default, of those to be fitted."""
        cells = among(records or self.records, facts["nodes"])
        return usable(cells.where((cells.rows >= 0) & (cells.columns >= 0)))

    def _report(self, facts: State, points: Array, sums: State, caveats: list[str]) -> State:
        placed, on_the_frame = self.frame.place(points, facts["nodes"], facts["typical"])
        suspects = diagnostics.suspects(sums, facts["nodes"], points)
        findings = [
            *diagnostics.on_the_fit(sums, facts, suspects),
            *on_the_frame,
            *diagnostics.on_loose_nodes(sums, facts),
            *diagnostics.on_what_was_left_out(sums, facts["unranged"]),
            *caveats,
        ]
        return {"positions": placed, "suspects": suspects, "findings": findings}


def _scales_apart(points: Array, others: Array, facts: State) -> float:
    return apart(points, others) / float(facts["scale"] * facts["typical"])


def _positions(facts: State, solution: Array) -> tuple[Array, list[str]]:
    """The solution's points; or the layout, and why, if the rounds have ended far from it."""
    layout, points = facts["layout"], points_of(solution, facts["dimensions"])
    if _scales_apart(points, layout, facts) <= _STRAYED:
        return moved_onto(points, slice(None), layout), []
    trace = (layout**2).sum()
    needed = diagnostics.figure(trace, 4)
    remedy = (
        f"radius = {facts['radius']:g} is below the {needed} that they need; leave it out"
        if facts["radius"] < trace
        else "it needs more rounds or the default method"
    )
    return layout, [
        "Warning: the positions are those found before the rounds. The points of solution.npy "
        f"lie {diagnostics.figure(apart(points, layout))} from them (root mean square): {remedy}."
    ]
