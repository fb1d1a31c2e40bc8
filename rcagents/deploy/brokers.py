"""A deployment's brokers: who logs in where, and the folder that each broker runs from."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.deploy import compose, mosquitto, systemd
from rcagents.deploy.accounts import (
    Account,
    account_for,
    acl_file,
    bridge_account,
    password_file,
    role,
)
from rcagents.deploy.certificates import Authority
from rcagents.deploy.contents import Login
from rcagents.deploy.tree import Private, Tree
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.topics import COORDINATOR
from rcagents.runtime.broker import Broker

MAIN = "broker"


class Brokers:
    """`main` with a user name is an existing broker; with a CA file, it has its own certificate.

    `bridged` gives the agents that use a broker at their own site, which is bridged to `main`.
    """

    def __init__(self, spec: RunSpec, main: Broker, bridged: Mapping[int, Broker]) -> None:
        _check(main, bridged)
        self._spec, self.main, self._bridged = spec, main, bridged
        self.exists = main.username is not None
        generated = main.tls and not self.exists and not main.ca_file
        self._authority = Authority(spec.run) if generated else None
        self._trusted = self._authority.certificate if self._authority else None
        if main.tls and main.ca_file:
            self._trusted = Path(main.ca_file).read_bytes()
        everyone = (COORDINATOR, *spec.topology.members)
        if main.username is None:
            self._accounts = {who: account_for(spec, role(who), [who]) for who in everyone}
        else:
            shared = account_for(spec, "", everyone)
            shared = replace(shared, username=main.username, password=main.password or "")
            self._accounts = dict.fromkeys(everyone, shared)
        sites = dict.fromkeys(bridged.values())
        self.folders = {MAIN: main} | {f"{MAIN}-{n}": site for n, site in enumerate(sites, 2)}

    @property
    def await_certificates(self) -> bool:
        return self.main.tls and self._authority is None

    def login(self, who: int) -> Login:
        return Login(self._bridged.get(who, self.main), self._accounts[who], self._trusted)

    def trees(self) -> dict[str, Tree]:
        trees, bridges = {}, []
        for folder, broker in self.folders.items():
            if folder != MAIN:
                site = [who for who, own in self._bridged.items() if own == broker]
                bridges.append(bridge_account(self._spec, folder, site))
                accounts = [self._accounts[who] for who in site]
                trees[folder] = self._tree(
                    folder, accounts, mosquitto.bridge(self.main, bridges[-1])
                )
        # Every agent may use the main broker too, as all do under Compose.
        main = self._tree(MAIN, [*dict.fromkeys(self._accounts.values()), *bridges], "")
        inside = compose.as_seen_by_containers(self.main)
        main[mosquitto.CONTAINER_SETTINGS] = self._configuration(inside)
        return {MAIN: main} | trees

    def _tree(self, folder: str, accounts: list[Account], bridge: str) -> Tree:
        broker = self.folders[folder]
        tree: Tree = {
            mosquitto.SETTINGS: Private(self._configuration(broker) + bridge),
            mosquitto.PASSWORDS: Private(password_file(accounts)),
            mosquitto.ACL: Private(acl_file(accounts)),
            systemd.UNIT: systemd.broker_unit(folder),
        }
        if self._trusted:
            tree[mosquitto.CA] = self._trusted
        if self._authority:
            hosts = [broker.host, *[compose.as_seen_by_containers(broker).host] * (folder == MAIN)]
            certificate, key = self._authority.issue(hosts)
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
        raise InputError("a CA file is given, but the broker's URL is not mqtts://")
    for broker in (main, *bridged.values()):
        _check_host(broker.host)
    for broker in bridged.values():
        if main.username or broker.username or broker.password:
            raise InputError("--bridge makes its own accounts; leave user names out of the URLs")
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
