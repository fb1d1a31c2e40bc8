"""What the agents of a completion settle before the rounds. Nothing of a private row is sent."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rcagents.core.collectives import Collective, in_one_trip, total
from rcagents.core.errors import InputError
from rcagents.core.types import Indices, State
from rcagents.problems.completion import sizes, warnings
from rcagents.problems.completion.bounds import Bounds
from rcagents.problems.completion.centring import (
    TABLE_WIDTH,
    Centring,
    column_moments,
    column_scaling,
    fit_offsets,
    skewed_columns,
)
from rcagents.problems.completion.facts import MatrixLayout, Statistics
from rcagents.problems.completion.groups import agree_on_groups
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.records import aside_of, is_own_table, kept_apart
from rcagents.problems.entries import Cells, Labels, placed
from rcagents.problems.labels import all_labels, in_natural_order
from rcagents.problems.refusal import refuse_together

_FEWEST_SIGNS = 20  # records that tell what a column is like
_NO_ENTRY = "no agent has a known entry to fit; check the data files"
LABELS = "the labels of the columns, and of rows that are not private"


def centring_of(facts: Statistics, keys: CompletionKeys) -> Centring:
    return Centring(
        0.0 if keys.center == "none" else facts.mean, facts.offsets, facts.scaling, facts.logged
    )


@dataclass(frozen=True)
class Agreement:
    keys: CompletionKeys
    records: State
    bounds: Bounds
    masked: bool
    guards_records: bool
    name: str
    chooses_scale: bool = False  # whether a search compares this scale with others

    def layout(self, method: str, last: MatrixLayout | None) -> Collective[MatrixLayout]:
        if last:
            labels, rank, admm, apart = last.labels, last.rank, last.admm, last.apart
        else:
            labels, rank, admm, apart = yield from self._first_labels(method)
        span: list[float | None] = [None, None] if rank else (yield from self.bounds.agree(labels))
        return MatrixLayout(
            rows=labels["rows"],
            columns=labels["columns"],
            rank=rank,
            admm=admm,
            apart=apart,
            range=span,
            diagonal=self.keys.diagonal,
        )

    def statistics(self, layout: MatrixLayout, fitted: Cells) -> Collective[Statistics]:
        centring, groups, *found = yield from in_one_trip(
            self._centring(layout, fitted),
            self._groups(layout, fitted),
            warnings.numbered_rows(aside_of(self.records), self.keys.private_rows, layout.apart),
            warnings.uneven_columns(fitted, layout.columns, self.keys),
            *[] if self.masked else warnings.about_values(self.records, fitted),
        )
        statistics: Statistics = replace(centring, groups=groups, warnings=list(chain(*found)))
        return statistics

    def _centring(self, layout: MatrixLayout, fitted: Cells) -> Collective[Statistics]:
        keys, shape, private = self.keys, layout.shape, self.keys.private_rows
        mentions = self._mentions(fitted, layout)
        sums = yield from total(
            {"count": len(fitted.values), "sum": float(fitted.values.sum())}
            | ({"columns": mentions["columns"]} if private else mentions),
            "the number and sum of the values, and how many sites know each column and shared row",
        )
        if not sums["count"]:
            raise InputError(_NO_ENTRY)
        mean = sums["sum"] / sums["count"]
        unseen = [np.flatnonzero((mentions | sums)[axis] == 0) for axis in mentions]
        facts = Statistics(unfitted=0.0, mean=mean, plain_mean=mean, offsets=None, unseen=unseen)
        if shape[1] <= TABLE_WIDTH or keys.scale != "none":
            facts = yield from self._with_columns(facts, fitted, *shape)
        if keys.center == "offsets":
            centred = centring_of(facts, keys).left_over(fitted)
            facts.offsets = yield from fit_offsets(centred, shape, keys.symmetric, private)
        left = centring_of(facts, keys).left_over(fitted).values
        facts.unfitted = yield from total(float(left @ left), "the centred values' sum of squares")
        return facts

    def _with_columns(
        self, facts: Statistics, fitted: Cells, height: int, width: int
    ) -> Collective[Statistics]:
        """With what goes by columns: their signs, their scales, and the units of errors."""
        scale, (_, columns, values) = self.keys.scale, fitted
        kinds = values < 0, values <= 0, np.ones(len(values), np.bool_)
        own = {"signs": np.array([np.bincount(columns[kind], minlength=width) for kind in kinds])}
        own["rows"] = np.array([height])
        sums = yield from total(own, "how many of each column's values are negative, or zero")
        negative, not_positive, counts = sums["signs"]
        height = sums["rows"][0] if self.keys.private_rows else height
        judged = (counts >= _FEWEST_SIGNS) | (not negative.any())
        facts.never_negative = np.flatnonzero(judged & (negative == 0))
        is_table = (
            self.chooses_scale
            and width <= TABLE_WIDTH
            and np.median(counts) >= max(_FEWEST_SIGNS, height / 3)
        )
        if scale == "none" and not is_table:
            return facts
        plain = yield from column_moments(fitted, width)
        logged, scaling = np.zeros(0, np.int64), column_scaling(*plain[1:])
        facts.scaling = scaling if scale != "none" else None
        if scale == "log" or is_table:
            logged, scaling = yield from skewed_columns(fitted, plain, not_positive == 0)
        if scale == "log" and len(logged):
            facts.scaling, facts.logged = scaling, logged
        facts.yardstick, facts.mean = [logged, *scaling], facts.mean if scale == "none" else 0.0
        facts.redundant = self.chooses_scale and (
            not is_table or (scale == "log" and not len(logged))
        )
        return facts

    def _groups(self, layout: MatrixLayout, fitted: Cells) -> Collective[list[Indices] | None]:
        if not layout.rank:
            return None
        tied = fitted.mirrored() if self.keys.symmetric else fitted
        return (yield from agree_on_groups(tied, layout.shape, self.keys.private_rows, self.masked))

    def _first_labels(self, method: str) -> Collective[tuple[Labels, int | None, bool, bool]]:
        """And the most factors if the method is `factored`, whether it is `admm`, and `apart`."""
        keys = self.keys
        own = [keys.bounds_entries, len(self.records["values"]), len(self.records["row_labels"])]
        sums = yield from total(
            np.array([*own, self.guards_records, is_own_table(self.records)], np.int64),
            "the number of records and of rows",
        )
        bounded, count, own_rows, own_files, own_tables = sums.tolist()
        apart = own_tables > 1 and not (keys.private_rows or keys.symmetric or bounded)
        factored = sizes.in_factors(method, bounded)
        if keys.needing_factors and not factored:  # before any label is sent
            raise InputError(
                f'{keys.needing_factors} needs the method "factored"; leave the method to "auto", '
                "and give no agent lower or upper"
            )
        rows, columns = yield from self._labels_of(
            [kept_apart(self.records, self.name) if apart else self.records]
        )
        if not columns:
            raise InputError(_NO_ENTRY)
        if factored:
            height = own_rows if keys.private_rows else len(rows)
            rank = max(sizes.most_factors(keys.rank, height, len(columns), count), 1)
            return {"rows": rows, "columns": columns}, rank, False, apart
        yield from refuse_together(self.bounds.stray_file(set(rows), set(columns)))
        more = yield from self._labels_of(list(self.bounds.files.values()))
        rows, columns = (
            in_natural_order({*known, *added}) if added else known
            for known, added in zip((rows, columns), more, strict=True)
        )
        admm = sizes.by_admm(method, bounded, own_files)
        yield from refuse_together(
            sizes.too_large_whole(len(rows), len(columns), int(not admm), bounded)
        )
        return {"rows": rows, "columns": columns}, None, bool(admm), apart

    def _labels_of(self, tables: list[State]) -> Collective[tuple[list[str], list[str]]]:
        rows = [label for records in tables for label in records["row_labels"]]
        columns = [label for records in tables for label in records["column_labels"]]
        if self.keys.symmetric:
            both = yield from all_labels(rows + columns, LABELS)
            return both, both
        rows = (
            in_natural_order(rows)
            if self.keys.private_rows
            else (yield from all_labels(rows, LABELS))
        )
        return rows, (yield from all_labels(columns, LABELS))

    def _mentions(self, fitted: Cells, layout: MatrixLayout) -> State:
        """1 for each row and column about which this agent knows something."""
        rows, columns = (np.zeros(length, dtype=np.int64) for length in layout.shape)
        for cells in (
            fitted,
            *(placed(records, layout.labels) for records in self.bounds.files.values()),
        ):
            known = cells.mirrored() if self.keys.symmetric else cells
            rows[known.rows] = columns[known.columns] = 1
        return {"rows": rows, "columns": columns}
