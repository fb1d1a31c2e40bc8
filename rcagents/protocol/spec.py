"""What every participant of a run knows before it starts. It holds no data."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from rcagents.core.topology import Topology
from rcagents.core.types import State
from rcagents.core.wording import some
from rcagents.protocol.wire.codec import Wire
from rcagents.protocol.wire.topics import COORDINATOR, Topics
from rcagents.runfile.tables import MethodTable, NetworkTable, PrivacyTable


@dataclass(frozen=True)
class RunSpec:
    run: str  # the random id in every topic
    names: tuple[str, ...]
    topology: Topology
    problem: State  # the [problem] table as JSON, with "file" in place of paths
    method: MethodTable
    network: NetworkTable
    privacy: PrivacyTable = field(default_factory=PrivacyTable)  # this participant's own

    def state(self) -> State:
        return {
            "run": self.run,
            "names": list(self.names),
            "edges": [list(edge) for edge in self.topology.edges],
            "problem": self.problem,
            "method": self.method.model_dump(exclude_none=True),
            "network": self.network.model_dump(),
            "privacy": self.privacy.model_dump(exclude_none=True),
        }

    @classmethod
    def restore(cls, state: State) -> "RunSpec":
        topology = Topology(range(len(state["names"])), state["edges"])
        method, network = MethodTable(**state["method"]), NetworkTable(**state["network"])
        names, privacy = tuple(state["names"]), PrivacyTable(**state.get("privacy", {}))
        return cls(state["run"], names, topology, state["problem"], method, network, privacy)

    @cached_property
    def topics(self) -> Topics:
        return Topics(self.run)

    @cached_property
    def wire(self) -> Wire:
        return Wire(self.run, self.network.packet_limit)

    @cached_property
    def fixed(self) -> State:
        """The settings that decide the iterates, by their names in the run file."""
        method = self.method.model_dump(exclude={"rounds", "tolerance"})
        return (
            {f"problem.{key}": value for key, value in self.problem.items()}
            | {f"method.{key}": value for key, value in method.items()}
            | {"the agents": list(self.names), "the graph": list(map(list, self.topology.edges))}
        )

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.fixed, sort_keys=True).encode()).hexdigest()[:32]

    @property
    def limits(self) -> list[float]:
        """The settings that decide only when the run ends."""
        return [self.method.rounds, self.method.tolerance]

    def peers(self, who: int) -> tuple[int, ...]:
        return self.topology.members if who == COORDINATOR else self.topology.neighbours[who]

    def title(self, who: int) -> str:
        return "the coordinator" if who == COORDINATOR else f'agent "{self.names[who]}"'

    def titles(self, agents: Iterable[int]) -> str:
        names = [self.names[agent] for agent in sorted(agents)]
        return f"agent{'s' * (len(names) > 1)} {some(names, 8)}"
