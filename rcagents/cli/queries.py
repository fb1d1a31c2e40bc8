"""The commands that ask things of a finished run."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rcagents.cli.options import Folder
from rcagents.core.errors import InputError

if TYPE_CHECKING:
    from rcagents.core.answer import Answer


def predict(
    folder: Folder,
    rows: Annotated[Path, Argument(metavar="INPUT", help="Pairs of ids, or rows of features.")],
) -> None:
    """Print predictions as CSV; the prediction is the last column."""
    from rcagents.files import write_rows
    from rcagents.problems import kind_named

    kind, answer = _answer_in(folder)
    write_rows(sys.stdout, list(kind_named(kind).predict(answer, rows)))


def recommend(
    folder: Folder,
    rows: Annotated[
        Path | None, Argument(metavar="[ROWS]", help="One row's id a line. Default: all rows.")
    ] = None,
    top: Annotated[int, Option(metavar="N", min=1, help="How many for each row.")] = 10,
    records: Annotated[
        Path | None,
        Option(metavar="FILE", help="Advise this file's rows, from their records in it."),
    ] = None,
) -> None:
    """Print each row's best columns without a record, as CSV."""
    from rcagents.files import write_rows
    from rcagents.problems.completion import queries
    from rcagents.problems.completion.newcomers import with_rows_of
    from rcagents.results.files import read_own

    kind, answer = _answer_in(folder)
    if kind != "completion":
        raise InputError(f'{folder} holds a {kind}; recommend needs kind = "completion"')
    if records:
        answer = with_rows_of(answer, records)

    def owns(part: str | None) -> list[dict[str, Any]]:
        return [answer.own] if records else read_own(folder / "agents" / part if part else folder)

    write_rows(sys.stdout, queries.recommend(answer, owns, rows, top))


def report(folder: Folder) -> None:
    """Write DIR/report.html again."""
    from rcagents.report import write_report

    print(write_report(folder))


def _answer_in(folder: Path) -> "tuple[str, Answer]":
    from rcagents.results.files import read_answer

    if (found := read_answer(folder, with_parts=True)) is None:
        raise InputError(f"{folder} holds no solution; give a run's --out folder, or an agent's")
    return found
