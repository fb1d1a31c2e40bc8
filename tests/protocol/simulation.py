"""The real services on a simulated clock and network, where a timeout takes no time."""

import asyncio
import copy
import random
import selectors
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rcagents import Local
from rcagents.core.site import Plan
from rcagents.losses import SquaredEntries
from rcagents.problems.custom.kind import Given
from rcagents.protocol.agent import Agent
from rcagents.protocol.coordinator import Coordinator, CoordinatorOptions
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.store import DamagedError
from rcagents.protocol.wire.packing import pack, unpack
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runfile.graphs import named_graph
from rcagents.runfile.tables import MethodTable, NetworkTable
from rcagents.runtime.faults import Faults
from rcagents.runtime.host import Host
from rcagents.runtime.memory import MemoryNetwork
from rcagents.runtime.storage.stores import NoStore
from rcagents.sets import Box, SymmetricNuclearBall

# Summary fields that depend on the clock or on the faults.
UNSTEADY = {"seconds", "bytes_sent", "faults", "recoveries", "timings", "settings", "privacy"}


class _Skipping(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        self.now += timeout
        return []


class SimulatedLoop(asyncio.SelectorEventLoop):
    """Jumps to the next timer instead of waiting for it."""

    def __init__(self):
        super().__init__(_Skipping())

    def time(self):
        return self._selector.now


class MemoryStore(NoStore):
    def __init__(self):
        super().__init__()
        self.files = {}

    def checkpoints(self):
        return sorted(self.files)

    def save(self, checkpoint, state, keep):
        self.files[checkpoint] = pack(state)
        self.files = {n: file for n, file in self.files.items() if n >= checkpoint or n in keep}

    def load(self, checkpoint):
        if not self.files.get(checkpoint):
            self.files.pop(checkpoint, None)
            raise DamagedError(f"checkpoint {checkpoint} is damaged")
        return copy.deepcopy(unpack(self.files[checkpoint]))


class Cable:
    """One participant's way to the network. Cut, it loses everything without a word."""

    def __init__(self, world):
        self.world, self.cut, self.listener = world, False, None

    async def serve(self, subscriptions, listener):
        self.listener = listener
        await self.world.network.serve(subscriptions, self)

    def on_connection(self, online):
        self.listener.on_connection(online and self.world.broker_up)

    def on_payload(self, topic, payload):
        if not self.cut and self.world.broker_up:
            self.listener.on_payload(topic, payload)

    def send(self, topic, payload):
        if not self.cut and self.world.broker_up and self.world.allows(topic, payload):
            self.world.network.send(topic, payload)

    def confirm(self, then):
        self.world.network.confirm(then)

    def describe_outage(self):
        return ""


class Lane:
    """One direction of a link that loses nothing, with a buffer as large as need be."""

    def __init__(self, speed):
        self.speed, self.carried, self._free_at = speed, 0, 0.0

    def carry(self, size, arrive):
        loop = asyncio.get_running_loop()
        self.carried += size
        self._free_at = max(self._free_at, loop.time()) + size / self.speed
        loop.call_at(self._free_at, arrive)


class SlowCable(Cable):
    """So many bytes a second up to the broker, and down from it."""

    def __init__(self, world, up, down):
        super().__init__(world)
        self.up, self.down = Lane(up), Lane(down)

    def on_payload(self, topic, payload):
        self.down.carry(len(topic) + len(payload) + 5, partial(super().on_payload, topic, payload))

    def send(self, topic, payload):
        self.up.carry(len(topic) + len(payload) + 5, partial(super().send, topic, payload))

    def confirm(self, then):
        self.up.carry(2, partial(super().confirm, partial(self.down.carry, 2, then)))


class SlowHost(Host):
    """As with a thread, events arrive during a computation, before or after its effects."""

    def __init__(self, *arguments, longest, draw):
        super().__init__(*arguments, threaded=False)
        self.longest, self.draw = longest, draw

    def _compute(self, machine, compute):
        later = partial(self._loop.call_later, self.longest * self.draw.random() ** 4)
        if self.draw.random() < 0.5:
            later(self._time, machine, compute, self._computed)
        else:
            self._time(machine, compute, partial(later, self._computed))


@dataclass
class World:
    """A run with every participant on a host of its own."""

    spec: RunSpec
    sites: list
    faults: Faults = field(default_factory=lambda: Faults(delay=0.002))
    checkpoint_seconds: float = 0.0
    compute_seconds: float = 0.0  # the longest that a computation takes
    plan: Plan = field(default_factory=Plan)
    allows: object = lambda topic, payload: True
    cable: object = lambda world, who: Cable(world)

    def __post_init__(self):
        self.everyone = [COORDINATOR, *self.spec.topology.members]
        self.stores = {who: MemoryStore() for who in self.everyone}
        self.specs, self.keyrings = {}, {}  # of those who have their own
        self.endings, self.summary, self.rows = {}, None, None
        self.on_row = lambda row, gap: None

    def run(self, *scripts, seconds=3000):
        """Run to the end, with each script as a task beside it, and return the exit statuses."""
        with asyncio.Runner(loop_factory=SimulatedLoop) as runner:
            runner.run(asyncio.wait_for(self._run(scripts), seconds))
        return {who: stop.status for who, stop in self.stops.items()}

    async def _run(self, scripts):
        self.network, self.broker_up = MemoryNetwork(), True
        self.cables = {who: self.cable(self, who) for who in self.everyone}
        self.tasks, self.hosts, self.stops = {}, {}, {}
        for who in self.everyone:
            self.start(who)
        await asyncio.gather(*(script(self) for script in scripts))
        await asyncio.gather(*self.tasks.values())

    def factory(self, who):
        spec, keyring = self.specs.get(who, self.spec), self.keyrings.get(who)
        if who != COORDINATOR:
            site, store = self.sites[who], self.stores[who]
            return partial(Agent, spec, who, site, store, self._ended, keyring=keyring)
        options = CoordinatorOptions(
            self.plan, self._summed_up, self.on_row, self.checkpoint_seconds
        )
        return partial(Coordinator, spec, options, self.stores[who], keyring=keyring)

    def host(self, who, cable):
        arguments = self.spec, {who: self.factory(who)}, cable, self.faults
        if not self.compute_seconds:
            return Host(*arguments, threaded=False)
        draw = random.Random(f"{self.faults.seed} {who}")
        return SlowHost(*arguments, longest=self.compute_seconds, draw=draw)

    def start(self, who):
        async def serve():
            self.stops |= await self.hosts[who].run()

        if who not in self.tasks:
            self.hosts[who] = self.host(who, self.cables[who])
            self.tasks[who] = asyncio.create_task(serve())

    async def kill(self, *victims):
        tasks = [self.tasks.pop(who) for who in victims if who in self.tasks]
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            assert not isinstance(outcome, Exception), outcome

    def set_broker(self, up):
        self.broker_up = up
        for cable in self.cables.values():
            if cable.listener:
                cable.on_connection(up)

    async def reach(self, round_):
        while COORDINATOR not in (machines := self.hosts[COORDINATOR].machines) or (
            machines[COORDINATOR].round < round_
        ):
            await asyncio.sleep(0.001)  # simulated time

    def outcome(self):
        """All that must not depend on faults, as bytes."""
        summary = {key: value for key, value in self.summary.items() if key not in UNSTEADY}
        arrays = [
            [e.answer.solution, e.answer.factors, e.iterate]
            for _, e in sorted(self.endings.items())
        ]
        return pack([summary, arrays])

    def _ended(self, ending):
        self.endings[ending.agent] = ending._replace(iterate=copy.copy(ending.iterate))

    def _summed_up(self, summary, rows):
        self.summary, self.rows = summary, rows


def completion(agents, size=4, seed=0):
    """Each agent's part of a small symmetric completion problem whose bounds bind."""
    draw = np.random.default_rng(seed)
    factor = draw.normal(size=(size, 2))
    truth = factor @ factor.T
    ball, box = SymmetricNuclearBall(size, 0.7 * np.trace(truth)), Box(-0.5, 1.5)
    cells = draw.integers(size, size=(agents, 2, size + 1))
    return [
        Local(SquaredEntries(rows, columns, truth[rows, columns]), ball, box)
        for rows, columns in cells
    ]


def spec_for(agents, graph="ring", network=None, **method):
    names = tuple(f"site {number}" for number in range(agents))
    topology = named_graph(graph, agents)
    return RunSpec(
        "test",
        names,
        topology,
        {"kind": "custom"},
        MethodTable(**method),
        NetworkTable(**network or {}),
    )


def world_of(locals_, graph="ring", network=None, **method):
    spec = spec_for(len(locals_), graph, network, **method)
    return World(spec, [Given(*pair) for pair in zip(spec.names, locals_, strict=True)])
