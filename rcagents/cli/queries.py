"""The commands that ask things of a finished run."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from rcagents.cli.options import Folder
from rcagents.core.errors import InputError


def predict(
    folder: Folder,
    rows: Annotated[Path, Argument(metavar="INPUT", help="Pairs of ids, or rows of features.")],
) -> None:
    """Print predictions as CSV; the prediction is the last column."""
    from rcagents.files import write_rows
    from rcagents.problems import kind_named
    from rcagents.results.files import read_answer

    if (found := read_answer(folder)) is None:
        raise InputError(f"{folder} holds no solution; give a run's --out folder, or an agent's")
    kind, answer = found
    write_rows(sys.stdout, list(kind_named(kind).predict(answer, rows)))


def report(folder: Folder) -> None:
    """Write DIR/report.html again."""
    from rcagents.report import write_report

    print(write_report(folder))
