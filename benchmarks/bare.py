"""Rounds of nothing but messages, through aiomqtt: QoS 0, TCP_NODELAY, one reader, uvloop.

Prints the seconds that the rounds took. Each agent has a connection of its own.
"""

import asyncio
import json
import multiprocessing
import socket
import sys
import time
from collections import Counter
from typing import Any

import aiomqtt
import uvloop


async def _agent(me: int, orders: dict[str, Any], barrier: Any) -> float:
    neighbours, payload = orders["neighbours"][me], bytes(orders["size"] - 4)
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", orders["port"], socket_options=no_delay) as client:
        await client.subscribe([(f"bare/{other}", 0) for other in neighbours])
        await barrier()
        began, arrived = time.perf_counter(), Counter[bytes]()
        for k in range(orders["rounds"]):
            number = k.to_bytes(4)
            await client.publish(f"bare/{me}", number + payload)
            while arrived[number] < len(neighbours):
                arrived[(await anext(client.messages)).payload[:4]] += 1
        return time.perf_counter() - began


async def _together(orders: dict[str, Any]) -> list[float]:
    agents = range(len(orders["neighbours"]))
    barrier = asyncio.Barrier(len(agents))
    return await asyncio.gather(*(_agent(me, orders, barrier.wait) for me in agents))


def _alone(me: int, orders: dict[str, Any], barrier: Any) -> float:
    return uvloop.run(_agent(me, orders, lambda: asyncio.to_thread(barrier.wait, 60)))


def _apart(orders: dict[str, Any]) -> list[float]:
    count = len(orders["neighbours"])
    with multiprocessing.Manager() as manager, multiprocessing.Pool(count) as pool:
        barrier = manager.Barrier(count)
        return pool.starmap(_alone, [(me, orders, barrier) for me in range(count)], chunksize=1)


if __name__ == "__main__":
    orders = json.loads(sys.argv[1])
    print(max(_apart(orders) if orders["apart"] else uvloop.run(_together(orders))))
