"""How large a completion's iterate is, whole or in factors."""

from collections.abc import Sequence

from rcagents import files
from rcagents.core.errors import InputError
from rcagents.core.types import State

# In factors, it takes about this many records to make worker processes as useful as one cell does.
RECORDS_PER_CELL = 20
_WORKING_ARRAYS = 6
# Without `rank`, the factors may hold this many numbers, or so many a record if that is more.
# The limit does not look at the machine, so that every machine gives the same answer.
_NUMBERS, _NUMBERS_PER_RECORD, _LEAST_RANK = 1_500_000, 1.5, 32


def in_factors(method: str, bounded: bool) -> bool:
    """Whether the matrix is kept in factors, where the settings name this method."""
    return not bounded and method in ("auto", "factored")


def by_admm(method: str, bounded: bool, own_files: bool) -> bool:
    """Neighbours learn an agent's records from it, so sites with their own files must name it."""
    return method == "admm" or (method == "auto" and bounded and not own_files)


def shape_of_all(shares: Sequence[State]) -> tuple[int, int]:
    rows = {label for share in shares for label in share["row_labels"]}
    columns = {label for share in shares for label in share["column_labels"]}
    return len(rows), len(columns)


def most_factors(rank: int | None, height: int, width: int, records: int) -> int:
    affordable = max(_NUMBERS, int(_NUMBERS_PER_RECORD * records)) // max(height + width, 1)
    return min(rank or max(affordable, _LEAST_RANK), height, width)


def too_large_whole(height: int, width: int, agents: int, bounded: bool) -> str | None:
    """A complaint if so many agents on this machine cannot each hold the whole matrix.

    With none, it is only searched for cells that are out of bounds.
    """
    what = f"a matrix of {height:,} rows and {width:,} columns"
    try:
        files.require_memory(height * width, _WORKING_ARRAYS * agents, what)
    except InputError as error:
        remedy = 'leave the method to "auto"'
        if bounded:
            remedy = "replace lower, upper and diagonal by clip = [LOW, HIGH]"
        return f"{error}. Or {remedy}: the matrix is then kept in factors, and takes far less"
    return None
