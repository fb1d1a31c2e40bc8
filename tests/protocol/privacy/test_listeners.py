"""What can be read by a listener on all topics, by the coordinator, and by one curious agent."""

import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rcagents.core import collectives
from rcagents.jobs.job import load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import launch
from rcagents.problems.linear import scaling
from rcagents.protocol import steps
from rcagents.protocol.privacy import fixed_point, masks, sealing
from rcagents.protocol.wire import messages as m
from rcagents.protocol.wire.codec import Sealed
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from tests.methods.prices.problems import dense_rows
from tests.problems.sites import everyone
from tests.protocol.privacy.sites import (
    NAMES,
    SEALED,
    clinics,
    finished,
    listen,
    patients,
    shops,
    world_with,
)
from tests.protocol.simulation import world_of


def decoded(world, heard):
    return [(topic, world.spec.wire.decode(topic, payload)) for topic, payload in heard]


@pytest.mark.parametrize("encrypt", [True, False])
@pytest.mark.parametrize(("make", "label"), [(clinics, NAMES[1]), (shops, "article3")])
def test_a_listener_finds_no_label_and_no_number(make, label, encrypt):
    world = make(privacy={"encrypt": encrypt, "secure_aggregation": False})
    heard = listen(world)
    finished(world)
    traffic = b"".join(payload for _, payload in heard)
    objective = np.array(world.summary["objective"], ">f8").tobytes()
    assert (label.encode() in traffic, objective in traffic) == (not encrypt, not encrypt)
    in_clear = {type(it) for _, it in decoded(world, heard) if not isinstance(it, Sealed)}
    assert (in_clear <= {m.Knock, m.Welcome, m.KeyRequest}) == encrypt


def test_a_run_from_the_last_result_sends_no_sites_own_intercept():
    keys = {"site_effects": True, "privacy": {"encrypt": False, "secure_aggregation": True}}
    parts = [it.answer.parts[""] for _, it in sorted(finished(clinics(**keys)).endings.items())]
    world = clinics(**keys)
    for site, part in zip(world.sites, parts, strict=True):
        site.data = replace(site.data, warm_start=part)
    heard = listen(world)
    finished(world)
    traffic = b"".join(payload for _, payload in heard)
    assert parts[0].solution.tobytes() in traffic
    assert not any(np.float64(it.model["intercept"]).tobytes() in traffic for it in parts)


class Curious:
    """Agent 1 with all its keys. It also gets every other message opened, which it cannot."""

    def __init__(self, monkeypatch):
        self.sent, self.masks, self.addends = {}, {}, {}
        operand, make = masks.Masks._operand, masks.Masks.__init__

        def init(this, agent, agents, secrets):
            make(this, agent, agents, secrets)
            this.agent = agent
            if agent == 1:
                self.streams = {
                    n: masks._keystream(masks.derived(s, "masks")) for n, s in secrets.items()
                }

        def spied(this, parts, reveals):
            self.addends.setdefault(this.agent, []).extend(map(bytes, parts))
            result = operand(this, parts, reveals)
            self.sent.setdefault(this.agent, []).extend(result.value)
            return result

        monkeypatch.setattr(masks.Masks, "__init__", init)
        monkeypatch.setattr(masks.Masks, "_operand", spied)

    def best_guesses(self, victim):
        """The victim's true words, beside what it sent less the mask that it shares with us."""
        stream = self.streams.get(victim, bytes)
        for true, sent in zip(self.addends[victim], self.sent[victim], strict=True):
            shared = stream(len(sent))
            if len(sent) % 272 == 0:
                words = fixed_point._LongWord(sent)
                words.add(shared, positive=victim > 1)
                yield true, bytes(words)


@pytest.mark.parametrize("graph", ["path", "star"])
@pytest.mark.parametrize("agents", [3, 6])
@pytest.mark.parametrize("switched_off", [False, True])
def test_an_agent_with_all_traffic_gets_only_noise_for_anothers_part(
    monkeypatch, graph, agents, switched_off
):
    curious = Curious(monkeypatch)
    if switched_off:
        monkeypatch.setattr(masks, "_keystream", lambda key: bytes)
    finished(clinics(agents, graph=graph, privacy=SEALED))
    for victim in 0, agents - 1:  # the root, and a leaf
        true, guess = (
            np.unpackbits(np.frombuffer(b"".join(side), np.uint8))
            for side in zip(*curious.best_guesses(victim), strict=True)
        )
        assert len(true) > 100_000
        assert (abs((true == guess).mean() - 0.5) < 0.01) == (not switched_off)


@pytest.mark.parametrize("graph", ["path", "star"])
@pytest.mark.parametrize("masked", [True, False])
def test_no_message_holds_a_sites_own_count_of_cases(graph, masked):
    tables = [patients(seed, 40 + 7 * seed) for seed in range(4)]
    world = world_with(tables, graph, {"secure_aggregation": masked})
    heard = listen(world)
    finished(world)
    cases = sum(row[-1] == "positive" for row in tables[-1][1:])
    own = np.array([len(tables[-1]) - 1 - cases, cases], "<i8").tobytes()
    assert any(own in payload for _, payload in heard) == (not masked)


def test_the_coordinator_gets_losses_and_scores_only_as_totals():
    world = clinics(4, privacy={"secure_aggregation": True})
    heard = listen(world)
    finished(world)
    reports = [(t, it.scalars) for t, it in decoded(world, heard) if isinstance(it, m.Report)]
    losses = [
        (topic[-1], scalars["objective"]) for topic, scalars in reports if "objective" in scalars
    ]
    assert {agent for agent, loss in losses if loss} == {"0"}
    assert ("0", world.summary["objective"]) in losses
    assert world.summary["records"] == {f"site {n}": 40 for n in range(4)}


def test_magnitudes_are_summed_only_as_powers_of_16(monkeypatch):
    sizes, total = [], collectives.total

    def spied(value, reveals, **options):
        if options.get("any_scale"):
            sizes.extend(value[2])
        return total(value, reveals, **options)

    monkeypatch.setattr("rcagents.problems.linear.scaling.total", spied)
    matrices = np.random.default_rng(0).normal(size=(3, 20, 4))
    everyone([scaling.moments([matrix], 60, masked=True) for matrix in matrices])
    assert sizes and all(np.log2(size) % 4 == 0 for size in sizes)
    assert np.log2(fixed_point.addend(np.full(99, 3.3), False, 3).sizes) == 4


def test_no_key_mask_or_nonce_comes_twice_in_repeated_runs_restarts_and_resends(monkeypatch):
    used, streams, init = [], [], sealing.Seal.__init__

    def remembering(self, key, floor=0):
        init(self, key, floor)
        self.key = key

    def close(self, number, body, close=sealing.Seal.close):
        used.append((self.key, number))
        return close(self, number, body)

    def keystream(key, make=masks._keystream):
        streams.append(key)
        return make(key)

    monkeypatch.setattr(sealing.Seal, "__init__", remembering)
    monkeypatch.setattr(sealing.Seal, "close", close)
    monkeypatch.setattr(masks, "_keystream", keystream)
    for _ in range(2):  # the same run id, lasting keys, terms and steps
        world = clinics(privacy=SEALED, network={"packet_limit": 1024})
        world.faults = Faults(drop=0.1, crash=[(1, 2), (COORDINATOR, 3)], seed=1)
        assert finished(world).summary["recoveries"]["recovered"]
    assert len(set(used)) == len(used) > 1000
    assert set(Counter(streams).values()) <= {1, 2}  # the two partners


def test_the_manual_lists_all_that_real_runs_reveal(monkeypatch, tmp_path):
    declared, carry = set(), steps.Stepper.carry

    def noted(collective):
        answer = None
        while True:
            try:
                request = collective.send(answer)
            except StopIteration as stop:
                return stop.value
            declared.update(part.reveals for part in getattr(request, "operands", [request]))
            answer = yield request

    cover = masks.Masks.cover
    monkeypatch.setattr(steps.Stepper, "carry", lambda self, it: carry(self, noted(it)))
    monkeypatch.setattr(masks.Masks, "cover", lambda self, it: cover(self, noted(it)))
    every_kind_of_run(tmp_path)
    page = (Path(__file__).parents[3] / "docs" / "privacy.md").read_text()
    section = page.partition("## What leaves a site")[2].partition("\n## ")[0]
    listed = set(re.findall(r"^- (.*)[;.]$", section, re.MULTILINE))
    assert declared - listed == set()
    source = "".join(p.read_text() for p in Path(collectives.__file__).parents[1].rglob("*.py"))
    assert [words for words in listed - declared if words not in source] == []


def every_kind_of_run(folder):
    for masked in True, False:
        finished(clinics(privacy={"secure_aggregation": masked}))
        finished(shops(privacy={"secure_aggregation": masked}, scale="columns"))
    finished(shops(private_rows=False))
    finished(shops(private_rows=False, upper=4.0, method={"rounds": 30}))
    for name in "rc", "rlc", "rlc-block", "defw", "projected-gradient":
        finished(clinics(method={"name": name, "rounds": 30}))
    finished(world_of(list(dense_rows(0, 3).agents.values())))
    finished(shops(private_rows=False, upper=4.0, method={"name": "admm"}))
    for example in "localization", "tracking":
        shutil.copytree(Path(__file__).parents[3] / "examples" / example, folder / example)
        if (script := folder / example / "make_data.py").exists():
            subprocess.run([sys.executable, script], cwd=script.parent, check=True)
        path = folder / example / "run.toml"
        launch(
            load_job(read_settings(path), path),
            folder / example / "out",
            broker="memory",
            page=False,
        )
