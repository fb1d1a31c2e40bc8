"""What a host needs of whatever carries its messages."""

from collections.abc import Collection
from typing import Protocol


class Listener(Protocol):
    def on_connection(self, online: bool) -> None: ...
    def on_payload(self, topic: str, payload: bytes) -> None: ...


class Transport(Protocol):
    async def serve(self, topics: Collection[str], echo: str, listener: Listener) -> None:
        """Stay subscribed until cancelled. `echo` is a topic that we both publish and read.

        Raises RunError when there is no hope of a connection.
        """

    def send(self, topic: str, payload: bytes) -> None:
        """Publish if possible. The message may be lost."""

    def describe_outage(self) -> str:
        """Why there is no connection, or nothing while there is one."""
