"""The ways to a broker where only web traffic may leave: an HTTP proxy, and a WebSocket."""

import base64
import http.client
import socket
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from rcagents.runtime.mqtt.broker import Broker

READ_BYTES = 2**16  # more than a TLS record, so that none stays hidden inside the TLS layer
_WORTH_WAKING = 1024


class ProxyError(OSError):
    """Its text names the proxy, and never its password."""


@dataclass(frozen=True)
class Proxy:
    host: str
    port: int
    login: str | None = field(default=None, repr=False)

    @classmethod
    def on_the_way_to(cls, node: Broker, environment: Mapping[str, str]) -> "Proxy | None":
        named = {key.lower(): value for key, value in sorted(environment.items())}
        url = named.get("https_proxy") or named.get("all_proxy")
        if not url or node.is_loopback:
            return None
        import urllib.request

        bypasses: Any = vars(urllib.request)["proxy_bypass_environment"]
        if bypasses(f"{node.host}:{node.port}", {"no": named.get("no_proxy", "")}):
            return None
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme != "http" or not parts.hostname:
                raise ValueError
            login = parts.username and f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            return cls(parts.hostname, parts.port or 80, login)
        except ValueError:
            raise ProxyError(
                "HTTPS_PROXY or ALL_PROXY is not of the form http://[user:password@]host:port"
            ) from None

    def __str__(self) -> str:
        return f"the proxy {self.host}:{self.port}"

    def tunnel(self, node: Broker, seconds: float) -> socket.socket:
        token = self.login and base64.b64encode(self.login.encode()).decode()
        connection = http.client.HTTPConnection(self.host, self.port, timeout=seconds)
        headers = {"Proxy-Authorization": f"Basic {token}"} if token else {}
        connection.set_tunnel(node.host, node.port, headers)
        try:
            connection.connect()
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            connection.close()
            _, refuses, answer = str(error).partition("Tunnel connection failed: ")
            if answer.startswith(("401", "407")):
                raise ProxyError(f"{self} refuses the login; check it in HTTPS_PROXY") from None
            why = f"refuses: {answer[:80]!r}" if refuses else f"cannot be reached: {error}"
            raise ProxyError(f"{self} {why}") from None
        tunnel: socket.socket = connection.sock
        return tunnel


class WebSocket:
    """The bytes of a WebSocket's frames, behind as much of a socket as paho needs.

    paho's own masks each byte in Python. As with TLS, a `send` that would block must be repeated.
    """

    def __init__(self, raw: socket.socket, node: Broker) -> None:
        from websockets.client import ClientProtocol
        from websockets.typing import Subprotocol
        from websockets.uri import parse_uri

        self.raw, self._incoming, self._outgoing, self._framed = raw, b"", bytearray(), 0
        address = node.address if node.path else f"{node.address}/mqtt"
        self._web = ClientProtocol(
            parse_uri(address), subprotocols=[Subprotocol("mqtt")], max_size=None
        )
        self._web.send_request(self._web.connect())
        try:
            raw.sendall(b"".join(self._web.data_to_send()))
            while not (self._web.events_received() or self._web.handshake_exc):
                self._feed(raw.recv(READ_BYTES))
            if self._web.handshake_exc:
                why = str(self._web.handshake_exc)[:100]
                raise OSError(f"it opens no WebSocket there ({why}); check the port and the path")
        except OSError:
            raw.close()
            raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self.raw, name)

    def pending(self) -> int:
        return len(self._incoming)

    def recv(self, size: int) -> bytes:
        if not self._incoming:
            self._feed(data := self.raw.recv(READ_BYTES))
            frames: list[Any] = self._web.events_received()
            self._incoming = b"".join(frame.data for frame in frames if frame.opcode < 8)
            if len(data) >= _WORTH_WAKING:
                self.wake()
            self._send_controls()
            if not self._incoming and data and not (self._web.close_rcvd or self._web.parser_exc):
                raise BlockingIOError
        size = size if size < READ_BYTES else len(self._incoming)  # so that nothing stays hidden
        data, self._incoming = self._incoming[:size], self._incoming[size:]
        return data

    def wake(self) -> None:
        """Debian's Mosquitto passes on 4 KB, and then sleeps for 0.1 s unless bytes arrive."""
        if self._web.state.name == "OPEN":
            self._web.send_pong(b"")
            self._send_controls()

    def _send_controls(self) -> None:
        self._outgoing += b"".join(self._web.data_to_send())
        if self._outgoing and not self._framed:
            with suppress(OSError):  # the next `send` takes it along
                del self._outgoing[: self.raw.send(self._outgoing)]

    def send(self, data: bytes) -> int:
        if not self._framed:
            if self._web.state.name != "OPEN":
                raise ConnectionResetError
            self._framed = min(len(data), READ_BYTES)
            self._web.send_binary(bytes(data[: self._framed]))
            self._outgoing += b"".join(self._web.data_to_send())
        while self._outgoing:
            del self._outgoing[: self.raw.send(self._outgoing)]
        sent, self._framed = self._framed, 0
        return sent

    def _feed(self, data: bytes) -> None:
        if data:
            self._web.receive_data(data)
        else:
            self._web.receive_eof()
