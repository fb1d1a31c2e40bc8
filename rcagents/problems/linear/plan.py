"""A fit whose ball does not bind is made again, with one level of each column as its reference."""

from collections.abc import Sequence
from dataclasses import dataclass

from rcagents.core.site import Outcome, Plan, Stage
from rcagents.core.types import Scalars

UNLIMITED, NEEDS_REFERENCES = "unlimited", "needs_references"


@dataclass(frozen=True)
class ThenWithReferences(Plan):
    first: Plan

    def stage(self, done: Sequence[Outcome]) -> Stage | None:
        if done and UNLIMITED in done[-1].parameters:
            return None
        if done and done[-1].scores.get(NEEDS_REFERENCES):
            return Stage(done[-1].parameters | {UNLIMITED: 1}, fresh=True)
        return self.first.stage(done)

    def scores(self, done: Sequence[Outcome]) -> Scalars:
        return self.first.scores(done)

    def news(self, done: Sequence[Outcome]) -> str | None:
        return None if UNLIMITED in done[-1].parameters else self.first.news(done)
