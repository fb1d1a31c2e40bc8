"""What stands between a machine and the wire: in clear, or sealed under keys that it agrees on.

An agent knocks, and the coordinator welcomes it with the key of its broadcasts. Whoever meets a
participant that encrypts does so too from then on, and takes nothing in clear but these greetings.
"""

import logging
import secrets
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from rcagents.protocol.privacy.keys import KEY_BYTES, Handshake, Keyring, Offer, derived
from rcagents.protocol.privacy.sealing import Seal
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import RejectedError, Sealed
from rcagents.protocol.wire.topics import COORDINATOR

# With one peer. The latest to be heard is used, so a dead process's late packet does no harm.
_MOST_SESSIONS = 4


class Owner(Protocol):
    spec: RunSpec
    who: int

    def send(self, topic: str, message: m.Message) -> None: ...
    def log(self, text: str, level: int = ...) -> None: ...
    def on_greeting(self, other: int, keyed: bool) -> None: ...
    def on_changed_key(self, other: int, reason: str) -> None: ...


@dataclass
class _Session:
    theirs: Offer
    seals: dict[str, Seal]  # by topic
    welcome: m.Welcome


class Channel(ABC):
    def __init__(self, owner: Owner, keyring: Keyring) -> None:
        self._owner, self._topics, self.keyring = owner, owner.spec.topics, keyring
        self.encrypts = bool(owner.spec.privacy.encrypt)
        self.seals: dict[str, Seal] = {}  # by topic: all that are not a session's
        self._sessions: dict[int, list[_Session]] = {}
        self._sent: Counter[str] = Counter()

    def outgoing(self, topic: str, message: m.Message) -> tuple[str, m.Message | Sealed]:
        """What to publish in the message's place, and where."""
        if not self.encrypts or isinstance(message, m.Greeting):
            return topic, message
        body = self._owner.spec.wire.body_of(message)
        if isinstance(message, m.Claim):  # the key outlives this process, and so would a count
            return topic, self._own_seal.close(secrets.randbits(64), body)
        if seal := self.seals.get(topic) or self._session_seal(topic):
            self._sent[topic] += 1
            return topic, seal.close(self._sent[topic], body)
        return self._without_a_key(topic)

    def incoming(self, sender: int, topic: str, packet: m.Message | Sealed) -> m.Message | None:
        """None for a greeting, which is dealt with here. Raises RejectedError."""
        if isinstance(packet, m.Greeting):
            try:
                self._on_greeting(sender, packet)
            except ValueError:
                raise RejectedError("malformed") from None
            return None
        if not isinstance(packet, Sealed):
            if not self.encrypts:
                return packet
            body = None
        elif sender == self._owner.who:
            body = self._own_seal.read(packet)
        elif seal := self.seals.get(topic):
            body = seal.open(packet)
        else:
            body = self._open_in_a_session(sender, topic, packet)
        if body is not None:
            return self._owner.spec.wire.message_in(body)
        if sender != self._owner.who and COORDINATOR in (sender, self._owner.who):
            self._ask_for_keys(sender)
            if sender not in self._sessions:
                return None
        raise RejectedError("unreadable")

    @cached_property
    def _own_seal(self) -> Seal:
        """Only a twin with the same private key can read or make such a claim."""
        topic = self._topics.claim(self._owner.who)
        return Seal(derived(self.keyring.private.private_bytes_raw(), topic))

    def _open_in_a_session(self, sender: int, topic: str, packet: Sealed) -> bytes | None:
        sessions = self._sessions.get(sender, [])
        for place, session in enumerate(sessions):
            if topic in session.seals and (body := session.seals[topic].open(packet)) is not None:
                sessions.insert(0, sessions.pop(place))
                return body if self._trusts(sender, session) else None
        return None

    def _direct_seals(self, agent: int, secret: bytes) -> dict[str, Seal]:
        topics = self._topics.report(agent), self._topics.command(agent)
        return {topic: Seal(derived(secret, topic)) for topic in topics}

    def _is_pinned_otherwise(self, other: int, key: bytes) -> bool:
        if self.keyring.pinned().get(other, key) == key:
            return False
        self._owner.on_changed_key(other, changed_key(self._owner.spec.title(other), self.keyring))
        return True

    def _trusts(self, sender: int, session: _Session) -> bool:
        return True

    @abstractmethod
    def _session_seal(self, topic: str) -> Seal | None: ...

    @abstractmethod
    def _without_a_key(self, topic: str) -> tuple[str, m.Greeting]: ...

    @abstractmethod
    def _ask_for_keys(self, other: int) -> None: ...

    @abstractmethod
    def _on_greeting(self, sender: int, greeting: m.Greeting) -> None: ...


class AgentChannel(Channel):
    @cached_property
    def _handshake(self) -> Handshake:
        return Handshake(self.keyring)

    def _session_seal(self, topic: str) -> Seal | None:
        sessions = self._sessions.get(COORDINATOR)
        return sessions[0].seals.get(topic) if sessions else None

    def _without_a_key(self, topic: str) -> tuple[str, m.Greeting]:
        lasting, fresh = self._handshake.offer
        return self._topics.report(self._owner.who), m.Knock(key=lasting, fresh=fresh)

    def _ask_for_keys(self, other: int) -> None:
        self.encrypts = True
        self._owner.send(*self._without_a_key(""))
        self._owner.on_greeting(COORDINATOR, keyed=False)

    def _on_greeting(self, sender: int, greeting: m.Greeting) -> None:
        if sender != COORDINATOR or isinstance(greeting, m.Knock):
            raise ValueError("not for an agent")
        if isinstance(greeting, m.Welcome):
            self._on_welcome(greeting)
        elif not isinstance(greeting, m.KeyRefusal):
            self._ask_for_keys(COORDINATOR)
        elif greeting.fresh == self._handshake.offer.fresh and not self._sessions:
            self._owner.on_changed_key(self._owner.who, _REFUSED)

    def _on_welcome(self, welcome: m.Welcome) -> None:
        who, theirs = self._owner.who, Offer(welcome.key, welcome.fresh)
        sessions = self._sessions.get(COORDINATOR, [])
        if any(session.theirs == theirs for session in sessions):
            return
        seals = self._direct_seals(who, self._handshake.secret_with(theirs))
        gift = seals[self._topics.command(who)].read(Sealed(0, welcome.sealed))
        if gift is None:  # for an earlier process, or a twin
            return
        if self._is_pinned_otherwise(COORDINATOR, welcome.key):
            return
        self.keyring.pin({COORDINATOR: welcome.key})
        seals[self._topics.commands] = Seal(gift[:KEY_BYTES], int.from_bytes(gift[KEY_BYTES:]))
        self._sessions[COORDINATOR] = [_Session(theirs, seals, welcome), *sessions][:_MOST_SESSIONS]
        self._owner.on_greeting(COORDINATOR, keyed=True)


class CoordinatorChannel(Channel):
    def __init__(self, owner: Owner, keyring: Keyring) -> None:
        super().__init__(owner, keyring)
        self._broadcast_key = secrets.token_bytes(KEY_BYTES)
        self.seals[self._topics.commands] = Seal(self._broadcast_key)
        self._proven: dict[int, bytes] = {}

    def _session_seal(self, topic: str) -> Seal | None:
        sessions = self._sessions.get(self._topics.agent_of(topic))
        return sessions[0].seals[topic] if sessions else None

    def _without_a_key(self, topic: str) -> tuple[str, m.Greeting]:
        return topic, m.KeyRequest()

    def _ask_for_keys(self, other: int) -> None:
        self._owner.send(self._topics.command(other), m.KeyRequest())

    def _trusts(self, sender: int, session: _Session) -> bool:
        """Anyone can knock, so a key is pinned only once its owner has used it."""
        key = session.theirs.lasting
        if self._proven.get(sender) != key:
            if self._is_pinned_otherwise(sender, key):
                return False
            self.keyring.pin({sender: key})
            self._proven[sender] = key
        return True

    def _on_greeting(self, sender: int, greeting: m.Greeting) -> None:
        if sender == COORDINATOR or not isinstance(greeting, m.Knock):
            raise ValueError("not for the coordinator")
        theirs, direct = Offer(greeting.key, greeting.fresh), self._topics.command(sender)
        sessions = self._sessions.get(sender, [])
        session = next((it for it in sessions if it.theirs == theirs), None)
        if session is None:
            if self._is_pinned_otherwise(sender, greeting.key):
                self._owner.send(direct, m.KeyRefusal(fresh=greeting.fresh))
                return
            session = self._session_with(sender, theirs)
            # Behind the one in use, until it has proven itself.
            self._sessions[sender] = [*sessions[:1], session, *sessions[1:]][:_MOST_SESSIONS]
        self._owner.send(direct, session.welcome)
        if not self.encrypts:
            self._owner.log(f"{self._owner.spec.title(sender)} encrypts, so all do", logging.INFO)
        was_in_clear, self.encrypts = not self.encrypts, True
        self._owner.on_greeting(sender, keyed=was_in_clear)

    def _session_with(self, agent: int, theirs: Offer) -> _Session:
        handshake = Handshake(self.keyring)
        seals = self._direct_seals(agent, handshake.secret_with(theirs))
        # Broadcasts so far were not meant for this process, and must not be replayed to it.
        gift = self._broadcast_key + self._sent[self._topics.commands].to_bytes(8)
        sealed = seals[self._topics.command(agent)].close(0, gift).data
        lasting, fresh = handshake.offer
        return _Session(theirs, seals, m.Welcome(key=lasting, fresh=fresh, sealed=sealed))


_REFUSED = (
    "the coordinator has pinned another key for this agent. Restore the bundle's site/ folder, "
    "stop any other process of this name, or have the hub and the other sites delete this "
    "agent's line in their site/pins.toml"
)


def changed_key(whose: str, keyring: Keyring) -> str:
    return (
        f"the key of {whose} is not the one that was pinned. If its owner confirms that it lost "
        f"its site/ folder, {keyring.how_to_accept}; otherwise someone may be posing as it"
    )
