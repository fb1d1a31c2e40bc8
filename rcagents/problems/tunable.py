"""What the kinds that need a radius have in common, so that `rcagents tune` can search for it.

A stage's terms may give a `radius` in place of the run file's, and a share of the records to
`hold_back`. While some are held back, `assess` reports on them, and not on the test file:

    held_count, held_error   how many, and the sum of their loss terms
    guess, guesses           their ratio is a radius to start the search from
"""

import numpy as np
from numpy.typing import NDArray

from rcagents.errors import InputError
from rcagents.plain import Indices, Scalars, State
from rcagents.problems.base import Holding, Kind


class Tunable(Kind):
    def __init__(self, holding: Holding) -> None:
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

    def stage_facts(self, terms: Scalars) -> State:
        return {
            "radius": terms.get("radius", self.holding.problem.radius),
            "hold_back": terms.get("hold_back", 0.0),
        }

    def held_back(self, keys: Indices, facts: State) -> NDArray[np.bool_]:
        """Which records are kept out of the fit. Records with equal keys go the same way."""
        salt = np.random.SeedSequence(self.holding.seed).generate_state(1, np.uint64)
        mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        held: NDArray[np.bool_] = mixed / 2.0**64 < facts["hold_back"]
        return held
