"""What a host needs of whatever carries its messages."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Subscriptions:
    topics: Collection[str]
    filters: Collection[str]  # cover the topics, with wildcards where those are many
    echo: str  # a topic that we both publish and read, or "" if there is none

    @property
    def has_wildcards(self) -> bool:
        return len(self.filters) < len(self.topics)


class Listener(Protocol):
    def on_connection(self, online: bool) -> None: ...
    def on_payload(self, topic: str, payload: bytes) -> None: ...


class Transport(Protocol):
    async def serve(self, subscriptions: Subscriptions, listener: Listener) -> None:
        """Stay subscribed until cancelled. Raises RunError if there is no hope of a connection."""

    def send(self, topic: str, payload: bytes) -> None:
        """Publish if possible. The message may be lost."""

    def confirm(self, then: Callable[[], None]) -> None:
        """Call `then` once the broker has taken all that we sent, and we all that it sent.

        One call is open at a time, and ends with the connection. The host makes one at least every
        second, so a connection that stays silent is dead.
        """

    def describe_outage(self) -> str:
        """Why there is no connection, or nothing while there is one."""
