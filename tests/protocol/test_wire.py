"""The decoder returns what was sent or rejects the payload, whatever the damage."""

import struct
import tracemalloc
import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.protocol.privacy.sealing import Seal
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import OVERHEAD, RejectedError, Sealed, Wire
from rcagents.protocol.wire.packing import pack, unpack
from tests.strategies import damage, plain, same

WIRE, TOPIC = Wire("run", 128_000), "rcagents/run/round/3"
MESSAGES = st.sampled_from(
    [
        m.Part(term=1, step=7, data=pack([np.arange(4.0), 2.5])),
        m.Want(term=1, step=7, ranges=[[1, 2]], mark=3),
        m.Grant(term=2, index=5, until=30, effort="prove", review=True, totals={"size": 1.5}),
        m.Report(term=2, index=5, life=99, scalars={"objective": 0.25}, counts={}),
        m.Release(term=2, index=0, status=3, reason="São Paulo"),
    ]
)


def sealed(body):
    checksum = zlib.crc32(TOPIC.encode() + body, 2)
    return b"RC\x03" + struct.pack("<II", zlib.crc32(b"run"), checksum) + body


def test_version_3_is_laid_out_as_documented():
    fields = {"type": "part", "term": 1, "step": 2, "data": b"x"}
    assert WIRE.decode(TOPIC, sealed(msgpack.packb(fields))) == m.Part(**fields)
    assert WIRE.decode(TOPIC, sealed(b"\xc1" + struct.pack("<Q", 7) + b"x")) == Sealed(7, b"x")
    assert pack(np.array([[1.0]])) == b"\xc7\x20\x01" + struct.pack("<3Qd", 2, 1, 1, 1.0)


@given(MESSAGES, st.data())
def test_a_damaged_payload_is_rejected(message, data):
    payload = WIRE.encode(TOPIC, message)
    assert WIRE.decode(TOPIC, payload) == message
    with pytest.raises(RejectedError):
        WIRE.decode(TOPIC, data.draw(damage(payload)))


@given(MESSAGES, st.data())
def test_damage_under_a_valid_checksum_gives_a_valid_message_or_none(message, data):
    with suppress(RejectedError):
        decoded = WIRE.decode(TOPIC, sealed(data.draw(damage(msgpack.packb(message.__dict__)))))
        type(decoded).model_validate(decoded.__dict__)


@given(plain, st.data())
def test_values_come_back_bit_for_bit_and_damage_raises_only_value_error(value, data):
    assert same(unpack(pack(value)), value)
    with suppress(ValueError):
        unpack(data.draw(damage(pack(value))))


@pytest.mark.parametrize(
    "data",
    [
        msgpack.packb(msgpack.ExtType(1, struct.pack("<3Q", 2, 2**20, 2**20))),
        msgpack.packb(msgpack.ExtType(1, struct.pack("<3Q", 2, 0, 2**63))),
        msgpack.packb(msgpack.ExtType(1, struct.pack("<Q", 2**60))),
        b"\xdd\x7f\xff\xff\xff",
        b"\x91" * 5000,
    ],
)
def test_sizes_are_checked_before_anything_is_allocated(data):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError):
            unpack(data)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_the_allowance_covers_the_largest_fields_and_topic():
    topic = "rcagents/0123456789abcdef/link/9999/9999"
    part = m.Part(term=2**61, step=2**61, data=bytes(70_000), at=2**61, of=2**61, again=True)
    packet = Seal(bytes(32)).close(1, WIRE.body_of(part))
    assert len(WIRE.encode(topic, packet)) + len(topic) + 7 <= 70_000 + OVERHEAD
