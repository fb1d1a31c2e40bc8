"""What goes into a participant's bundle: its settings, its credentials and only its own data."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from rcagents.core.types import State
from rcagents.deploy import bundle
from rcagents.deploy.build import compose, systemd
from rcagents.deploy.build.accounts import Account, label_of
from rcagents.deploy.build.existing import Member
from rcagents.deploy.build.mosquitto import CA
from rcagents.deploy.build.tree import Private, Tree
from rcagents.deploy.shares import share_text
from rcagents.jobs.job import Job
from rcagents.jobs.modules import factory_files
from rcagents.problems import kind_named
from rcagents.protocol.privacy.policy import Declaration
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runfile.tables import Settings
from rcagents.runtime.mqtt.broker import Broker

PASSWORD, SHARE = "password", "data/share.json"

_COMMENTS = {
    "broker": "Optional: cert_file and key_file, for a broker that wants a client certificate.",
    "agents": "This site's own files and bounds.",
    "data": "How files are read.",
    "method": "To go on further, change rounds or tolerance in every bundle and start them again.",
    "network": "These may be changed at any time.",
    "privacy": "A site may set stricter values in site/privacy.toml, which no update touches.",
    "problem": "The same in every bundle. A file that is not here is one that is not needed here.",
    "run": "Written by `rcagents deploy`; leave it as it is. Links join agents by position.",
}


class Login(NamedTuple):
    broker: Broker
    account: Account
    authority: bytes | None  # the CA to trust; None for the system's
    member: Member | None  # its bundle, if this is an update


class Contents(NamedTuple):
    tree: Tree
    awaited: list[str]  # files that the site must put into the bundle


def contents_of(job: Job, source: Path, run: str, who: int, login: Login) -> Contents:
    """Raises InputError for whatever the participant would find wrong with the files at hand."""
    settings = job.settings
    tables = _shared_tables(job, run)
    tables["broker"] = {"url": login.broker.address}
    label = label_of(login.account, run, who)
    tree: Tree = {
        systemd.UNIT: systemd.participant_unit(who, label),
        compose.OWN_FILE: compose.own_participant_text(run, label, who, login.broker.is_loopback),
    }
    tables["broker"]["username"] = login.account.username
    if login.account.password:
        tables["broker"]["password_file"], tree[PASSWORD] = (
            PASSWORD,
            Private(login.account.password),
        )
    if login.authority:
        tables["broker"]["ca_file"], tree[CA] = CA, login.authority
    if login.broker.fallbacks:
        tables["broker"]["fallback"] = [node.address for node in login.broker.nodes[1:]]
    edited = login.member.tables if login.member else {}
    for key in ("cert_file", "key_file"):
        if key in edited.get("broker", {}):
            tables["broker"][key] = edited["broker"][key]
    if who == COORDINATOR:
        return Contents(tree | {bundle.SETTINGS: _text(tables)}, [])

    name, share = job.names[who], job.agents[who].records
    tables["run"]["agent"] = name
    if share is not None:
        if test := job.agents[who].test:
            share = share | {"test": test}
        tables["run"]["pooled"] = True
        tables["run"]["share"], tree[SHARE] = SHARE, share_text(share)
    if who != job.topology.root or deals_test(settings):
        settings = without_test(settings)
    own = settings.agents[name].model_dump(exclude_none=True) if name in settings.agents else {}
    options = settings.data.options.model_dump(exclude_defaults=True)
    awaited: list[str] = []
    for key, path in bundle.files_of(settings, name).items():
        if key == "file" and (elsewhere := _file_elsewhere(edited, name)):
            own[key] = elsewhere
            continue
        place = f"data/{path.name}"
        while place.casefold() in map(str.casefold, [*tree, *awaited]):
            place = f"data/{key}-{place.removeprefix('data/')}"
        (options if key == "test" else own if key in own else tables["problem"])[key] = place
        if path.is_dir():
            parts = (part for part in sorted(path.rglob("*")) if part.is_file())
            tree |= {f"{place}/{part.relative_to(path).as_posix()}": part for part in parts}
        elif path.exists():
            tree[place] = path
        else:
            tree["data"] = None
            awaited.append(place)
    tables |= {"data": options, "agents": {name: own} if own else {}}

    folder = source.absolute().parent
    for reference in settings.code:
        tree |= {
            path.relative_to(folder).as_posix(): path for path in factory_files(reference, folder)
        }
    if settings.problem.code:
        pass  # a factory loads data that may be at its site alone
    elif not awaited and not _file_elsewhere(edited, name):
        data = bundle.read_agent_data(settings, name, source, share)
        Declaration.by(kind_named(settings.problem.kind)(data), job.spec(run), who)
    elif not any(isinstance(value, Path) for _, value in job.agents[who].problem):
        kind_named(settings.problem.kind)(job.agents[who])
    return Contents(tree | {bundle.SETTINGS: _text(tables)}, awaited)


def _file_elsewhere(tables: State, name: str) -> str | None:
    """Where a site has said that its file is, if not in data/."""
    file = str(tables.get("agents", {}).get(name, {}).get("file", "data/"))
    return None if file.startswith("data/") else file


def deals_test(settings: Settings) -> bool:
    """Whether each agent may see only its own part of the test file."""
    return any(getattr(settings.problem, key, False) for key in ("private_rows", "implicit"))


def without_test(settings: Settings) -> Settings:
    return settings.model_copy(update={"data": settings.data.model_copy(update={"test": None})})


def _shared_tables(job: Job, run: str) -> dict[str, dict[str, Any]]:
    settings = job.settings
    problem = {
        key: f"data/{value.name}" if isinstance(value, Path) else value
        for key, value in settings.problem.given().items()
    }
    return {
        "method": settings.method.model_dump(exclude_none=True),
        "network": settings.network.model_dump(),
        "privacy": settings.privacy.model_dump(exclude_none=True),
        "problem": problem,
        "run": {"id": run, "agents": job.names, "links": job.topology.edges},
    }


def _text(tables: dict[str, dict[str, Any]]) -> str:
    links = tables["run"].pop("links")
    text = f"# Paths are relative to this file.\nversion = {bundle.VERSION}\n"
    for name, comment in _COMMENTS.items():
        if tables.get(name):
            text += f"\n# {comment}\n{tomli_w.dumps({name: tables[name]})}"
    # [run] comes last. tomli_w would take four lines for every link.
    return f"{text}links = {json.dumps(links)}\n"
