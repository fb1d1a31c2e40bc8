"""`rcagents deploy`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rcagents.cli.options import Fallbacks, RunFile
from rcagents.core.errors import InputError


def deploy(
    run_file: RunFile,
    broker: Annotated[
        str | None,
        Option(
            metavar="URL",
            envvar="RCAGENTS_BROKER",
            help="Where the broker will be: mqtt[s]://host[:port]. With user:password@, "
            "an existing one.",
        ),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where the bundles go.")] = Path("out-deploy"),
    bridge: Annotated[
        list[str] | None,
        Option(metavar="NAME=URL", help="This agent uses a broker at its own site. Repeatable."),
    ] = None,
    fallback: Fallbacks = None,
    update: Annotated[
        bool, Option("--update", help="Change the deployment in --out, and keep its secrets.")
    ] = False,
) -> None:
    """Write one bundle for each machine."""
    from rcagents.cli.console import printable
    from rcagents.deploy.build import deployment
    from rcagents.runtime.mqtt.broker import Broker

    main = None if broker is None else Broker.parse(broker).with_environment()
    if update:
        text = deployment.update(run_file, main, out, bridge or (), fallback or ())
    elif main:
        text = deployment.deploy(run_file, main.with_fallbacks(fallback or ()), out, bridge or ())
    else:
        raise InputError("say where the broker will be, with --broker mqtts://host")
    print(printable(text), end="")
