"""What the kinds that need a radius have in common, so that `rcagents tune` can search for it.

A stage's terms may name a share of the records to `hold_back`, and a `radius`; without one, the
search starts from a guess made from the data. `assess` then leaves the test file alone.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from rcagents.core.errors import InputError
from rcagents.core.site import Facts
from rcagents.core.types import Indices, Scalars, State
from rcagents.problems.base import AgentData, Kind


def tidy(radius: float) -> float:
    """A radius that is short enough to write in a run file."""
    return float(f"{radius:.4g}")


class Tunable(Kind[Facts]):
    hold_back: ClassVar[float]  # the share of the records on which radii are compared
    falls_forever: ClassVar[bool] = False  # whether a perfect fit's loss nears zero, but never is

    def __init__(self, holding: AgentData) -> None:
        super().__init__(holding)
        if holding.problem.radius is None:
            raise InputError(
                f'kind = "{holding.problem.kind}" needs a radius under [problem]. '
                "To choose one from the data, run `rcagents tune` on this run file"
            )

    @property
    def notation(self) -> State:
        """The read options that also hold for files of another layout: bounds, rows to predict."""
        return self.holding.options.model_dump(include={"missing", "decimal", "encoding"})

    def radius_facts(self, terms: Scalars, guess: float, unfitted: float) -> State:
        """`unfitted` is the network's objective at a radius of zero."""
        default = tidy(guess or 1.0) if "hold_back" in terms else self.holding.problem.radius
        return {"radius": terms.get("radius", default), "unfitted": unfitted}

    def held_scores(self, facts: State, count: int, error: float) -> Scalars:
        """For the search. Scores get added up, so those that all share come with `sites`."""
        shared = {"radius": facts["radius"], "unfitted": facts["unfitted"], "sites": 1}
        return {"held_count": count, "held_error": error} | shared

    def held_back(self, keys: Indices, facts: State) -> NDArray[np.bool_]:
        """Which records are kept out of the fit. Records with equal keys go the same way."""
        if not facts["hold_back"]:
            return np.zeros(len(keys), dtype=np.bool_)
        salt = np.random.SeedSequence(self.holding.seed).generate_state(1, np.uint64)
        mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        held: NDArray[np.bool_] = mixed / 2.0**64 < facts["hold_back"]
        return held
