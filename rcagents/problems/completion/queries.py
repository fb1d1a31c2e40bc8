"""What `predict` and `recommend` print."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Indices, State
from rcagents.core.wording import counted, some
from rcagents.files.options import ReadOptions
from rcagents.problems.completion.predictions import BASES, Predictor
from rcagents.problems.labels import naturally, positions

log = logging.getLogger("rcagents")

_BLOCK_CELLS = 2**19


def predict(answer: Answer, path: Path) -> Iterator[Sequence[str | float]]:
    known = {*_row_labels(answer), *answer.labels["columns"]}
    pairs = files.read_pairs(path, ReadOptions(**answer.model["options"]), known)
    columns = positions([column for _, column in pairs], answer.labels["columns"])
    diagonal = np.array([row == column for row, column in pairs], dtype=bool)
    sources = [answer, *answer.parts.values()]
    holders, rows = _holders([row for row, _ in pairs], answer)
    values, bases = np.zeros(len(pairs)), np.zeros(len(pairs), np.int64)
    for holder in np.unique(holders):
        own = holders == holder
        values[own], bases[own] = Predictor.of(sources[holder]).at(
            rows[own], columns[own], diagonal[own]
        )
    yield "row", "column", "basis", "prediction"
    for pair, basis, value in zip(pairs, bases, values.tolist(), strict=True):
        yield *pair, BASES[basis], value


def recommend(
    answer: Answer, owns: Callable[[str | None], list[State]], path: Path | None, top: int
) -> Iterator[Sequence[str | float]]:
    """Each row's best columns without a record.

    `owns` reads the `Answer.own` of the part with this name, or for None those of all agents.
    """
    rankers = [_Ranker(answer, owns(None) if answer.labels["rows"] else [], top)]
    rankers += [_Ranker(part, owns(name), top) for name, part in answer.parts.items()]
    labels = _row_labels(answer)
    if path is not None:
        labels = files.read_ids(path, ReadOptions(**answer.model["options"]), set(labels))
    holders, rows = _holders(labels, answer)
    unknown = (label for label, row in zip(labels, rows, strict=True) if row < 0)
    if strangers := list(dict.fromkeys(unknown)):
        log.warning(
            "nothing is known of %s (%s); the columns are ranked by their averages there. "
            "To advise a newcomer from a file of their records, give it as --records FILE",
            counted(len(strangers), "row"),
            some(strangers),
        )
    if not (answer.model.get("implicit") or answer.model.get("symmetric")):
        log.info(
            "these lists go by predicted value. To list what a row will choose, a fit with "
            "implicit = true (and, for ratings, liked = 4 or so) ranks better"
        )
    columns = answer.labels["columns"]
    yield "row", "rank", "column", "prediction"
    step = max(1, _BLOCK_CELLS // len(columns))
    for start in range(0, len(labels), step):
        block = np.arange(start, min(start + step, len(labels)))
        lists: dict[int, list[tuple[int, float]]] = {}
        for holder in np.unique(holders[block]):
            own = block[holders[block] == holder]
            lists.update(zip(own.tolist(), rankers[holder].best(rows[own]), strict=True))
        for place in block.tolist():
            for rank, (column, value) in enumerate(lists[place], 1):
                yield labels[place], rank, columns[column], value


class _Ranker:
    def __init__(self, answer: Answer, owns: Sequence[State], top: int) -> None:
        from scipy import sparse

        if answer.labels["rows"] and not (owns and all("rows" in own for own in owns)):
            raise InputError(
                "these results do not say which cells have a record; "
                "`rcagents run --resume` writes them again, with that"
            )
        self._predictor = Predictor.of(answer)
        height, width = self._predictor.matrix.shape
        self._top = min(top, width)
        cells = np.hstack([np.zeros((2, 0), int), *([own["rows"], own["columns"]] for own in owns)])
        if answer.model.get("symmetric"):  # nor is anything recommended to itself
            cells = np.hstack([cells, cells[::-1], [np.arange(height)] * 2])
        # One more row, which is empty, stands for those that the matrix lacks.
        marks = np.ones(cells.shape[1], bool)
        self._taken = sparse.csr_array((marks, tuple(cells)), (height + 1, width))

    def best(self, rows: Indices) -> Iterator[list[tuple[int, float]]]:
        """Ranked before they are clipped, which would make ties of the best."""
        values = self._predictor.block(rows)
        values[self._taken[rows].nonzero()] = -np.inf
        columns = np.sort(np.argpartition(values, -self._top)[:, -self._top :])
        values = np.take_along_axis(values, columns, 1)
        for chosen, own in zip(columns, values, strict=True):
            order = np.argsort(-own, kind="stable")[: np.count_nonzero(own > -np.inf)]
            clipped = self._predictor.clipped(own[order])
            yield list(zip(chosen[order].tolist(), clipped.tolist(), strict=True))


def _row_labels(answer: Answer) -> list[str]:
    private = {label for part in answer.parts.values() for label in part.labels["rows"]}
    return answer.labels["rows"] or sorted(private, key=naturally)


def _holders(labels: Sequence[str], answer: Answer) -> tuple[Indices, Indices]:
    """For each row, the part that has it (from 1, or 0 for the answer itself) and its place."""
    holders, rows = np.zeros(len(labels), np.int64), positions(labels, answer.labels["rows"])
    names = list(answer.parts)
    for holder, name in enumerate(names, 1):
        places = positions(labels, answer.parts[name].labels["rows"])
        for clash in np.flatnonzero((places >= 0) & (holders > 0))[:1]:
            raise InputError(
                f"agents/{names[holders[clash] - 1]} and agents/{name} each have a private row "
                f'named "{labels[clash]}"; give one of those folders in place of the run\'s'
            )
        holders[places >= 0], rows[places >= 0] = holder, places[places >= 0]
    return holders, rows
