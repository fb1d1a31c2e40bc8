"""A deployment's brokers: who logs in where, and the folder that each broker runs from."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.deploy.build import compose, mosquitto, systemd
from rcagents.deploy.build.accounts import (
    Account,
    account_for,
    acl_file,
    bridge_account,
    password_file,
    role,
    widened,
)
from rcagents.deploy.build.certificates import Authority, serves
from rcagents.deploy.build.contents import Login
from rcagents.deploy.build.existing import Existing, Member
from rcagents.deploy.build.tree import Private, Tree
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.mqtt.broker import Broker

MAIN = "broker"


class Brokers:
    """`main` with a user name is an existing broker; with a CA file, it has its own certificate.

    `bridged` gives the agents that use a broker at their own site, which is bridged to `main`.
    """

    def __init__(
        self, spec: RunSpec, main: Broker, bridged: Mapping[int, Broker], existing: Existing
    ) -> None:
        _check(main, bridged)
        self._spec, self.main, self._bridged, self._existing = spec, main, bridged, existing
        self.exists = main.username is not None
        self.folders = {MAIN: main}
        taken = set(existing.sites.values())
        free = (name for n in count(2) if (name := f"{MAIN}-{n}") not in taken)
        for site in dict.fromkeys(bridged.values()):
            self.folders[existing.sites.get(site) or next(free)] = site
        self._accounts = self._shared_account() if self.exists else self._own_accounts()
        self._trusted: bytes | None = None
        self._issued: dict[str, tuple[bytes, bytes]] = {}  # each folder's certificate and key
        if main.tls and main.ca_file:
            self._trusted = Path(main.ca_file).read_bytes()
        elif main.tls and not self.exists:
            self._certify()

    @property
    def await_certificates(self) -> bool:
        return self.main.tls and not self._issued

    def login(self, who: int) -> Login:
        broker = self._bridged.get(who, self.main)
        return Login(broker, self._accounts[who], self._trusted, self._member(who))

    def trees(self) -> dict[str, Tree]:
        trees, bridges = {}, []
        for folder, broker in self.folders.items():
            if folder != MAIN:
                site = [who for who, own in self._bridged.items() if own == broker]
                account = bridge_account(self._spec, folder, site)
                if password := self._existing.bridge_passwords.get(folder):
                    account = replace(account, password=password)
                bridges.append(account)
                accounts = [self._accounts[who] for who in site]
                trees[folder] = self._tree(folder, accounts, mosquitto.bridge(self.main, account))
        # Every agent may use the main broker too, as all do under Compose.
        main = self._tree(MAIN, [*dict.fromkeys(self._accounts.values()), *bridges], "")
        inside = compose.as_seen_by_containers(self.main)
        main[mosquitto.CONTAINER_SETTINGS] = self._configuration(inside)
        if not self.exists:
            main[compose.OWN_FILE] = compose.own_broker_text(
                self._spec.run, inside.port, self.main.is_loopback
            )
        return {MAIN: main} | trees

    def _member(self, who: int) -> Member | None:
        return self._existing.members.get(None if who == COORDINATOR else self._spec.names[who])

    def _shared_account(self) -> dict[int, Account]:
        everyone, main = (COORDINATOR, *self._spec.topology.members), self.main
        shared = widened(account_for(self._spec, "", everyone))
        shared = replace(shared, username=main.username or "", password=main.password or "")
        return dict.fromkeys(everyone, shared)

    def _own_accounts(self) -> dict[int, Account]:
        """Those who stay keep their user names and passwords, even if their numbers change."""
        spec, accounts = self._spec, {}
        taken = {member.username for member in self._existing.members.values()}
        free = (role(n) for n in count() if f"{spec.run}-{role(n)}" not in taken)
        for who in (COORDINATOR, *spec.topology.members):
            member = self._member(who)
            if member and member.username.startswith(f"{spec.run}-"):
                account = account_for(spec, member.username.removeprefix(f"{spec.run}-"), [who])
                accounts[who] = replace(account, password=member.password or account.password)
            else:
                label = role(who) if who == COORDINATOR else next(free)
                accounts[who] = account_for(spec, label, [who])
        return accounts | {COORDINATOR: widened(accounts[COORDINATOR])}

    def _certify(self) -> None:
        """The authority's key is not kept, so one new certificate means a new authority for all."""
        existing = self._existing
        hosts = {name: [node.host for node in it.nodes] for name, it in self.folders.items()}
        hosts[MAIN].append(compose.as_seen_by_containers(self.main).host)
        self._trusted = existing.file(f"{MAIN}/{mosquitto.CA}")
        for folder in hosts if existing.has_own_authority else ():
            certificate = existing.file(f"{folder}/{mosquitto.CERTIFICATE}")
            key = existing.file(f"{folder}/{mosquitto.KEY}")
            if certificate and key and serves(certificate, hosts[folder]):
                self._issued[folder] = certificate, key
        if not self._trusted or self._issued.keys() != hosts.keys():
            authority = Authority(self._spec.run)
            self._trusted = authority.certificate
            self._issued = {folder: authority.issue(names) for folder, names in hosts.items()}

    def _tree(self, folder: str, accounts: list[Account], bridge: str) -> Tree:
        tree: Tree = {
            mosquitto.SETTINGS: Private(self._configuration(self.folders[folder]) + bridge),
            mosquitto.PASSWORDS: Private(password_file(accounts, self._spec.run)),
            mosquitto.ACL: Private(acl_file(accounts)),
            systemd.UNIT: systemd.broker_unit(folder, self.folders[folder].port),
        }
        if self._trusted:
            tree[mosquitto.CA] = self._trusted
        if self._issued:
            certificate, key = self._issued[folder]
            tree |= {mosquitto.CERTIFICATE: certificate, mosquitto.KEY: Private(key)}
        return tree

    def _configuration(self, broker: Broker) -> str:
        return mosquitto.configuration(broker, self._spec.network.packet_limit)


def _check(main: Broker, bridged: Mapping[int, Broker]) -> None:
    main.tls_context()
    if main.password and not main.username:
        raise InputError("the broker has a password but no user name; write user:password@host")
    if main.username and (":" in main.username or not main.username.isprintable()):
        raise InputError("the broker's user name holds a colon or a control character; check it")
    if main.ca_file and not main.tls:
        raise InputError("a CA file is given, but the broker's URL is not mqtts:// or wss://")
    for broker in (*main.nodes, *bridged.values()):
        _check_host(broker.host)
    for broker in bridged.values():
        if main.username or broker.username or broker.password:
            raise InputError("--bridge makes its own accounts; leave user names out of the URLs")
        if (main.path, broker.path) != (None, None):
            raise InputError("Mosquitto cannot bridge over WebSockets; use mqtts:// with --bridge")
        if broker.tls != main.tls:
            raise InputError("--broker and --bridge must both be mqtts://, or both mqtt://")
        if broker.address == main.address:
            raise InputError(f"--bridge names the main broker, {main.address}; leave it out")


def _check_host(host: str) -> None:
    if host in ("0.0.0.0", "::"):
        raise InputError(f"no machine can connect to {host}; give the broker's name or address")
    try:
        sound = all(c.isalnum() or c in ".-_:" for c in host.encode("idna").decode())
    except UnicodeError:
        sound = False
    if not sound:
        raise InputError(f'"{host}" is not a host name or address; check the broker\'s URL')
