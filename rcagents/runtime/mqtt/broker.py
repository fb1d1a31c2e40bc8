"""A broker's address and what it takes to get in."""

import ipaddress
import os
import ssl
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from rcagents.core.errors import InputError

_FORM = "mqtt://[user:password@]host[:port], mqtts://…, or ws://… or wss://… with any path"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_NOTICE_DAYS = 30


def about_certificate(ends: float | None) -> str | None:
    if ends is None or ends - time.time() > _NOTICE_DAYS * 86_400:
        return None
    day = time.strftime("%Y-%m-%d", time.gmtime(ends))
    return (
        f"A certificate on the way to the broker ends on {day}, and then nobody can connect. Renew "
        "it; `rcagents deploy --update` renews those that it made."
    )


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
    path: str | None = None  # of a WebSocket; None for plain MQTT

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
        path = parts.path if parts.scheme in ("ws", "wss") else None
        extra = (path is None and parts.path.strip("/")) or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or extra or port == 0:
            raise InputError(f"the broker must be written as {_FORM}")
        return cls(
            parts.hostname,
            port or _PORTS[parts.scheme],
            parts.scheme in ("mqtts", "wss"),
            unquote(parts.username) if parts.username else None,
            unquote(parts.password) if parts.password else None,
            path=path,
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
            if (node.tls, node.path) != (self.tls, self.path):
                raise InputError(
                    f"the broker {self.address} and its fallback {node.address} must both be "
                    "mqtts://, or both mqtt://, or of the same WebSocket scheme and path"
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
        scheme = ("mqtt" if self.path is None else "ws") + "s" * self.tls
        return f"{scheme}://{host}:{self.port}{self.path or ''}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def own_certificates_end(self) -> list[float]:
        """The client's, and the last of the authorities that this machine was given."""
        from cryptography import x509

        found = []
        for file, pick in (self.cert_file, min), (self.ca_file, max):
            with suppress(OSError, ValueError):  # the TLS library has accepted them already
                chain = x509.load_pem_x509_certificates(Path(file or "").read_bytes())
                found.append(pick(it.not_valid_after_utc.timestamp() for it in chain))
        return found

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
