"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RunFile = Annotated[Path, Argument(metavar="RUN.toml", help="The run file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run's results.")]
Out = Annotated[Path, Option(metavar="DIR", help="Where the results go.")]
BrokerUrl = Annotated[
    str | None,
    Option(metavar="URL|memory", help="mqtt[s]://[user:password@]host[:port]. Default: embedded."),
]
MethodName = Annotated[
    str | None, Option(metavar="NAME", help="auto, or a method by name: rc, rlc-block, …")
]
Rounds = Annotated[int | None, Option(metavar="N", help="The most updates to make.")]
Tolerance = Annotated[float | None, Option(metavar="T", help="When to stop; 0: at --rounds.")]
Workers = Annotated[int | None, Option(metavar="N", help="Processes that share the agents.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the state saved in --out.")]
Faults = Annotated[
    str, Option(metavar="LIST", help="Disturb the run: drop=0.1,delay=20ms,crash=3@200,seed=1.")
]
BundleFolder = Annotated[Path, Argument(metavar="BUNDLE", help="A folder from `rcagents deploy`.")]
OtherBroker = Annotated[
    str | None, Option(metavar="URL", envvar="RCAGENTS_BROKER", help="Instead of the bundle's.")
]
Fallbacks = Annotated[
    list[str] | None,
    Option(metavar="URL", help="A further node of the broker's cluster. Repeatable."),
]
Logs = Annotated[str, Option(metavar="plain|json", envvar="RCAGENTS_LOGS", help="The log's form.")]
HealthFile = Annotated[
    Path | None,
    Option(metavar="FILE", envvar="RCAGENTS_HEALTH_FILE", help="Touched while connected."),
]
