"""The rules by which a stage ends, in order, each with its status and its sentence."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from rcagents.protocol.stopping.judge import Judge
from rcagents.protocol.stopping.measures import Measures

Status = Literal["converged", "settled", "round_limit", "interrupted", "failed"]


class Evidence(NamedTuple):
    judge: Judge
    at: Measures  # the agreed solution
    tolerance: float
    unmoved: bool  # whether the kind finds that the answer no longer moves

    @property
    def at_rest(self) -> bool:
        return self.unmoved or self.judge.at_rest(self.tolerance)

    def proves(self, test: Callable[[float, float, bool], bool]) -> bool:
        feasible = self.judge.feasible(self.at, self.tolerance)
        return feasible and test(self.at.objective, self.tolerance, self.at_rest)


class Rule(NamedTuple):
    name: str  # the summary's `stop`
    status: Status
    applies: Callable[[Evidence], bool]
    sentence: str  # for a converged run, a phrase that follows "Converged after … rounds,"


RULES = (
    Rule(
        "certified",
        "converged",
        lambda it: it.proves(it.judge.certifies),
        "with a gap within the tolerance",
    ),
    Rule(
        "exact_fit",
        "converged",
        lambda it: it.proves(it.judge.fits_exactly),
        "with an objective that is zero to rounding",
    ),
    Rule(
        "contradiction",
        "settled",
        lambda it: it.judge.fatal,
        "The run ended because more rounds cannot mend that.",
    ),
    Rule(
        "rank_limit",
        "settled",
        lambda it: it.judge.stuck,
        "The run ended because more rounds cannot improve the answer at this rank.",
    ),
    Rule(
        "unmoved",
        "settled",
        lambda it: it.unmoved,
        "The run ended because the positions no longer move.",
    ),
    Rule(
        "separated",
        "settled",
        lambda it: it.judge.separates(it.tolerance),
        "The run ended because the classes are apart, and the loss would only creep towards zero.",
    ),
    Rule(
        "standstill",
        "settled",
        lambda it: it.judge.stands_still(it.tolerance),
        "The run ended because more rounds are unlikely to improve the answer.",
    ),
    Rule(
        "bound_lags",
        "settled",
        lambda it: it.judge.bound_lags(it.tolerance),
        "The run ended because the answer stands still, and the bound closes in too slowly.",
    ),
)
SENTENCES = {rule.name: rule.sentence for rule in RULES}


def rule_for(evidence: Evidence) -> Rule | None:
    """None if the stage goes on, as it always does under a tolerance of zero."""
    return next((rule for rule in RULES if evidence.tolerance and rule.applies(evidence)), None)
