"""`rcagents broker`."""

import asyncio
import logging

from rcagents.runtime import loop
from rcagents.runtime.mqtt import embedded
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.signals import on_stop_signal

log = logging.getLogger("rcagents")


def run_broker(host: str, port: int) -> None:
    if not Broker(host, port).is_loopback:
        log.warning("anyone who reaches %s can read and write every topic, unencrypted", host)
    loop.run(_serve(host, port))


async def _serve(host: str, port: int) -> None:
    def ready(port: int) -> None:
        print(Broker(host, port).address, flush=True)

    serving = asyncio.create_task(embedded.serve(host, port, ready))

    def stop(again: bool) -> None:
        serving.cancel()

    with on_stop_signal(stop):
        await asyncio.wait([serving])
    if not serving.cancelled():
        serving.result()
