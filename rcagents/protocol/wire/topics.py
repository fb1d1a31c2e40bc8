"""Who publishes and reads which topic. The generated ACL is made from the same lists."""

from collections import defaultdict
from collections.abc import Collection, Sequence

COORDINATOR = -1
_MOST_SUBSCRIPTIONS = 50  # on one connection to AWS IoT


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

    def agent_of(self, topic: str) -> int:
        """Of a `command` or a `report` topic."""
        return int(topic.rpartition("/")[2])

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

    def filters(self, topics: Collection[str], agents: int) -> list[str]:
        """Few subscriptions that cover these topics, in a run of so many agents.

        Wildcards are used only where the topics are many, and bring others' values along only
        where a third of those are wanted anyway.
        """
        filters = list(topics)
        for kinds, least in ((("claim", "command", "report", "link"), 3), (("round",), agents / 3)):
            if len(filters) > _MOST_SUBSCRIPTIONS:
                filters = self._widened(filters, kinds, least)
        links = f"{self._prefix}/link/"
        receivers = {it.removeprefix(links).split("/")[0] for it in filters if it.startswith(links)}
        if len(filters) > _MOST_SUBSCRIPTIONS and len(receivers) >= agents / 3:
            filters = [it for it in filters if not it.startswith(links)] + [f"{links}+/+"]
        return filters

    def _widened(self, filters: list[str], kinds: tuple[str, ...], least: float) -> list[str]:
        """With a wildcard for the last level, where it stands for at least so many."""
        families = defaultdict(list)
        for topic in filters:
            families[topic.rpartition("/")[0]].append(topic)
        prefixes = tuple(f"{self._prefix}/{kind}" for kind in kinds)
        widened = []
        for family, members in families.items():
            wild = family.startswith(prefixes) and len(members) >= least
            widened += [f"{family}/+"] if wild else members
        return widened
