"""Reads a bundle. Its bundle.toml is a run file for one participant, with [broker] and [run]."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from rcagents import methods
from rcagents.core.errors import InputError, from_later_release
from rcagents.core.topology import Topology
from rcagents.core.types import State
from rcagents.deploy import site
from rcagents.deploy.shares import read_share
from rcagents.files.options import ReadOptions
from rcagents.files.steady import ends_in_mid_line, read_steadily
from rcagents.jobs.job import Job
from rcagents.jobs.settings import own_problem, parse_settings
from rcagents.problems import kind_named
from rcagents.problems.base import AgentData
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runfile.reading import read_toml, validated
from rcagents.runfile.tables import File, Settings, TomlTable
from rcagents.runtime.mqtt.broker import Broker

log = logging.getLogger("rcagents")

VERSION = 1
SETTINGS = "bundle.toml"
OUT = "out"


class Access(TomlTable):
    """[broker]"""

    url: str
    fallback: list[str] = Field(default_factory=list)
    username: str | None = None
    password_file: File | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None


class Run(TomlTable):
    """[run]"""

    id: Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]+$")]
    agent: str | None = None  # None in the coordinator's bundle
    share: File | None = None
    pooled: bool = False  # whether `auto` may show the share's records to neighbours
    agents: list[str]
    links: list[Annotated[list[int], Field(min_length=2, max_length=2)]]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.agent is not None and self.agent not in self.agents:
            raise ValueError(f'"{self.agent}" is not among the agents; copy the bundle again')
        if len(self.topology.parts()) != 1:
            raise ValueError("the links do not connect the agents; copy the bundle again")
        return self

    @property
    def topology(self) -> Topology:
        return Topology(range(len(self.agents)), [(a, b) for a, b in self.links])


@dataclass(frozen=True)
class Bundle:
    folder: Path
    settings: Settings
    access: Access
    run: Run

    @classmethod
    def read(cls, folder: Path) -> "Bundle":
        folder = folder.parent if folder.name == SETTINGS and folder.is_file() else folder
        path, base = folder / SETTINGS, folder.absolute()
        if not path.exists():
            raise InputError(
                f"{folder} is not a bundle ({SETTINGS} is missing); give one of the folders that "
                "`rcagents deploy` wrote: agents/NAME or coordinator"
            )
        keys = read_toml(path)
        if isinstance(version := keys.get("version"), int) and version > VERSION:
            raise from_later_release(path)
        access = validated(Access, keys.pop("broker", {}), f"{path}: [broker]", base)
        run = validated(Run, keys.pop("run", {}), f"{path}: [run]", base)
        settings = parse_settings(keys, str(path), base)
        privacy = settings.privacy.with_own(site.own_privacy(folder)).on_broker(external=True)
        return cls(folder, settings.model_copy(update={"privacy": privacy}), access, run)

    def keyring(self) -> site.SiteKeyring:
        return site.SiteKeyring(self.folder, self.run.agents)

    @property
    def out(self) -> Path:
        return self.folder / OUT

    @property
    def who(self) -> int:
        return COORDINATOR if self.run.agent is None else self.run.agents.index(self.run.agent)

    def job(self) -> Job:
        """The run as every participant sees it, without anyone's data."""
        settings = self.settings
        blanks = [
            AgentData(name, settings.problem, ReadOptions(), None) for name in self.run.agents
        ]
        plan = kind_named(settings.problem.kind).plan(settings.problem)
        return Job(settings, self.run.topology, blanks, plan)

    def spec(self) -> RunSpec:
        return self.job().spec(self.run.id)

    def agent_data(self) -> AgentData:
        """The agent's own data."""
        name, source = self.run.agent, self.folder / SETTINGS
        assert name is not None
        for key, path in (files_of(self.settings, name) | {"share": self.run.share}).items():
            if path is not None and not path.exists():
                what = "data" if key in ("file", "share") else key
                raise InputError(
                    f'agent "{name}" needs its {what} file at {path}; put it there, '
                    f'or say where it is with {key} = "…" in {source}'
                )
        methods.load(self.settings.method.name, self.folder.absolute())
        share = read_share(self.run.share) if self.run.share else None
        data = read_agent_data(self.settings, name, source, share)
        return replace(data, kept_apart=bool(share) and not self.run.pooled)

    def broker(self, url: str | None = None, fallbacks: Sequence[str] = ()) -> Broker:
        """The environment comes first, then the arguments, then the bundle."""
        access, broker = self.access, Broker.parse(url or self.access.url)
        files = access.model_dump(mode="json", include={"ca_file", "cert_file", "key_file"})
        username = broker.username or access.username
        broker = replace(broker, username=username, **files).with_environment()
        if access.password_file and not broker.password:
            broker = replace(broker, password=read_password(access.password_file))
        # Another broker is not of the bundle's cluster, unless it is one of its nodes.
        nodes = [access.url, *access.fallback]
        same = broker.address in (Broker.parse(node).address for node in nodes)
        return broker.with_fallbacks([*fallbacks, *(nodes if same else ())])

    def stamp(self) -> list[tuple[int, int] | None]:
        """Changes when the settings or the credentials do."""
        paths = [self.folder / SETTINGS, self.folder / site.FOLDER / site.PRIVACY]
        paths += [it for _, it in self.access if isinstance(it, Path)]
        return [_stamp_of(path) for path in paths]


def files_of(settings: Settings, name: str) -> dict[str, Path]:
    """The files that an agent reads, by their keys in the run file."""
    keys = dict(settings.problem) | {"test": settings.data.test}
    keys |= {key: value for key, value in settings.agents.get(name, ()) if value is not None}
    return {key: value for key, value in keys.items() if isinstance(value, Path)}


def read_agent_data(settings: Settings, name: str, source: Path, share: State | None) -> AgentData:
    """Read an agent's own file, unless it has a `share`, and any test file."""
    kind, files = kind_named(settings.problem.kind), files_of(settings, name)
    options = settings.data.options

    def read(key: str) -> State | None:
        if key not in files:
            return None
        keys = options.lenient() if key == "test" else options
        records, note = read_steadily(
            files[key], lambda: kind.read(files[key], settings.problem, keys)
        )
        log.info("%s", note)
        return records

    problem, folder = own_problem(settings, name, source), source.absolute().parent
    records = dict(share) if share else read("file")
    own_test = records.pop("test", None) if records else None
    test = read("test") or own_test
    seed, own_file = settings.method.seed, not share and "file" in files
    return AgentData(
        name,
        problem,
        options,
        records,
        test,
        seed,
        folder,
        own_file=own_file,
        is_cut_off=own_file and ends_in_mid_line(files["file"]),
    )


def _stamp_of(path: Path) -> tuple[int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ctime_ns, facts.st_size


def read_password(path: Path) -> str:
    try:
        password = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not text"
        raise InputError(
            f"the password in {path} cannot be read: {why}; copy the file again and give it to "
            "the user who runs this, or set RCAGENTS_PASSWORD_FILE"
        ) from None
    if os.name == "posix" and path.stat().st_mode & 0o004:
        log.warning("other users may be able to read %s; chmod 600 it", path)
    return password
