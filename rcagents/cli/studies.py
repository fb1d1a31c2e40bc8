"""`rcagents compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rcagents.cli.options import Out, Rounds


def compare(
    run_file: Annotated[
        Path | None, Argument(metavar="[RUN.toml]", help="Default: the paper's example.")
    ] = None,
    out: Out = Path("out-compare"),
    rounds: Rounds = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="module:Class", help="A method of your own, beside ours. Repeatable."),
    ] = None,
) -> None:
    """Run all methods side by side."""
    from rcagents.launch.compare import compare

    print(compare(run_file, out, rounds, method or ()))
