"""What a connection needs does not grow with the number of agents that share it."""

import asyncio
from collections import Counter

import pytest
from paho.mqtt.client import topic_matches_sub

from rcagents.protocol.liveness import beat_seconds
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Host
from tests.protocol.simulation import completion, spec_for, world_of


def topics_of(spec, members):
    return {topic for who in members for topic in spec.topics.read_by(who, spec.peers(who))}


@pytest.mark.parametrize("graph", ["regular", "star", "path"])
@pytest.mark.parametrize("members", [[COORDINATOR], [0], range(-1, 300), range(100, 200)])
def test_a_few_subscriptions_cover_each_topic_once(graph, members):
    spec = spec_for(300, graph)
    topics = topics_of(spec, members)
    filters = spec.topics.filters(topics, 300)
    assert len(filters) <= 50
    for topic in sorted(topics)[::7]:
        assert sum(topic_matches_sub(each, topic) for each in filters) == 1


@pytest.mark.parametrize("members", [[5], range(20)])
def test_a_small_share_of_a_run_is_sent_nobody_elses_values(members):
    spec = spec_for(300, "regular")
    topics = topics_of(spec, members)
    filters = spec.topics.filters(topics, 300)
    values = {it for it in topics_of(spec, range(300)) if "/round/" in it or "/link/" in it}
    wild = [each for each in filters if "+" in each]
    assert not any(topic_matches_sub(each, it) for each in wild for it in values - topics)


def sharing(world, *scripts):
    """All agents on one connection, and the coordinator on another."""
    agents = {who: world.factory(who) for who in world.everyone[1:]}
    own_host, world.everyone = world.host, [COORDINATOR, 0]

    def host(who, cable):
        shared = Host(world.spec, agents, cable, world.faults, threaded=False)
        return own_host(who, cable) if who == COORDINATOR else shared

    world.host = host
    return world.run(*scripts)


def test_agents_that_share_a_connection_share_a_heartbeat_and_repeat_nothing():
    def messages(agents, period):
        network = {"period": period, "timeout": 5.0}
        world, sent = world_of(completion(agents), "ring", network, name="rc", rounds=3), Counter()
        world.allows = lambda topic, payload: not sent.update([topic.split("/")[2]])
        assert set(sharing(world).values()) == {0}
        return sent.total()

    waiting = {agents: messages(agents, 20.0) - messages(agents, 10.0) for agents in (3, 30)}
    assert waiting[3] == waiting[30] < 50


@pytest.mark.parametrize("who", [0, 2])
def test_a_shared_heartbeat_does_not_stand_for_an_agent_that_has_left(who):
    world = world_of(completion(4), network={"on_loss": "drop"}, name="rc", rounds=40)
    world.faults = Faults(lose=[(who, 15)])
    assert set(sharing(world).values()) == {0}
    assert world.summary["missing_agents"] == [f"site {who}"]


def test_beats_thin_out_with_the_agents_but_five_fit_into_the_timeout():
    assert [beat_seconds(60.0, agents) for agents in (500, 3000, 10_000)] == [1.0, 6.0, 12.0]


def test_a_heartbeat_stays_small_while_thousands_are_missing():
    world, sizes = world_of(completion(2)), []
    world.spec = spec_for(3000, "path")

    async def alone(world):
        await world.kill(0, 1)
        await asyncio.sleep(30)

    world.allows = lambda topic, payload: not sizes.append(len(payload))
    world.sites *= 1500
    assert world.run(alone)[COORDINATOR] == 3
    assert max(sizes) < 300
