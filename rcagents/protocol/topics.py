"""Who publishes and reads which topic. The generated ACL is made from the same lists."""

from collections.abc import Sequence

COORDINATOR = -1


class Topics:
    def __init__(self, run: str) -> None:
        self._prefix = f"rcagents/{run}"
        self.commands = f"{self._prefix}/command/all"

    def command(self, agent: int) -> str:
        return f"{self._prefix}/command/{agent}"

    def report(self, agent: int) -> str:
        return f"{self._prefix}/report/{agent}"

    def round(self, agent: int) -> str:
        return f"{self._prefix}/round/{agent}"

    def link(self, sender: int, receiver: int) -> str:
        return f"{self._prefix}/link/{receiver}/{sender}"

    def claim(self, who: int) -> str:
        return f"{self._prefix}/claim/{'coordinator' if who == COORDINATOR else who}"

    def read_by(self, who: int, peers: Sequence[int]) -> dict[str, int]:
        """Topic → sender. An agent's peers are its neighbours; the coordinator's, all agents."""
        own = {self.claim(who): who}
        if who == COORDINATOR:
            return own | {self.report(agent): agent for agent in peers}
        return (
            own
            | {self.commands: COORDINATOR, self.command(who): COORDINATOR}
            | {self.round(other): other for other in peers}
            | {self.link(other, who): other for other in peers}
        )

    def written_by(self, who: int, peers: Sequence[int]) -> list[str]:
        if who == COORDINATOR:
            return [self.claim(who), self.commands, *map(self.command, peers)]
        links = [self.link(who, other) for other in peers]
        return [self.claim(who), self.report(who), self.round(who), *links]
