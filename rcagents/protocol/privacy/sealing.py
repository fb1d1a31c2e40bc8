"""Messages sealed by AES-GCM. A key serves one topic, and the nonce counts its packets."""

from collections.abc import Iterable

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from rcagents.protocol.privacy.keys import derived
from rcagents.protocol.wire.codec import RejectedError, Sealed
from rcagents.protocol.wire.topics import Topics

_WINDOW = 1024  # packets that may overtake one; if more do, it is asked for again
_WHOLE_WINDOW = (1 << _WINDOW) - 1


class Seal:
    """One key, and which packets under it have been opened. Those up to `floor` count as such."""

    def __init__(self, key: bytes, floor: int = 0) -> None:
        self._cipher = AESGCM(key)
        self._highest, self._seen = floor, _WHOLE_WINDOW  # bit n stands for `_highest` - n

    def close(self, number: int, body: bytes) -> Sealed:
        return Sealed(number, self._cipher.encrypt(number.to_bytes(12), body, None))

    def read(self, sealed: Sealed) -> bytes | None:
        """None if the packet was altered, or sealed under another key."""
        try:
            return self._cipher.decrypt(sealed.number.to_bytes(12), sealed.data, None)
        except InvalidTag:
            return None

    def open(self, sealed: Sealed) -> bytes | None:
        """As `read`, but only once for each packet."""
        if (body := self.read(sealed)) is None:
            return None
        age = self._highest - sealed.number
        if age < 0:
            self._highest = sealed.number
            self._seen = (self._seen << min(-age, _WINDOW) | 1) & _WHOLE_WINDOW
        elif age >= _WINDOW or self._seen >> age & 1:
            raise RejectedError("replayed")
        else:
            self._seen |= 1 << age
        return body


def link_seals(topics: Topics, who: int, secrets: Iterable[tuple[int, bytes]]) -> dict[str, Seal]:
    """By topic, for both directions between an agent and each neighbour with its secret."""
    return {
        topic: Seal(derived(secret, topic))
        for other, secret in secrets
        for topic in (topics.link(who, other), topics.link(other, who))
    }
