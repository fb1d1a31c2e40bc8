"""A deployment as it stands on disk: all that an update keeps, read from its own files."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.core.types import State
from rcagents.deploy.build import mosquitto
from rcagents.deploy.bundle import SETTINGS, Bundle, read_password
from rcagents.runfile.reading import read_toml
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.storage.inventory import Inventory


@dataclass(frozen=True)
class Member:
    """A participant's bundle."""

    folder: str
    tables: State  # of its bundle.toml, as written
    password: str | None

    @property
    def username(self) -> str:
        return str(self.tables["broker"].get("username", ""))


@dataclass(frozen=True)
class Existing:
    """The default is that of a deployment that is yet to be made."""

    root: Path | None = None
    run: str | None = None
    main: Broker | None = None
    members: dict[str | None, Member] = field(default_factory=dict)  # by name; None: coordinator
    names: list[str] = field(default_factory=list)
    bridged: dict[str, Broker] = field(default_factory=dict)  # by the agent's name
    sites: dict[Broker, str] = field(default_factory=dict)  # each bridged broker's folder
    bridge_passwords: dict[str, str] = field(default_factory=dict)  # by folder
    has_own_authority: bool = False

    @classmethod
    def read(cls, root: Path) -> "Existing":
        if not (root / "coordinator" / SETTINGS).exists():
            raise InputError(
                f"{root} holds no deployment to update (coordinator/{SETTINGS} is missing); "
                "give its folder as --out, or leave out --update"
            )
        hub = Bundle.read(root / "coordinator")
        bundles = [hub, *(Bundle.read(it) for it in sorted(root.glob(f"agents/*/{SETTINGS}")))]
        members = {it.run.agent: _member(root, it) for it in bundles if it.run.id == hub.run.id}
        sites, passwords = {}, {}
        for path in sorted(root.glob(f"broker-[0-9]*/{mosquitto.SETTINGS}")):
            text = path.read_text(encoding="utf-8", errors="replace")
            if served := re.search(r"^# Serves (\S+)", text, re.MULTILINE):
                sites[Broker.parse(served[1])] = path.parent.name
            if password := re.search(r"^remote_password (\S+)", text, re.MULTILINE):
                passwords[path.parent.name] = password[1]
        urls = {name: member.tables["broker"]["url"] for name, member in members.items() if name}
        bridged = {name: site for name, url in urls.items() if (site := Broker.parse(url)) in sites}

        main = Broker.parse(hub.access.url).with_fallbacks(hub.access.fallback)
        if not (account := members[None]).username.startswith(f"{hub.run.id}-"):
            main = replace(main, username=account.username or None, password=account.password)
        issued = f"broker/{mosquitto.CERTIFICATE}" in Inventory(root).names()
        if hub.access.ca_file and not issued:
            main = replace(main, ca_file=str(hub.access.ca_file))
        names = hub.run.agents
        return cls(root, hub.run.id, main, members, names, bridged, sites, passwords, issued)

    def file(self, name: str) -> bytes | None:
        with suppress(OSError):
            return (self.root / name).read_bytes() if self.root else None
        return None


def _member(root: Path, bundle: Bundle) -> Member:
    file = bundle.access.password_file
    password = read_password(file) if file and file.exists() else None
    folder = bundle.folder.relative_to(root).as_posix()
    return Member(folder, read_toml(bundle.folder / SETTINGS), password)
