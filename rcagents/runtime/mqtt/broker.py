"""A broker's address and what it takes to get in."""

import ipaddress
import os
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rcagents.core.errors import InputError

_FORM = "mqtt://[user:password@]host[:port] or mqtts://…"


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    fallbacks: tuple[tuple[str, int], ...] = ()  # the hosts and ports of the cluster's other nodes

    @classmethod
    def parse(cls, url: str) -> "Broker":
        # The URL is never quoted back: it may hold a password.
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise InputError(
                f"the broker URL has a bad host or port; write {_FORM}, "
                "and percent-encode any / ? # in a password"
            ) from None
        extra = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or extra or port == 0:
            raise InputError(f"the broker must be written as {_FORM}")
        tls = parts.scheme == "mqtts"
        return cls(
            parts.hostname,
            port or (8883 if tls else 1883),
            tls,
            unquote(parts.username) if parts.username else None,
            unquote(parts.password) if parts.password else None,
        )

    def with_environment(self, environment: Mapping[str, str] = os.environ) -> "Broker":
        """The same broker, with any credentials that RCAGENTS_* variables give."""
        password = environment.get("RCAGENTS_PASSWORD")
        if path := environment.get("RCAGENTS_PASSWORD_FILE"):
            try:
                password = Path(path).read_text(encoding="utf-8").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                raise InputError(f"RCAGENTS_PASSWORD_FILE cannot be read: {error}") from None
        return replace(
            self,
            username=environment.get("RCAGENTS_USERNAME") or self.username,
            password=password or self.password,
            ca_file=environment.get("RCAGENTS_CA_FILE") or self.ca_file,
            cert_file=environment.get("RCAGENTS_CERT_FILE") or self.cert_file,
            key_file=environment.get("RCAGENTS_KEY_FILE") or self.key_file,
        )

    def with_fallbacks(self, urls: Iterable[str]) -> "Broker":
        """The same broker, with these further nodes of its cluster. They share its account."""
        nodes = dict.fromkeys(self.fallbacks)
        for node in map(Broker.parse, urls):
            if node.tls != self.tls:
                raise InputError(
                    f"the broker {self.address} and its fallback {node.address} must both be "
                    "mqtts://, or both mqtt://"
                )
            account = node.username or self.username, node.password or self.password
            if account != (self.username, self.password):
                raise InputError(
                    f"the fallback {node.address} has an account of its own; all nodes use the "
                    "broker's, so give the user name and password there alone"
                )
            nodes[node.host, node.port] = None
        nodes.pop((self.host, self.port), None)
        return replace(self, fallbacks=tuple(nodes))

    @property
    def nodes(self) -> list["Broker"]:
        """The broker and each of its fallbacks, in the order in which they are tried."""
        places = ((self.host, self.port), *self.fallbacks)
        return [replace(self, host=host, port=port, fallbacks=()) for host, port in places]

    @property
    def address(self) -> str:
        """The URL without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def tls_context(self) -> ssl.SSLContext | None:
        """Verifies the certificate and the host name, against the system's CAs or `ca_file`."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            files = ", ".join(filter(None, (self.ca_file, self.cert_file, self.key_file)))
            raise InputError(f"cannot load the certificates ({files}): {error}") from None
        return context
