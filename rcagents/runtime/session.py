"""What every way of running has in common: choosing the transport, and reading the outcome."""

import logging
from collections.abc import Iterable

from rcagents.protocol.machine import Stop
from rcagents.runtime.memory import MemoryNetwork
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.transport import Transport

log = logging.getLogger("rcagents")

MEMORY = "memory"


def transport_for(
    url: str, timeout: float, patient: bool = False, fallbacks: Iterable[str] = ()
) -> Transport:
    if url == MEMORY:
        return MemoryNetwork()
    from rcagents.runtime.mqtt.transport import Mqtt

    return Mqtt(Broker.parse(url).with_fallbacks(fallbacks).with_environment(), timeout, patient)


def warn_if_exposed(broker: Broker, sealed: bool) -> None:
    if exposed := [node.address for node in broker.nodes if not (node.tls or node.is_loopback)]:
        log.warning(
            "%s is not encrypted: anyone on the path can read %s; use mqtts://",
            exposed[0],
            "passwords" if sealed else "passwords and iterates",
        )


def raise_failure(coordinator: Stop, agents: Iterable[Stop]) -> None:
    """Raise why the run failed, if it did, in the words of the agent that was at fault."""
    if coordinator.status in (2, 3):
        error = next((stop.error for stop in agents if stop.own_fault), coordinator.error)
        assert error is not None
        raise error
