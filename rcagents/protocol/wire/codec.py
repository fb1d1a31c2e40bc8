"""A message as an MQTT payload: version, run, checksum, then msgpack, in clear or sealed."""

import struct
import zlib
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import msgpack
from pydantic import TypeAdapter

from rcagents.protocol.wire.messages import AnyMessage, Message

# The header, and the messages `release` and `failure`, are the same in every version, so that a
# participant of another version can be told.
VERSION = 3
# What a packet needs beside a part's data: MQTT's header, the topic, our header and the fields.
OVERHEAD = 256

_HEADER = struct.Struct("<2sBII")
_MAGIC = b"RC"
_SEAL, _SEALED = struct.Struct("<BQ"), 0xC1  # a byte that begins nothing in msgpack
_NONE = object()
_validate: Callable[[object], Message] = TypeAdapter(AnyMessage).validator.validate_python


class RejectedError(ValueError):
    """A payload that is counted under `reason` and dropped."""

    def __init__(self, reason: str, version: int | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.version = version  # of a sound message of this run that is in another version


class Sealed(NamedTuple):
    number: int  # of the packet on its topic
    data: bytes


class Wire:
    """Encodes and decodes the messages of one run."""

    def __init__(self, run: str, packet_limit: int) -> None:
        self._run = zlib.crc32(run.encode())
        # The coordinator's lists of agents are not cut into parts, so small limits get slack.
        self._largest = max(packet_limit, 128_000)
        self._last: tuple[bytes, Message] | None = None

    def encode(self, topic: str, packet: Message | Sealed, version: int = VERSION) -> bytes:
        if isinstance(packet, Sealed):
            body = _SEAL.pack(_SEALED, packet.number) + packet.data
        else:
            body = self.body_of(packet)
        return _HEADER.pack(_MAGIC, version, self._run, _checksum(topic, body, version)) + body

    def body_of(self, message: Message) -> bytes:
        fields, defaults = message.__dict__, _defaults(type(message))
        if defaults:
            fields = {key: it for key, it in fields.items() if defaults.get(key, _NONE) != it}
        body: bytes = msgpack.packb(fields)
        return body

    def message_in(self, body: bytes) -> Message:
        """Agents in one process open the same broadcast one after another, and parse it once."""
        if self._last is None or self._last[0] != body:
            self._last = body, _parsed(body)
        return self._last[1]

    def decode(self, topic: str, payload: bytes) -> Message | Sealed:
        if len(payload) > self._largest:
            raise RejectedError("oversize")
        if len(payload) < _HEADER.size:
            raise RejectedError("malformed")
        magic, version, run, checksum = _HEADER.unpack_from(payload)
        body = memoryview(payload)[_HEADER.size :]
        sound = magic == _MAGIC and run == self._run and checksum == _checksum(topic, body, version)
        if magic == _MAGIC and version != VERSION:
            raise RejectedError("other_version", version if sound else None)
        if magic == _MAGIC and run != self._run:
            raise RejectedError("other_run")
        if not sound:
            raise RejectedError("malformed")
        if len(body) >= _SEAL.size and body[0] == _SEALED:
            return Sealed(_SEAL.unpack_from(body)[1], bytes(body[_SEAL.size :]))
        return _parsed(body)


def _parsed(body: bytes | memoryview) -> Message:
    try:
        return _validate(msgpack.unpackb(body))
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise RejectedError("malformed") from None


@cache
def _defaults(kind: type[Message]) -> dict[str, object]:
    """The values that go without saying."""
    optional = {key: it for key, it in kind.model_fields.items() if not it.is_required()}
    del optional["type"]
    return {key: it.default for key, it in optional.items()}


def _checksum(topic: str, body: bytes | memoryview, version: int) -> int:
    # Covering the topic ties a payload to its sender and receiver. Starting from the version keeps
    # a damaged message from passing for another version's.
    start = zlib.crc32(topic.encode(), (version - 1) % 256)
    return zlib.crc32(body, start)
