"""The coordinator's program: which command follows which. It sees only sums of scalars."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from rcagents.core.plain import as_plain, from_plain
from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.types import Scalars, State
from rcagents.methods import for_trials, name_of
from rcagents.methods.base import Traits
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.stopping.contradictions import contradiction_in
from rcagents.protocol.stopping.judge import Judge, higher
from rcagents.protocol.stopping.measures import (
    Measures,
    Reports,
    gap,
    measures,
    relative_gap,
    totals,
)
from rcagents.protocol.stopping.rules import Evidence, Status, rule_for
from rcagents.protocol.summary import held_out_scores
from rcagents.protocol.wire import messages as m

T = TypeVar("T")
# A program yields a command's class and fields, and is resumed with every agent's scalars.
Program: TypeAlias = Generator[tuple[type[m.Order], dict[str, Any]], Reports, T]

# Later only the checks get a row, so that memory and disk stay flat however long a run is.
_EVERY_WINDOW_UNTIL = 2000
_FOR_THE_JUDGE = {"resolution", "guess_loss", "exact", "variation", "unpaid", "apart", "pull"}


class Row(NamedTuple):
    """A line of metrics.csv."""

    round: int
    seconds: float
    objective: float
    consensus_error: float
    violation: float
    lower_bound: float | None
    bytes_sent: int


@dataclass
class RunState:
    """The coordinator's checkpoint."""

    absent: list[int]
    round: int = 0
    epoch_began: int = 0
    stage_began: int = 0
    done: list[list[Scalars]] = field(default_factory=list)  # an Outcome per finished stage
    method: str | None = None
    r0: float | None = None
    starts: list[float] = field(default_factory=list)  # each agent's loss at the stage's start
    consensus_error: float = 0.0
    totals: Scalars | None = None  # of the last check, until a grant has passed them on
    closing_bound: float | None = None  # of a last round off the schedule; void if rounds go on
    judge: Judge | None = None
    rows: list[Row] = field(default_factory=list)
    masked: bool = False
    encrypted: bool = False  # all of the run so far

    def state(self) -> State:
        return vars(self) | {"judge": self.judge and as_plain(self.judge)}

    @classmethod
    def restore(cls, state: State) -> "RunState":
        progress = cls(**state)
        progress.judge = from_plain(Judge, state["judge"])
        progress.rows = [Row(*row) for row in state["rows"]]
        return progress


class Services(Protocol):
    """What the program needs of the state machine that runs it. None of it moves an iterate."""

    interrupted: bool
    on_row: Callable[[Row, float | None], None]

    def log(self, text: str) -> None: ...
    def seconds(self) -> float: ...
    def bytes_sent(self) -> int: ...
    def checkpoint_due(self) -> bool: ...
    def checkpoint(self, progress: RunState) -> Program[None]: ...


class Scheduler:
    def __init__(self, spec: RunSpec, plan: Plan, progress: RunState, services: Services) -> None:
        self._spec = spec
        self._plan = plan
        self._services = services
        self.progress = progress

    def run(self, absent: list[int]) -> Program[State]:
        """Run until the end, and return the measured part of the summary."""
        progress, settings = self.progress, self._spec.method
        self._edges = len(self._spec.topology.without(absent).edges)
        stage = self._plan.stage([Outcome(*done) for done in progress.done])
        assert stage is not None
        if progress.judge is None or progress.absent != absent:
            same_graph, progress.absent = progress.absent == absent, absent
            yield from self._begin_epoch(stage, same_graph)
        while True:
            assert progress.judge is not None
            tolerance = stage.tolerance or settings.tolerance
            end = progress.stage_began + (stage.rounds or settings.rounds)
            rounds, interrupted = progress.round - progress.epoch_began, self._services.interrupted
            on_schedule = progress.judge.worth_evaluating(rounds, tolerance, stage.settle)
            if on_schedule or interrupted or progress.round >= end:
                summary, scores, informed = yield from self._evaluate(stage, tolerance)
                if interrupted and not on_schedule and progress.round < end:
                    summary["status"] = None  # an undisturbed run would not have looked here
                if summary["status"] or progress.round >= end:
                    done = [*progress.done, [stage.parameters, scores]]
                    outcomes = [Outcome(*outcome) for outcome in done]
                    if (following := self._plan.stage(outcomes)) is None:
                        yield from self._services.checkpoint(progress)
                        summary |= self._plan.scores(outcomes)
                        return summary | _ended(summary["status"] or "round_limit", done, stage)
                    if not interrupted:
                        if news := self._plan.news(outcomes):
                            self._services.log(news)
                        stage, progress.done = following, done
                        progress.stage_began, progress.starts = progress.round, []
                        yield from self._begin_epoch(stage, same_graph=True, fresh=stage.fresh)
                        continue
                if interrupted:
                    yield from self._services.checkpoint(progress)
                    return summary | {"stop": None} | _ended("interrupted", progress.done, stage)
                progress.judge = informed
            yield from self._grant(end, tolerance)
            if self._services.checkpoint_due():
                yield from self._services.checkpoint(progress)

    def so_far(self) -> State:
        """The summary of a run that has no agreed solution."""
        progress = self.progress
        return {
            "method": progress.method or self._spec.method.name,
            "r0": progress.r0,
            "rounds": progress.round,
            "objective": None,
            "start_objective": progress.judge and progress.judge.start,
            "lower_bound": progress.judge and progress.judge.bound,
            "gap": None,
            "relative_gap": None,
            "consensus_error": progress.consensus_error if progress.rows else None,
            "violation": None,
        }

    def _begin_epoch(self, stage: Stage, same_graph: bool, fresh: bool = False) -> Program[None]:
        progress = self.progress
        fields = {"terms": stage.parameters, "same_graph": same_graph}
        reports = yield m.Agree, fields | {"fresh": fresh, "trial": stage.trial}
        if progress.masked:  # only totals are known, and a dropped agent's part must go
            progress.starts = []
        traits, named = Traits.of(reports[min(reports)]), self._spec.method.name
        progress.method = name_of(for_trials(named) if stage.trial else named, traits.method)
        progress.r0 = traits.r0 if traits.r0 and traits.has_bound else None
        progress.starts = progress.starts or [
            reports[agent]["objective"] if agent in reports else 0.0
            for agent in self._spec.topology.members
        ]
        bounded = all("bound" in scalars for scalars in reports.values())
        sums, every = totals(reports), traits.check_every
        progress.judge = Judge(
            start=sum(progress.starts[agent] for agent in sorted(reports)),
            has_bound=traits.has_bound,
            shares_domain=traits.shares_domain,
            next_check=every,
            check_every=every,
            pools_bound=traits.pools_bound,
            bound_moves=traits.bound_moves,
            bounds_in_rounds=traits.bounds_in_rounds,
            start_size=0.0 if sums.get("moves_from_zero") else sums["size"],
            variation=sums["variation"]
            if all("variation" in it for it in reports.values())
            else None,
            tighter=sums["bound"] if bounded else None,
        )
        progress.judge.note(sums, contradiction_in(reports, self._spec.names))
        progress.epoch_began, progress.totals, progress.closing_bound = progress.round, None, None
        progress.consensus_error = measures(reports, self._edges).consensus_error

    def _grant(self, end: int, tolerance: float) -> Program[None]:
        progress, judge = self.progress, self.progress.judge
        assert judge is not None
        check = progress.epoch_began + judge.next_check
        until = min(progress.round + self._spec.network.window, check, end)
        effort = judge.effort(tolerance) if until == check else "none"
        if until == end and judge.has_bound:
            effort = "prove"
        fields = {"until": until, "effort": effort, "review": until == check}
        reports = yield m.Grant, fields | {"totals": progress.totals}

        sums, now = totals(reports), measures(reports, self._edges)
        bound, proven = sums.pop("bound", None), not sums.pop("unproven", 0)
        bound = None if bound is None else judge.less_rounding(bound)
        progress.round, progress.consensus_error = until, now.consensus_error
        progress.totals = progress.closing_bound = None
        if until == check:
            progress.totals = sums
            judge.check(until - progress.epoch_began, now, bound, proven, bool(sums.get("stuck")))
            judge.note(sums, contradiction_in(reports, self._spec.names))
        elif proven:
            progress.closing_bound = bound
        best = None if judge.contradiction else higher(judge.bound, progress.closing_bound)
        row = Row(until, self._services.seconds(), *now, best, self._services.bytes_sent())
        if until <= _EVERY_WINDOW_UNTIL or until in (check, end):
            progress.rows.append(row)
        self._services.on_row(row, gap(now.objective, higher(best, judge.estimate), judge.start))

    def _evaluate(self, stage: Stage, tolerance: float) -> Program[tuple[State, Scalars, Judge]]:
        """Measure the agreed solution. Changes nothing, so a checkpoint may still follow."""
        progress = self.progress
        assert progress.judge is not None
        reports = yield m.Evaluate, {}
        scores = totals(reports)
        objective, _, violation = measures(reports, self._edges)
        at = Measures(objective, progress.consensus_error, violation)
        judge = replace(progress.judge, evaluated=progress.round - progress.epoch_began)
        judge.note(scores, contradiction_in(reports, self._spec.names))
        judge.raise_bound(progress.closing_bound)
        judge.take_bounds(at, scores.pop("bound", None), scores.pop("tighter_bound", None))
        settled = stage.settle > 0 and scores.get("moved", math.inf) < stage.settle
        summary = self.so_far() | at._asdict() | held_out_scores(scores)
        rule = rule_for(Evidence(judge, at, tolerance, settled))
        summary |= {
            "status": rule and rule.status,
            "stop": rule and rule.name,
            "lower_bound": judge.bound,
            "gap": gap(objective, judge.bound, judge.start),
            "relative_gap": relative_gap(objective, judge.bound),
        }
        if judge.bound_moves:
            summary["local_bound"] = True
        if judge.contradiction:
            summary["reason"] = judge.contradiction
        scores = {key: value for key, value in scores.items() if key not in _FOR_THE_JUDGE}
        scores["rounds"] = float(progress.round - progress.stage_began)
        if summary["gap"] is not None:
            scores["gap"] = summary["gap"]
        return summary, scores, judge


def _ended(status: Status, done: list[list[Scalars]], stage: Stage) -> State:
    chosen = {"radius": stage.parameters["radius"]} if "radius" in stage.parameters else {}
    return chosen | {
        "status": status,
        "stages": [{"terms": terms, "scores": scores} for terms, scores in done],
    }
