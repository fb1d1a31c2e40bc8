"""Completion from choices: a cell is 1 where its row chose its column, and 0 everywhere else."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcagents.core.answer import Answer, Stored
from rcagents.core.collectives import Collective, total
from rcagents.core.errors import InputError
from rcagents.core.precision import SINGLE
from rcagents.core.site import AUTO, Epoch, Masking
from rcagents.core.types import Array, Scalars
from rcagents.methods.factored.problem import Factors
from rcagents.methods.subspace.problem import Spectrum, WholeRows
from rcagents.problems.base import ASIDE
from rcagents.problems.completion import answers
from rcagents.problems.completion.agreement import LABELS
from rcagents.problems.completion.facts import CompletionFacts, MatrixLayout
from rcagents.problems.completion.kind import Completion
from rcagents.problems.completion.lists import Lists
from rcagents.problems.completion.matrix import Completed
from rcagents.problems.completion.predictions import Predictor
from rcagents.problems.completion.records import choices_in, is_choice
from rcagents.problems.entries import Cells, no_records, placed
from rcagents.problems.labels import all_labels, in_natural_order
from rcagents.problems.tunable import Fold

_HELD = 0.2
_RANKS = 1, 2, 4, 6, 9, 13, 19, 27, 38, 54, 76, 100  # that the search tries
_LISTED = 10
_MOST_VECTORS, _MOST_NUMBERS = 1000, 10_000_000  # columns × vectors, unless `rank` says otherwise
_MOST_SCORED, _BLOCK_CELLS = 20_000_000, 2**20  # rows × columns


class Implicit(Completion):
    """Every row is whole at one agent, so the rounds need only sums over the rows."""

    def masking(self, method: str) -> Masking:
        return super().masking(AUTO)

    def agree(self, epoch: Epoch[CompletionFacts]) -> Collective[CompletionFacts]:
        keys, split, records = self.problem, Fold.of(epoch.parameters), self.records
        if last := epoch.last_facts:
            rows, columns = last.rows, last.columns
        else:
            columns = yield from all_labels(records["column_labels"], LABELS)
            rows = in_natural_order(records["row_labels"])
            rows = rows if keys.private_rows else (yield from all_labels(rows, LABELS))
        most = keys.rank or min(max(_MOST_NUMBERS // max(len(columns), 1), 128), _MOST_VECTORS)
        layout = MatrixLayout(
            rows=rows, columns=columns, rank=most, range=[None, None], diagonal=None
        )
        chosen = self._chosen(layout, split)
        own = {"columns": np.bincount(chosen.indices, minlength=len(columns))}
        own["rows"] = np.array([len(records["row_labels"])])
        sums = yield from total(own, "the number of rows, and of choices of each column")
        if not sums["columns"].any():
            raise InputError("no record counts as a choice; check the data files, and lower liked")
        if not keys.private_rows and sums["rows"][0] > len(rows):
            raise InputError(
                "with implicit, all of a row's records must be in one file. Move them, or set "
                "private_rows = true if rows of one name at two sites may count as two rows"
            )
        return CompletionFacts(
            **vars(split) | vars(layout),
            radius=self.radius_for(epoch.parameters, 1.0),
            unfitted=float(sums["columns"].sum()),
            mean=0.0,
            offsets=None,
            unseen=[],
            popularity=sums["columns"] / sums["rows"],
            masked=epoch.masked,
        )

    def auto_method(self, facts: CompletionFacts) -> str:
        return "subspace"

    def local(self, facts: CompletionFacts) -> Any:
        assert facts.rank
        return WholeRows(
            self._chosen(facts, facts), facts.radius, facts.rank, bool(facts.hold_back)
        )

    def carry(self, x: Any, last_facts: CompletionFacts, facts: CompletionFacts) -> Any:
        return None

    def in_own_units(self, x: Any, facts: CompletionFacts) -> Stored:
        return None

    def assess(self, facts: CompletionFacts, solution: Any) -> Collective[Scalars]:
        yield from ()
        if facts.hold_back:
            return self._sweep(facts, solution)
        test = choices_in(self.data.test or no_records(), self.problem.liked)
        wanted = placed(test, facts.labels)
        if not len(wanted.rows):
            return {}
        # Rows that the fit lacks are told apart by their own numbers, past all others.
        wanted = wanted._replace(
            rows=np.where(wanted.rows < 0, facts.shape[0] + test["rows"], wanted.rows)
        )
        found = self._recalls(facts, solution, wanted, [facts.radius], np.ones(_LISTED))
        count = len(np.unique(wanted.rows))
        return {"test_count": count, "test_recalled": found[0], "test_guess_correct": found[1]}

    def _sweep(self, facts: CompletionFacts, spectrum: Spectrum) -> Scalars:
        """The mean recall of lists of one to twenty, which is steadier than that of ten."""
        values = np.append(spectrum.values, 0.0)
        norms = {
            float((values[:rank] - values[rank]).sum()) for rank in _RANKS if rank < len(values)
        }
        radii = sorted(norms - {0.0}) or [values[0]]
        cells = placed(choices_in(self.records, self.problem.liked), facts.labels)
        wanted = cells.where(self._held(cells, facts, facts))
        rows = np.unique(wanted.rows)
        rows = rows[:: 1 + len(rows) // max(_MOST_SCORED // facts.shape[1], 500)]
        wanted = wanted.where(np.isin(wanted.rows, rows))
        weights = np.linspace(1, 0.05, 2 * _LISTED)
        *missed, by_popularity = len(rows) - self._recalls(facts, spectrum, wanted, radii, weights)
        whole = [radius / (1 - _HELD) for radius in radii]
        return self.swept_scores(len(rows), whole, missed, by_popularity)

    def _recalls(
        self,
        facts: CompletionFacts,
        spectrum: Spectrum,
        wanted: Cells,
        radii: list[float],
        weights: Array,
    ) -> Array:
        """For each radius and last for the most popular, the sum of the rows' recalls.

        A place in the list counts with its weight.
        """
        assert facts.popularity is not None
        shape = max(facts.shape[0], wanted.rows.max(initial=0) + 1), facts.shape[1]
        chosen, taken = self._chosen(facts, facts), _marks(self._fitted(facts, facts), shape)
        chosen.resize(shape)
        hits = _marks(wanted.where(wanted.columns >= 0), shape)
        sizes = hits.sum(axis=1) + np.bincount(wanted.rows[wanted.columns < 0], minlength=shape[0])
        rows, found = np.flatnonzero(sizes), np.zeros(len(radii) + 1)
        lists = Lists(spectrum, radii, facts.popularity, len(weights))
        for block in np.array_split(rows, 1 + len(rows) * shape[1] // _BLOCK_CELLS):
            listed = lists.of(chosen[block], taken[block].nonzero())
            # A last column stands for the places that a short list leaves empty.
            is_hit = np.pad(hits[block].toarray(), [(0, 0), (0, 1)])
            is_hit = is_hit[np.arange(len(block))[:, None, None], listed]
            found += (1 / sizes[block]) @ (is_hit @ weights[: listed.shape[2]])
        return found

    def conclude(self, facts: CompletionFacts, solution: Any) -> Collective[Answer]:
        assert facts.popularity is not None
        keys, chosen = self.problem, self._chosen(facts, facts)
        shares = solution.shrinkage(facts.radius)
        right = solution.vectors[:, : len(shares)].astype(np.float64)
        left, known = chosen @ (right * shares), np.diff(chosen.indptr).astype(np.int64)
        if not keys.private_rows:
            sums = yield from total(
                {"left": left, "known": known}, "the factors of the rows, unless they are private"
            )
            left, known = sums["left"], sums["known"]
        model = {
            "mean": 0.0,
            "effects": [[0.0] * len(left), facts.popularity.tolist()],
            "unseen": [np.flatnonzero(known == 0).tolist(), []],
            "range": [None, None],
            "diagonal": None,
            "clip": keys.kept_within(facts.range),
            "implicit": {"liked": keys.liked, "shrinkage": shares.tolist()},
        }
        matrix = Completed(Factors(left, right, solution.cut_short))
        records = {key: value for key, value in self.records.items() if key != ASIDE}
        records["values"] = is_choice(records["values"], keys.liked)  # as the page draws them
        return answers.answer_of(keys, records, facts, Predictor(matrix, model), self.read_options)

    def _chosen(self, layout: MatrixLayout, split: Fold) -> Any:
        cells = placed(choices_in(self.records, self.problem.liked), layout.labels)
        return _marks(
            cells.where(~self._held(cells, layout, split)) if split.hold_back else cells,
            layout.shape,
        )

    def _held(self, cells: Cells, layout: MatrixLayout, split: Fold) -> Any:
        return super()._held(cells, layout, Fold(hold_back=_HELD))


def _marks(cells: Cells, shape: tuple[int, int]) -> Any:
    """1 in each cell, however many records it has."""
    places = cells.rows.astype(np.int32), cells.columns.astype(np.int32)
    matrix = csr_array((np.ones(len(cells.rows), SINGLE), places), shape)
    matrix.data[:] = 1.0
    return matrix
