"""The commands, their arguments and their help."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from rcagents.cli import deploying, queries, services, status, studies
from rcagents.cli.options import (
    BrokerUrl,
    Fallbacks,
    Faults,
    Logs,
    MethodName,
    Out,
    Resume,
    Rounds,
    RunFile,
    Tolerance,
    Workers,
)

app = typer.Typer(
    help="Machines that keep their own data solve one convex problem together, over MQTT.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rcagents {version('rcagents')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    seed: Annotated[int, Option(metavar="N", min=0, help="Draws the points and the noise.")] = 0,
    out: Out = Path("out"),
    broker: BrokerUrl = None,
    method: MethodName = None,
    rounds: Rounds = None,
    tolerance: Tolerance = None,
    workers: Workers = None,
    resume: Resume = False,
    faults: Faults = "",
) -> None:
    """Run the paper's example: ten agents estimate the distances between them."""
    from rcagents.cli.running import RunOptions, run_demo

    run_demo(seed, RunOptions(out, broker, method, rounds, tolerance, workers, resume, faults))


@app.command()
def run(
    run_file: RunFile,
    out: Out = Path("out"),
    broker: BrokerUrl = None,
    method: MethodName = None,
    rounds: Rounds = None,
    tolerance: Tolerance = None,
    workers: Workers = None,
    resume: Resume = False,
    faults: Faults = "",
    fallback: Fallbacks = None,
    start_from: Annotated[
        Path | None, Option(metavar="DIR", help="Begin at an earlier result, matched by label.")
    ] = None,
) -> None:
    """Run every agent and the coordinator on this machine."""
    from rcagents.cli.running import RunOptions, run_file_job

    options = RunOptions(
        out,
        broker,
        method,
        rounds,
        tolerance,
        workers,
        resume,
        faults,
        fallbacks=fallback or (),
        start_from=start_from,
    )
    run_file_job(run_file, options)


app.command()(studies.compare)


@app.command()
def tune(
    run_file: RunFile,
    out: Out = Path("out-tune"),
    broker: BrokerUrl = None,
    workers: Workers = None,
) -> None:
    """Choose the radius by held-out error, then solve."""
    from rcagents.cli.running import run_tune

    run_tune(run_file, out, broker, workers)


@app.command()
def track(
    run_file: RunFile,
    broker: Annotated[
        str, Option(metavar="URL", envvar="RCAGENTS_BROKER", help="Where ranges are published.")
    ],
    out: Out = Path("out-track"),
    fallback: Fallbacks = None,
    start_from: Annotated[
        Path | None, Option(metavar="DIR", help="Take anchors and delays from an earlier run.")
    ] = None,
    logs: Logs = "plain",
) -> None:
    """Follow moving tags: subscribe to their ranges, and publish their positions."""
    services.choose_logs(logs)
    from rcagents.launch.tracking import track as follow
    from rcagents.runtime.mqtt.broker import Broker

    access = Broker.parse(broker).with_fallbacks(fallback or ()).with_environment()
    print(follow(run_file, access, out, start_from))


app.command()(queries.predict)
app.command()(queries.recommend)
app.command()(queries.report)


app.command()(deploying.deploy)
app.command()(services.agent)
app.command()(services.coordinator)
app.command()(status.status)


@app.command("broker")
def serve_broker(
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0: any free one.")] = 1883,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    logs: Logs = "plain",
) -> None:
    """Run the embedded broker alone. It asks for no password."""
    from rcagents.cli.broker import run_broker

    services.choose_logs(logs)
    run_broker(host, port)
