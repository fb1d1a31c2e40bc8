import asyncio
import socket

import numpy as np
import pytest

from rcagents.runtime.mqtt.batching import BatchingSocket


@pytest.fixture
def ends():
    near, far = socket.socketpair()
    with near, far:
        near.setblocking(False)
        far.setblocking(False)
        yield near, far


async def test_more_than_the_socket_holds_arrives_whole_and_in_order(ends):
    near, far = BatchingSocket(ends[0]), ends[1]
    packets = [np.random.default_rng(n).bytes(100_000) for n in range(40)]
    for packet in packets:
        assert near.send(packet) == len(packet)
    arrived = b""
    while len(arrived) < 4_000_000:
        arrived += await asyncio.get_running_loop().sock_recv(far, 2**20)
    assert arrived == b"".join(packets)


async def test_last_words_are_sent_on_closing(ends):
    near = BatchingSocket(ends[0])
    near.send(b"bye")
    ends[1].send(b"unread")
    closing = asyncio.create_task(near.finish())
    assert await asyncio.get_running_loop().sock_recv(ends[1], 10) == b"bye"
    assert not closing.done()
    ends[1].close()
    await closing


async def test_a_broken_connection_drops_the_backlog_and_reads_as_its_end(ends):
    near = BatchingSocket(ends[0])
    ends[1].close()
    near.send(b"lost")
    await asyncio.sleep(0)
    assert near.recv(1) == b""


async def test_a_sender_that_never_pauses_cannot_keep_the_reader_from_its_loop(ends):
    near, far = BatchingSocket(ends[0]), ends[1]
    far.send(b"abc")
    assert near.recv(2) == b"ab"
    far.send(b"def")
    assert near.pending() == 1
    assert near.recv(2) == b"c"
    with pytest.raises(BlockingIOError):
        near.recv(2)
    assert near.pending() == 0
    assert near.recv(9) == b"def"
