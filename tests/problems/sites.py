"""Sites built from files and driven in one loop, with no protocol between them."""

import csv
import json
from dataclasses import dataclass, replace

import numpy as np

from rcagents.core.site import Epoch
from rcagents.core.topology import Topology
from rcagents.files.options import ReadOptions
from rcagents.methods import method_named
from rcagents.methods.base import Options
from rcagents.problems import keys_by_kind, kind_named
from rcagents.problems.base import AgentData
from rcagents.protocol.wire.packing import pack, unpack
from tests.lockstep import together


def write(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def sites_from(paths, *, agents=None, test=None, own=None, options=None, **keys):
    """A site for each path (None: no file), or one path dealt out. `own` has keys per agent."""
    problem, options = keys_by_kind()[keys["kind"]](**keys), ReadOptions(**options or {})
    kind = kind_named(problem.kind)

    def read(path):
        return kind.read(path, problem, options)[0] if path else None

    shares = kind.deal(read(paths), problem, agents) if agents else [read(path) for path in paths]
    return [
        kind(
            AgentData(
                str(agent),
                type(problem)(**keys | (own or {}).get(agent, {})),
                options,
                unpack(pack(share)),
                read(test) if agent == 0 else None,
            )
        )
        for agent, share in enumerate(shares)
    ]


def everyone(collectives):
    """The results of these generators, talking on a path."""
    count = len(collectives)
    topology = Topology(range(count), [(n, n + 1) for n in range(count - 1)])
    results = together(dict(enumerate(collectives)), topology)
    return [results[agent] for agent in range(count)]


def through_a_checkpoint(site, facts):
    return site.restored_facts(unpack(pack(site.stored_facts(facts))))


def agree(sites, terms=None, earlier=None, method="rlc-block"):
    """Each site's facts, as they would come back from a checkpoint."""
    found = everyone([site.agree(Epoch(terms or {}, method, last_facts=earlier)) for site in sites])
    return [through_a_checkpoint(site, facts) for site, facts in zip(sites, found, strict=True)]


def assess(sites, facts, solution):
    return everyone([site.assess(own, solution) for site, own in zip(sites, facts, strict=True)])


@dataclass
class Solved:
    sites: list
    facts: list
    x: np.ndarray

    @property
    def objective(self):
        parts = zip(self.sites, self.facts, strict=True)
        return sum(site.local(facts).loss.value_and_gradient(self.x)[0] for site, facts in parts)

    @property
    def scores(self):
        parts = assess(self.sites, self.facts, self.x)
        return {key: sum(part.get(key, 0) for part in parts) for key in set().union(*parts)}

    @property
    def answers(self):
        parts = zip(self.sites, self.facts, strict=True)
        answers = everyone([site.conclude(facts, self.x) for site, facts in parts])
        return [replace(a, model=json.loads(json.dumps(a.model, allow_nan=False))) for a in answers]

    @property
    def answer(self):
        return self.answers[0]

    def predict(self, path):
        return list(self.sites[0].predict(self.answer, path))


def solve(sites, rounds, terms=None, method="rlc-block"):
    facts, count = agree(sites, terms, method=method), len(sites)
    topology = Topology(range(count), [(n, n + 1) for n in range(count - 1)])

    def run(agent):
        local = sites[agent].local(facts[agent])
        method = method_named(sites[agent].auto_method(facts[agent]))(
            local, agent, topology, Options()
        )
        yield from method.begin()
        for _ in range(rounds):
            yield from method.round("none")
        return method.x

    return Solved(sites, facts, np.mean(everyone([run(agent) for agent in range(count)]), axis=0))
