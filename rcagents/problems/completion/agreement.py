"""What the agents of a completion settle before the rounds. Nothing of a private row is sent."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from rcagents.core.collectives import Collective, in_one_trip, total
from rcagents.core.errors import InputError
from rcagents.core.types import Indices, State
from rcagents.problems.completion import sizes
from rcagents.problems.completion import warnings as cautions
from rcagents.problems.completion.bounds import Bounds
from rcagents.problems.completion.centring import (
    Centring,
    column_moments,
    column_scaling,
    fit_offsets,
)
from rcagents.problems.completion.groups import agree_on_groups
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.records import aside_of
from rcagents.problems.entries import Cells, placed
from rcagents.problems.labels import all_labels, in_natural_order
from rcagents.problems.refusal import refuse_together

_NO_ENTRY = "no agent has a known entry to fit; check the data files"


def shape_of(facts: State) -> tuple[int, int]:
    return len(facts["rows"]), len(facts["columns"])


def centring_of(facts: State, keys: CompletionKeys) -> Centring:
    mean = 0.0 if keys.center == "none" else facts["mean"]
    return Centring(mean, facts["offsets"], facts.get("scaling"))


@dataclass(frozen=True)
class Agreement:
    keys: CompletionKeys
    records: State
    bounds: Bounds

    def layout(self, method: str, earlier: State | None) -> Collective[State]:
        """The labels, the bounds' range, and a `rank` if the matrix is kept in factors."""
        if earlier is None:
            facts = yield from self._first_layout(method)
        else:
            facts = {key: earlier.get(key) for key in ("rows", "columns", "rank")}
        span = [None, None] if facts["rank"] else (yield from self.bounds.agree(facts))
        return facts | {"range": span, "diagonal": self.keys.diagonal}

    def statistics(self, layout: State, fitted: Cells) -> Collective[State]:
        """The centring, the rows and columns that nothing is known of, and what to warn of."""
        centring, groups, *warnings = yield from in_one_trip(
            self._centring(layout, fitted),
            self._groups(layout, fitted),
            cautions.readers_notes(aside_of(self.records), self.keys.private_rows),
            cautions.equal_values(fitted.values),
            cautions.marker(fitted, layout["columns"]),
            cautions.uneven_columns(fitted, layout["columns"], self.keys),
        )
        facts: State = centring | {"groups": groups, "cautions": list(chain(*warnings))}
        return facts

    def _centring(self, layout: State, fitted: Cells) -> Collective[State]:
        keys, shape, private = self.keys, shape_of(layout), self.keys.private_rows
        mentions = self._mentions(fitted, layout)
        sums = yield from total(
            {"count": len(fitted.values), "sum": float(fitted.values.sum())}
            | ({"columns": mentions["columns"]} if private else mentions)
        )
        if not sums["count"]:
            raise InputError(_NO_ENTRY)
        facts: State = dict.fromkeys(("mean", "plain_mean"), sums["sum"] / sums["count"])
        facts["unseen"] = [np.flatnonzero((mentions | sums)[axis] == 0) for axis in mentions]
        facts |= {"scaling": None, "offsets": None}
        if keys.scale == "columns":
            _, means, deviations = yield from column_moments(fitted, shape[1])
            facts |= {"scaling": column_scaling(means, deviations), "mean": 0.0}
        if keys.center == "offsets":
            centred = centring_of(facts, keys).left_over(fitted)
            facts["offsets"] = yield from fit_offsets(centred, shape, keys.symmetric, private)
        left_over = centring_of(facts, keys).left_over(fitted).values
        return facts | {"unfitted": (yield from total(float(left_over @ left_over)))}

    def _groups(self, layout: State, fitted: Cells) -> Collective[list[Indices] | None]:
        if not layout["rank"]:
            return None
        tied = fitted.mirrored() if self.keys.symmetric else fitted
        return (yield from agree_on_groups(tied, shape_of(layout), self.keys.private_rows))

    def _first_layout(self, method: str) -> Collective[State]:
        keys = self.keys
        own = [keys.bounds_entries, len(self.records["values"]), len(self.records["row_labels"])]
        bounded, count, own_rows = (yield from total(np.array(own, np.int64))).tolist()
        factored = sizes.in_factors(method, bounded)
        if keys.needing_factors and not factored:  # before any label is sent
            raise InputError(
                f'{keys.needing_factors} needs the method "factored"; leave the method to "auto", '
                "and give no agent lower or upper"
            )
        rows, columns = yield from self._labels_of([self.records])
        if not columns:
            raise InputError(_NO_ENTRY)
        if factored:
            height = own_rows if keys.private_rows else len(rows)
            rank = max(sizes.most_factors(keys.rank, height, len(columns), count), 1)
            return {"rows": rows, "columns": columns, "rank": rank}
        yield from refuse_together(self.bounds.stray_file(set(rows), set(columns)))
        more = yield from self._labels_of(list(self.bounds.files.values()))
        rows, columns = (
            in_natural_order({*known, *added}) if added else known
            for known, added in zip((rows, columns), more, strict=True)
        )
        yield from refuse_together(sizes.too_large_whole(len(rows), len(columns), 1, bounded))
        return {"rows": rows, "columns": columns, "rank": None}

    def _labels_of(self, tables: list[State]) -> Collective[tuple[list[str], list[str]]]:
        rows = [label for records in tables for label in records["row_labels"]]
        columns = [label for records in tables for label in records["column_labels"]]
        if self.keys.symmetric:
            both = yield from all_labels(rows + columns)
            return both, both
        rows = in_natural_order(rows) if self.keys.private_rows else (yield from all_labels(rows))
        return rows, (yield from all_labels(columns))

    def _mentions(self, fitted: Cells, labels: State) -> State:
        """1 for each row and column about which this agent knows something."""
        rows, columns = (np.zeros(length, dtype=np.int64) for length in shape_of(labels))
        for cells in fitted, *(placed(records, labels) for records in self.bounds.files.values()):
            known = cells.mirrored() if self.keys.symmetric else cells
            rows[known.rows] = columns[known.columns] = 1
        return {"rows": rows, "columns": columns}
