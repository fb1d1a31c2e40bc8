"""A message as an MQTT payload: version, run, checksum, then msgpack."""

import struct
import zlib
from collections.abc import Callable

import msgpack
from pydantic import TypeAdapter

from rcagents.protocol.messages import AnyMessage, Message

VERSION = 1
# What a packet needs beside a part's data: MQTT's header, the topic, our header and the fields.
OVERHEAD = 256

_HEADER = struct.Struct("<2sBII")
_MAGIC = b"RC"
_validate: Callable[[object], Message] = TypeAdapter(AnyMessage).validator.validate_python


class RejectedError(ValueError):
    """A payload that is counted under `reason` and dropped."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Wire:
    """Encodes and decodes the messages of one run."""

    def __init__(self, run: str, packet_limit: int) -> None:
        self._run = zlib.crc32(run.encode())
        # The coordinator's lists of agents are not cut into parts, so small limits get slack.
        self._largest = max(packet_limit, 128_000)

    def encode(self, topic: str, message: Message) -> bytes:
        body = msgpack.packb(message.__dict__)
        header = _HEADER.pack(_MAGIC, VERSION, self._run, _checksum(topic, body))
        return header + bytes(body)

    def decode(self, topic: str, payload: bytes) -> Message:
        if len(payload) > self._largest:
            raise RejectedError("oversize")
        if len(payload) < _HEADER.size:
            raise RejectedError("malformed")
        magic, version, run, checksum = _HEADER.unpack_from(payload)
        body = payload[_HEADER.size :]
        if magic == _MAGIC and version != VERSION:
            raise RejectedError("other_version")
        if magic == _MAGIC and run != self._run:
            raise RejectedError("other_run")
        if magic != _MAGIC or checksum != _checksum(topic, body):
            raise RejectedError("malformed")
        try:
            return _validate(msgpack.unpackb(body))
        except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
            raise RejectedError("malformed") from None


def _checksum(topic: str, body: bytes) -> int:
    # Covering the topic ties a payload to its sender and receiver.
    return zlib.crc32(body, zlib.crc32(topic.encode()))
