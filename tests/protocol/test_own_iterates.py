"""The protocol runs a method whose agents hold iterates of different sizes.

The method, its problem and its site are all in this file, and nothing else names them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from rcagents.core.answer import Answer
from rcagents.core.collectives import gather, total
from rcagents.core.site import Plan, Site
from rcagents.methods.base import BaseMethod, Evaluation, Measurement
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator, CoordinatorOptions
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Host
from rcagents.runtime.session import transport_for
from rcagents.runtime.storage.stores import FolderStore
from tests.protocol.simulation import spec_for

BUDGET = 4.0
WISHES = [np.random.default_rng(size).normal(size=size) for size in (1, 5, 3)]


@dataclass
class Wishes(Site):
    """Minimize Σ ‖x − wishes‖² + (the sum of all entries − BUDGET)², each agent with its own x."""

    wishes: np.ndarray

    def agree(self, epoch):
        return {"entries": (yield from total(len(self.wishes), "the sizes"))}

    def local(self, facts):
        return self.wishes, facts["entries"]

    def conclude(self, facts, solution):
        parts = yield from gather(solution, "each decision")
        return Answer(np.concatenate(parts))


class Sharing(BaseMethod):
    name, has_bound, shares_domain = "sharing", False, True
    iterate = property(lambda self: self.x)
    cells = 1

    @classmethod
    def lacks(cls, local):
        return []

    def begin(self, last_state=None, same_graph=True, start=None):
        self.x, self.excess = np.zeros(len(self.local[0])), -BUDGET
        yield from ()

    def round(self, effort):
        wishes, entries = self.local
        self.x = self.x - (self.x - wishes + self.excess) / (1 + entries)
        self.excess = (yield from total(float(self.x.sum()), "the use")) - BUDGET

    def measure(self):
        shared = self.excess**2 / len(self.topology.members)
        objective = np.sum((self.x - self.local[0]) ** 2) + shared
        return Measurement(objective, self.x @ self.x)

    def evaluate(self):
        yield from ()
        return Evaluation(self.x, self.measure())

    def state(self):
        return {"x": self.x, "excess": self.excess}

    def restore(self, state):
        self.x, self.excess = state["x"], state["excess"]


async def run(url, folder, faults):
    spec = spec_for(3, "path", name=f"{__name__}:Sharing", rounds=200, tolerance=0.0)
    endings, summary = {}, {}
    options = CoordinatorOptions(
        Plan(), lambda fields, _: summary.update(fields), checkpoint_seconds=0.0
    )
    factories = {COORDINATOR: partial(Coordinator, spec, options, FolderStore(folder / "hub"))}
    for who, wishes in enumerate(WISHES):
        store, deliver = FolderStore(folder / str(who)), partial(endings.__setitem__, who)
        factories[who] = partial(Agent, spec, who, Wishes(wishes), store, deliver)
    await Host(spec, factories, transport_for(url, 60), faults).run()
    return summary, endings


async def test_it_runs_over_a_broker_and_a_crash_changes_no_bit(mosquitto, tmp_path):
    _, calm = await run(mosquitto.url, tmp_path / "calm", Faults())
    summary, endings = await run(mosquitto.url, tmp_path / "rough", Faults(crash=[(1, 35)]))

    wishes = np.concatenate(WISHES)
    system = np.vstack([np.eye(len(wishes)), np.ones(len(wishes))])
    optimum = np.linalg.lstsq(system, np.append(wishes, BUDGET))[0]
    assert endings[0].answer.solution == pytest.approx(optimum, abs=1e-7)
    assert [len(endings[who].iterate) for who in range(3)] == [1, 5, 3]
    assert summary["recoveries"]["rollbacks"] == 1
    assert endings[2].answer.solution.tobytes() == calm[2].answer.solution.tobytes()
