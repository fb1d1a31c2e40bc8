"""All agents of a method in one loop, on the coordinator's schedule of checks."""

from functools import reduce

import numpy as np

from rcagents.core.collectives import add
from rcagents.methods import method_named, require_of_all
from rcagents.methods.base import Options
from rcagents.protocol.stopping.judge import following_check
from rcagents.protocol.wire.packing import pack, unpack
from tests.lockstep import together

DENSE_METHODS = ("rc", "rlc", "rlc-block", "defw", "projected-gradient")


class Network:
    def __init__(self, name, agents, topology, **options):
        self.topology, self.options = topology, Options(**options)
        self.rounds, self._check = 0, following_check(0)
        name = "rlc-block" if name == "auto" else name
        together({i: require_of_all(name, agents[i]) for i in topology.members}, topology)
        self.methods = [
            method_named(name)(agents[i], i, topology, self.options) for i in topology.members
        ]
        self.all(lambda method: method.begin())

    def all(self, collective):
        return list(
            together({m.agent: collective(m) for m in self.methods}, self.topology).values()
        )

    def round(self, effort="none"):
        """One round. Returns the network's bound, if asked for, and whether it is proven."""
        terms = self.all(lambda method: method.round(effort))
        self.rounds += 1
        if self.rounds == self._check:
            self._check = following_check(self.rounds)
            totals = reduce(
                add, (method.measure().scalars() | method.review() for method in self.methods)
            )
            for method in self.methods:
                method.adapt(totals)
        if None in terms:
            return None, False
        return sum(term.value for term in terms), all(term.proven for term in terms)

    def run(self, rounds):
        for _ in range(rounds):
            self.round()
        return self

    def restart(self):
        """Replace every method by one restored from the bytes of its state."""
        for index, old in enumerate(self.methods):
            self.methods[index] = type(old)(old.local, old.agent, self.topology, self.options)
            self.methods[index].restore(_writable(unpack(pack(old.state()))))

    @property
    def iterates(self):
        return np.array([method.x for method in self.methods])

    @property
    def average(self):
        return self.iterates.mean(axis=0)

    def totals(self):
        return reduce(add, (method.measure().scalars() for method in self.methods))

    def pooled_bound(self):
        return self.evaluation().get("bound")

    def evaluation(self):
        return reduce(
            add, (found.scalars() for found in self.all(lambda method: method.evaluate()))
        )


def _writable(value):
    if isinstance(value, dict):
        return {key: _writable(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_writable, value))
    return value.copy() if isinstance(value, np.ndarray) else value
