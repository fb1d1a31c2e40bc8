"""What a kind with a radius provides, so that a run can choose the radius where the data is.

A run without a radius is a series of stages. Each but the last fits a part of the records and
scores the rest; the last fits them all. Between two stages that share facts and iterates, only the
radius differs: for another fold, another choice or the last stage, the agents agree afresh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective, broadcast
from rcagents.core.site import AUTO, WARM_START, Facts, Plan
from rcagents.core.types import Indices, Scalars, State
from rcagents.problems.base import Keys, Kind


def tidy(radius: float) -> float:
    """A radius that is short enough to write in a run file."""
    return float(f"{radius:.4g}")


@dataclass(kw_only=True)
class Fold:
    """Which records a stage fits, and under which keys."""

    hold_back: float = 0.0  # the share that is scored and not fitted; 0 in the last stage
    fold: int = 0  # folds hold back disjoint shares
    choice: int | None = None  # an index into `Tunable.choices`; None where a radius is given

    @classmethod
    def of(cls, parameters: Scalars) -> "Fold":
        choice = parameters.get("choice")
        return Fold(
            hold_back=parameters.get("hold_back", 0.0),
            fold=int(parameters.get("fold", 0)),
            choice=None if choice is None else int(choice),
        )

    def fits_like(self, other: "Fold") -> bool:
        return (self.hold_back, self.fold, self.choice) == (
            other.hold_back,
            other.fold,
            other.choice,
        )


@dataclass(kw_only=True)
class TunedFacts(Fold):
    """The base of a tunable kind's facts."""

    radius: float
    unfitted: float  # the network's objective at a radius of zero


class Tunable(Kind[Facts]):
    """While records are held back, `assess` gives `held_scores` and leaves the test file alone."""

    hold_back: ClassVar[float]  # the share of the records in one fold
    falls_forever: ClassVar[bool] = False  # whether a perfect fit's loss nears zero, but never is

    @classmethod
    def plan(cls, problem: Keys) -> Plan:
        from rcagents.problems.radius_search import RadiusSearch

        return Plan() if problem.radius else RadiusSearch(cls, problem)

    @classmethod
    def most_folds(cls, problem: Keys) -> int:
        return 5

    @classmethod
    def choices(cls, problem: Keys) -> Sequence[dict[str, Any]]:
        """Values for keys that were not given, among which the search chooses. The first wins ties.

        The coordinator and all agents must get the same list, so it depends on shared keys only.
        """
        return [{}]

    @classmethod
    def sweeps(cls, problem: Keys) -> bool:
        """Whether one fit serves every radius. `assess` then gives `swept_scores`."""
        return False

    @property
    def notation(self) -> State:
        """The read options that also hold for files of another layout: bounds, rows to predict."""
        options = self.data.options
        return options.model_dump(include={"decimal", "encoding"}) | {
            "missing": options.missing_anywhere
        }

    def keys_for(self, split: Fold) -> Keys:
        """This agent's [problem], with the stage's choice filled in."""
        if split.choice is None:
            return self.problem
        return self.problem.model_copy(update=self.choices(self.problem)[split.choice])

    def radius_for(self, parameters: Scalars, guess: float) -> float:
        """The stage's radius. A search begins at the `guess`, which should be on the small side."""
        default: float = tidy(guess or 1.0) if "hold_back" in parameters else self.problem.radius
        return parameters.get("radius", default)

    def last_radius(self, posing: State) -> Collective[float | None]:
        """That of the result which the run starts from, near which a search begins."""
        model = self.data.warm_start.model if self.data.warm_start else {}
        is_alike = all(model.get(key, value) == value for key, value in posing.items())
        own = model.get("radius") if is_alike else None
        radius: float | None = yield from broadcast(own, WARM_START, public=True)
        return radius

    def warm_start_for(self, split: Fold) -> Answer | None:
        """None in a search, since an earlier result has seen the records that are held back."""
        return None if split.hold_back else self.data.warm_start

    def held_back(self, keys: Indices, split: Fold) -> NDArray[np.bool_]:
        """Which records are kept out of the fit. Records with equal keys go the same way."""
        if not split.hold_back:
            return np.zeros(len(keys), dtype=np.bool_)
        salt = np.random.SeedSequence(self.data.seed).generate_state(1, np.uint64)
        mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        held: NDArray[np.bool_] = mixed / 2.0**64 // split.hold_back == split.fold
        return held

    def held_scores(
        self, facts: TunedFacts, count: int, error: float, guessing: float, redundant: bool = False
    ) -> Scalars:
        """This agent's addends: its held-back records, their errors, and the plain guess's.

        Errors must be in the same units under every choice. All agents say `redundant` of a choice
        that poses the same problem as an earlier one, or that does not suit the data.
        The coordinator gets only totals, so what all agents share is later divided by `sites`.
        """
        shared = {"radius": facts.radius, "unfitted": facts.unfitted, "sites": 1}
        shared["cells"] = self.cells(AUTO, [self.data])
        own = {"held_count": count, "held_error": error, "held_guess": guessing}
        return own | shared | {"redundant": redundant}

    def swept_scores(
        self, count: int, radii: Sequence[float], errors: Sequence[float], guessing: float
    ) -> Scalars:
        """As `held_scores`, for several radii. These are the same at every agent, and they rise.

        Less is better: for a recall, the error is what was missed. Give each radius as the last
        stage should have it, on all the records.
        """
        scores: Scalars = {"held_count": count, "held_guess": guessing, "sites": 1}
        for place, (radius, error) in enumerate(zip(radii, errors, strict=True)):
            scores |= {f"radius {place}": radius, f"held_error {place}": error}
        return scores
