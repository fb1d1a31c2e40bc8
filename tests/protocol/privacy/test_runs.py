"""Masked and encrypted runs: their answers, their bits under faults, and what sites refuse."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rcagents.protocol import coordinator
from rcagents.protocol.privacy.keys import LaunchKeyring
from rcagents.protocol.privacy.policy import Decision
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import Sealed
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runfile.tables import NetworkTable
from tests.protocol.privacy.sites import (
    SEALED,
    clinics,
    finished,
    listen,
    patients,
    set_own,
    shops,
    world_with,
)
from tests.protocol.schedules import ends_as

SMALL = {"packet_limit": 20_000}
RUNS = {
    "clinics": lambda: clinics(4, graph="star", privacy=SEALED, network=SMALL),
    "shops": lambda: shops(privacy=SEALED, network=SMALL, method={"rounds": 12}),
    "search": lambda: clinics(privacy=SEALED, radius=None),
}


def refusal(world):
    """Why the run ended with status 2, and what had left the agents by then."""
    heard = listen(world)
    assert world.run()[COORDINATOR] == 2
    return str(world.stops[COORDINATOR].error), [
        t for t, _ in heard if "/round/" in t or "/link/" in t
    ]


@pytest.mark.parametrize("standardize", [True, False])
def test_with_features_1e12_apart_masked_coefficients_equal_pooled_ones(standardize):
    random = np.random.default_rng(5)
    scales = np.logspace(-6, 6, 30)
    matrix = (random.normal(size=(400, 30)) + 3) * scales
    targets = matrix @ (random.uniform(1, 2, 30) / scales) + random.normal(size=400)
    header = [f"x{n}" for n in range(31)]
    tables = [[header, *np.c_[matrix, targets][n::5].tolist()] for n in range(5)]
    keys = {"kind": "regression", "radius": 1e9, "standardize": standardize}
    world = finished(world_with(tables, privacy=SEALED, **keys))
    pooled = np.linalg.lstsq(np.c_[matrix / scales, np.ones(400)], targets)[0][:30] / scales
    assert world.endings[3].answer.solution == pytest.approx(pooled, rel=1e-9, abs=0)
    assert world.summary["privacy"] == {"encrypted": True, "secure_aggregation": True}


@pytest.mark.parametrize("private_rows", [True, False])
def test_a_masked_completion_is_as_good_as_an_open_one(private_rows):
    masked, plain = (
        finished(shops(privacy={"secure_aggregation": on}, private_rows=private_rows, dense=False))
        for on in (True, False)
    )
    assert masked.summary["status"] == "converged"
    assert masked.summary["objective"] == pytest.approx(plain.summary["objective"], rel=1e-3)
    assert masked.summary["lower_bound"] <= plain.summary["objective"]


@cache
def clean(name):
    return finished(RUNS[name]()).outcome()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seeds"), [("clinics", 24), ("shops", 8), ("search", 2)])
def test_a_masked_encrypted_run_gives_its_own_bits_under_every_fault(name, seeds):
    for seed in range(seeds):
        ends_as(clean(name), RUNS[name](), random.Random(seed), seed)


def test_what_is_altered_replayed_or_sent_in_clear_is_dropped_and_asked_for_again():
    world, draw = RUNS["clinics"](), random.Random(0)
    wire, earlier = world.spec.wire, []

    def meddle(topic, payload):
        packet = wire.decode(topic, payload)
        if not isinstance(packet, Sealed):
            return True
        earlier.append((topic, payload))
        world.network.send(*draw.choice(earlier))
        world.network.send(topic, wire.encode(topic, m.Release(term=2**61, index=0, status=3)))
        if draw.random() < 0.8:
            return True
        altered = bytes([packet.data[0] ^ 1]) + packet.data[1:]
        world.network.send(topic, wire.encode(topic, Sealed(packet.number, altered)))
        earlier.pop()
        return False

    world.allows = meddle
    summary = finished(world).summary
    assert world.outcome() == clean("clinics")
    assert summary["faults"]["replayed"] and summary["faults"]["unreadable"]
    assert summary["recoveries"]["recovered"]


@pytest.mark.parametrize("who", [COORDINATOR, 2])
def test_one_participant_that_wants_encryption_and_masks_gets_them_for_all(who):
    world = clinics(privacy={"encrypt": False, "secure_aggregation": False})
    set_own(world, who, **SEALED)
    heard = listen(world)
    assert finished(world).summary["privacy"] == {"encrypted": True, "secure_aggregation": True}
    assert not any(b"body_weight" in payload for _, payload in heard)


@pytest.mark.parametrize(
    ("tables", "masked"), [([0, 1, 2], True), ([0, 1], False), ([0, None, 1, None], False)]
)
def test_masks_are_the_default_from_three_sites_with_records(tables, masked):
    tables = [None if seed is None else patients(seed) for seed in tables]
    summary = finished(world_with(tables)).summary
    assert (summary["privacy"]["secure_aggregation"], summary["warnings"]) == (masked, [])
    if not masked:
        reason, sent = refusal(world_with(tables, privacy={"secure_aggregation": True}))
        assert "fewer than 3 sites with records" in reason and not sent


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": {"name": "rlc-block"}}, "iterate to its neighbours"),
        ({"share_correlations": False}, "share_correlations = false"),
        ({"network": {"on_loss": "drop"}}, "differ by that site's part"),
    ],
)
def test_what_would_undo_the_masks_is_refused_or_warned_of_before_any_data_leaves(options, words):
    reason, sent = refusal(clinics(privacy={"secure_aggregation": True}, **options))
    assert words in reason and not sent
    world = clinics(**options)
    world.spec = replace(world.spec, method=world.spec.method.model_copy(update={"rounds": 3}))
    summary = finished(world).summary
    assert len(summary["warnings"]) == 1
    assert summary["privacy"]["secure_aggregation"] == ("network" in options)


def test_a_site_takes_no_coordinators_word_that_masks_are_off_or_that_sites_are_enough(monkeypatch):
    for masked, words in (False, "calls for a run without it"), (True, "fewer than 3 sites"):
        monkeypatch.setattr(coordinator, "decide", lambda *_, it=masked: Decision(it, it, []))
        world = world_with([patients(0), None, patients(1)])
        set_own(world, 2, secure_aggregation=True)
        heard = listen(world)
        assert words in refusal(world)[0]
        assert not any(b"body_weight" in payload for _, payload in heard)


async def lose_the_last(world):
    await world.reach(1)
    await world.kill(len(world.sites) - 1)


def test_a_masked_site_refuses_a_drop_that_its_own_settings_do_not_allow():
    world = clinics(4, network={"on_loss": "drop", "timeout": 5.0})
    world.specs[1] = replace(world.spec, network=NetworkTable(timeout=5.0))
    assert world.run(lose_the_last)[COORDINATOR] == 2
    assert "does not go on without" in str(world.stops[1].error)


@pytest.mark.parametrize("agents", [3, 4])
def test_after_a_drop_masks_are_claimed_only_for_three_sites(agents):
    world = clinics(agents, privacy={"encrypt": True}, network={"on_loss": "drop", "timeout": 5.0})
    summary = finished(world, lose_the_last).summary
    assert summary["privacy"]["secure_aggregation"] == (agents > 3)
    rest = finished(clinics(agents - 1)).summary
    assert summary["objective"] == pytest.approx(rest["objective"], rel=1e-4)


def test_a_site_with_few_records_refuses_or_warns():
    tables = [patients(0), patients(1, 8), patients(2)]
    world = world_with(tables)
    set_own(world, 1, min_records=10)
    reason, sent = refusal(world)
    assert '"site 1" has fewer than min_records = 10' in reason and not sent
    world = finished(world_with(tables))
    assert "fewer than 10 records" in world.endings[1].answer.own_warnings[0]
    assert (
        not finished(world_with(tables, privacy={"min_records": 0})).endings[1].answer.own_warnings
    )


def test_a_coordinator_that_swaps_a_key_is_found_out_before_any_data_leaves(monkeypatch):
    def roster(self, hellos, limit, honest=coordinator.Coordinator._roster):
        hellos[2] = hellos[2].model_copy(update={"offer": hellos[0].offer})
        return honest(self, hellos, limit)

    monkeypatch.setattr(coordinator.Coordinator, "_roster", roster)
    reason, sent = refusal(clinics(privacy=SEALED))
    assert "key" in reason and not sent


@pytest.mark.parametrize("who", [COORDINATOR, 1])
def test_whoever_has_another_key_than_the_pinned_one_gets_nothing(who):
    world = clinics(privacy=SEALED, network={"timeout": 3.0})
    world.keyrings[who] = impostor = LaunchKeyring(who, 3, bytes(32))
    impostor.pinned = dict
    heard = listen(world)
    assert set(world.run().values()) == {2, 3}
    assert all("pinned" in str(world.stops[n].error) for n in ([0, 2] if who < 0 else [1, -1]))
    assert not [topic for topic, _ in heard if "/link/" in topic]
