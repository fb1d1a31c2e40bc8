"""A matrix in the user's own layout again, with its gaps filled.

A sheet is plain data, and holds only what the entries lack:

    header    the names of the file's columns, or None
    rows      the rows' labels, in the file's order
    columns   for each column of the file its label, or None if it was not fitted
    decimals  for each fitted column, the fewest decimals that the file writes in it
    carried   the texts of those others: row labels, words, and whatever was excluded
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from rcagents.core.types import Array, State
from rcagents.files.cells.numerals import spelled

_CELLS_AT_ONCE = 2**18


def filled_rows(
    sheet: State, fill: Callable[[list[str], list[str]], Array]
) -> Iterator[Sequence[str]]:
    """The header and the rows. `fill` gives the values, known ones too, of labels × labels."""
    if sheet["header"] is not None:
        yield sheet["header"]
    fitted = [label for label in sheet["columns"] if label is not None]
    places = [place for place, label in enumerate(sheet["columns"]) if label is None]
    step = max(1, _CELLS_AT_ONCE // len(fitted))
    for start in range(0, len(sheet["rows"]), step):
        block = fill(sheet["rows"][start : start + step], fitted)
        for row, values in enumerate(block.tolist(), start):
            cells = list(map(_written, values, sheet["decimals"]))
            for place, texts in zip(places, sheet["carried"], strict=True):
                cells.insert(place, texts[row])
            yield cells


def _written(value: float, decimals: int) -> str:
    text = spelled(float(value))
    whole, _, fraction = text.partition(".")
    return f"{whole}.{fraction:0<{decimals}}" if decimals and "e" not in text else text


def sheet_of(sheet: State, rows: Iterable[int]) -> State:
    """The sheet of the rows at these positions."""
    chosen = list(rows)
    return sheet | {
        "rows": [sheet["rows"][row] for row in chosen],
        "carried": [[texts[row] for row in chosen] for texts in sheet["carried"]],
    }
