"""Participants' lasting keys, and the keys that two of them derive for one use."""

import hashlib
import json
import secrets
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple, Protocol

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from rcagents.protocol.wire.topics import COORDINATOR

KEY_BYTES = 32
PROCESS_SECRET = secrets.token_bytes(KEY_BYTES)


class Keyring(Protocol):
    """A participant's private key, and the others' public keys as it first saw them."""

    lasts: bool  # whether the keys outlive the command, so that a fingerprint means something

    @property
    def private(self) -> X25519PrivateKey: ...

    def pinned(self) -> Mapping[int, bytes]: ...

    def pin(self, keys: Mapping[int, bytes]) -> None: ...

    @property
    def how_to_accept(self) -> str:
        """What a user does to have a changed key taken."""


class LaunchKeyring:
    """For a run that one command starts. All keys come from its secret, so none can be swapped."""

    lasts = False
    how_to_accept = "start the run again"

    def __init__(self, who: int, agents: int, secret: bytes = PROCESS_SECRET) -> None:
        self._who, self._agents, self._secret = who, agents, secret

    @property
    def private(self) -> X25519PrivateKey:
        return _launched(self._secret, self._who)

    def pinned(self) -> Mapping[int, bytes]:
        return _launched_keys(self._secret, self._agents)

    def pin(self, keys: Mapping[int, bytes]) -> None:
        """All are known from the start."""


class Offer(NamedTuple):
    """The public half of a `Handshake`."""

    lasting: bytes
    fresh: bytes


class Handshake:
    """A lasting key, which proves who speaks, and a fresh one, which is never stored.

    So no secret comes twice, whatever is run again or restored from a backup.
    """

    def __init__(self, keyring: Keyring) -> None:
        self._lasting, self._fresh = keyring.private, X25519PrivateKey.generate()
        self.offer = Offer(public_of(self._lasting), public_of(self._fresh))

    def secret_with(self, other: Offer) -> bytes:
        """Raises ValueError for what is no key."""
        lasting, fresh = (X25519PublicKey.from_public_bytes(key) for key in other)
        shared = self._lasting.exchange(lasting) + self._fresh.exchange(fresh)
        return shared + b"".join(sorted(b"".join(offer) for offer in (self.offer, other)))


def derived(secret: bytes, purpose: str) -> bytes:
    return HKDF(SHA256(), KEY_BYTES, salt=None, info=purpose.encode()).derive(secret)


def public_of(private: X25519PrivateKey) -> bytes:
    return private.public_key().public_bytes_raw()


def fingerprint(names: Sequence[str], keys: Mapping[int, bytes]) -> str:
    """Of all agents' names and keys, in a form that can be read out."""
    listed = sorted((name, keys.get(who, b"").hex()) for who, name in enumerate(names))
    digits = hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:40]
    return "-".join(digits[start : start + 5] for start in range(0, len(digits), 5))


def _launched(secret: bytes, who: int) -> X25519PrivateKey:
    return X25519PrivateKey.from_private_bytes(derived(secret, f"participant {who}"))


@cache
def _launched_keys(secret: bytes, agents: int) -> Mapping[int, bytes]:
    return {who: public_of(_launched(secret, who)) for who in range(COORDINATOR, agents)}
