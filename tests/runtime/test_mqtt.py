"""The real transport on a real Mosquitto, with each connection's participants in this process."""

import asyncio
import socket
from dataclasses import replace

import pytest

from rcagents.core.errors import InputError, RunError
from rcagents.deploy.build.certificates import Authority
from rcagents.runtime.host import Host
from rcagents.runtime.mqtt.broker import Broker
from rcagents.runtime.mqtt.transport import LoginRefusedError, Mqtt
from tests.processes import Mosquitto, free_port
from tests.protocol.simulation import completion, world_of
from tests.runtime.proxies import DISCONNECT, PUBLISH, SUBSCRIBE, Proxy, StrictProxy


def small(agents=3, **network):
    return world_of(completion(agents), "regular", network, name="rc", rounds=20, tolerance=0.0)


async def run(world, broker, apart=False, patient=False):
    """On one connection, or `apart` on one for each participant. Returns what must not vary."""
    broker = Broker.parse(broker) if isinstance(broker, str) else broker

    def host(members):
        transport = Mqtt(broker, world.spec.network.timeout, patient)
        return Host(world.spec, {who: world.factory(who) for who in members}, transport).run()

    groups = [[who] for who in world.everyone] if apart else [world.everyone]
    for stops in await asyncio.gather(*map(host, groups)):
        assert [stop.error for stop in stops.values() if stop.status] == []
    return world.outcome()


async def undisturbed(world):
    await asyncio.to_thread(world.run)
    return world.outcome()


@pytest.mark.slow
@pytest.mark.parametrize("apart", [False, True])
async def test_values_that_take_longer_than_the_timeout_cross_a_slow_link_once(mosquitto, apart):
    def large():
        network = {"timeout": 2.0}
        return world_of(completion(2, 170), network=network, name="projected-gradient", rounds=1)

    async with Proxy(mosquitto.port) as fast, Proxy(mosquitto.port, 100_000, 100_000) as slow:
        assert await run(large(), slow.url, apart) == await run(large(), fast.url, apart)
    assert slow.connections == fast.connections
    for way in ("up", "down"):
        assert 4 * 170**2 * 8 < fast.carried[way] <= slow.carried[way] < 1.1 * fast.carried[way]


@pytest.mark.slow
async def test_a_run_keeps_within_fifty_subscriptions_and_bears_a_quota_of_publishes(mosquitto):
    async with StrictProxy(mosquitto.port, subscriptions=50, per_second=100) as strict:
        assert await run(small(10), strict.url) == await undisturbed(small(10))
    assert strict.connections == 1


async def test_a_broker_that_hangs_up_on_wildcards_gets_the_topics_one_by_one(mosquitto):
    def wildcard(kind, body):
        return kind == SUBSCRIBE and b"/+" in body

    async with StrictProxy(mosquitto.port, wildcard) as strict:
        assert await run(small(10), strict.url) == await undisturbed(small(10))
    assert strict.connections == 2


async def test_a_broker_that_allows_only_qos_0_serves_a_run(tmp_path):
    broker = Mosquitto(tmp_path, "max_qos 0").start()
    try:
        assert await run(small(), broker.url) == await undisturbed(small())
    finally:
        broker.kill()


@pytest.mark.parametrize("at", [SUBSCRIBE, PUBLISH])
async def test_a_broker_that_hangs_up_after_letting_us_in_is_not_said_to_speak_tls(mosquitto, at):
    async with StrictProxy(mosquitto.port, lambda kind, body: kind == at) as strict:
        with pytest.raises(RunError, match="let us in and then hung up") as failure:
            await run(small(), strict.url)
    assert "TLS" not in str(failure.value)


async def test_every_participant_says_goodbye(mosquitto):
    async with StrictProxy(mosquitto.port) as strict:
        await run(small(), strict.url, apart=True)
    assert strict.kinds[DISCONNECT] == strict.connections == 4


@pytest.fixture
def cluster_name(monkeypatch):
    """A name whose first address has no broker."""
    look_up = socket.getaddrinfo

    def both(host, *rest, **options):
        hosts = ("127.0.0.2", "127.0.0.1") if host == "cluster.test" else (host,)
        return [found for each in hosts for found in look_up(each, *rest, **options)]

    monkeypatch.setattr(socket, "getaddrinfo", both)
    return "cluster.test"


async def test_tls_checks_the_name_at_any_address_and_ends_without_errors(tmp_path, cluster_name):
    authority, log = Authority("test"), tmp_path / "log"
    files = (authority.certificate, *authority.issue([cluster_name]))
    for name, content in zip(("ca", "crt", "key"), files, strict=True):
        (tmp_path / name).write_bytes(content)
    settings = f"certfile {tmp_path}/crt", f"keyfile {tmp_path}/key", f"log_dest file {log}"
    server = Mosquitto(tmp_path, *settings, "user root", "connection_messages true").start()
    try:
        broker = Broker(cluster_name, server.port, True, ca_file=str(tmp_path / "ca"))
        assert await run(small(), broker, apart=True) == await undisturbed(small())
        said = log.read_text()
        with pytest.raises(RunError, match="not trusted"):
            await run(small(), replace(broker, host="127.0.0.1"))
    finally:
        server.kill()
    assert said.count(" disconnected.") == 4 and "error" not in said.lower()


@pytest.mark.slow
async def test_an_address_that_accepts_and_never_answers_is_passed_over(mosquitto, cluster_name):
    with socket.create_server(("127.0.0.2", mosquitto.port)):
        outcome = await run(small(timeout=8.0), f"mqtt://{cluster_name}:{mosquitto.port}")
    assert outcome == await undisturbed(small())


async def test_a_fallback_serves_when_the_broker_is_down_and_all_are_named_if_none_does(mosquitto):
    dead = [f"mqtt://127.0.0.1:{free_port()}" for _ in range(2)]
    broker = Broker.parse(dead[0]).with_fallbacks(dead[1:])
    with pytest.raises(RunError) as failure:
        await run(small(), broker)
    assert all(url in str(failure.value) for url in dead)
    assert await run(small(), broker.with_fallbacks([mosquitto.url])) == await undisturbed(small())


async def test_a_refusal_at_one_node_counts_only_if_no_other_lets_us_in(mosquitto, tmp_path):
    (tmp_path / "passwords").touch()
    closed = Mosquitto(tmp_path, "user root", f"password_file {tmp_path}/passwords").start()
    try:
        broker = Broker("127.0.0.1", closed.port, username="me", password="guess")
        await run(small(), broker.with_fallbacks([mosquitto.url]))
        with pytest.raises(LoginRefusedError):
            await run(small(), broker, patient=True)
    finally:
        closed.kill()


@pytest.mark.parametrize("url", ["mqtts://b", "mqtt://other:secret@b", "b"])
def test_a_fallback_must_be_a_node_of_the_same_broker(url):
    with pytest.raises(InputError) as refusal:
        Broker.parse("mqtt://me:mine@a").with_fallbacks([url])
    assert "secret" not in str(refusal.value)
