"""What the agents' audits found, as a sentence that names the agent and the likely cause."""

from collections.abc import Sequence
from typing import NamedTuple

from rcagents.core.wording import ROUTES, some
from rcagents.protocol.stopping.measures import Reports, totals


class Contradiction(NamedTuple):
    reason: str
    fatal: bool  # otherwise the run goes on until it rests, as its answer may be of some use


BOUND_ABOVE_OBJECTIVE = Contradiction(
    "the lower bound is above the objective at a feasible point, so an agent's lmo, projection or "
    "gradient is wrong, or its loss is not convex",
    fatal=False,
)
_NOT_NEAREST = (
    "project of {} does not give the nearest point of a convex set; check that it leaves points "
    "inside alone, and that it does not merely rescale"
)

# By the scalar that an agent reports. Those that explain the others come first.
_CAUSES = {
    "lmo_clips": Contradiction(
        f"the lmo of {{}} takes negative costs for zero; {ROUTES}", fatal=False
    ),
    "lmo_maximizes": Contradiction(
        "the lmo of {} has the wrong sign: it gives the point whose inner product with the "
        "direction is greatest, and must give the least",
        fatal=True,
    ),
    "not_nearest": Contradiction(f"the constraint's {_NOT_NEAREST}", fatal=False),
    "domain_not_nearest": Contradiction(f"the domain's {_NOT_NEAREST}", fatal=False),
    "not_convex": Contradiction(
        "the loss of {} is not convex: between two points it rises above their chord, so the "
        "answer may be a local minimum only",
        fatal=False,
    ),
    "gradient_reversed": Contradiction(
        "the gradient of {} has the wrong sign: the loss rises where it says that the loss falls",
        fatal=True,
    ),
    "gradient_off": Contradiction(
        "the gradient of {} does not match the loss's values; check it against differences",
        fatal=False,
    ),
    "worse_vertex": Contradiction(
        "the lmo of {} gave an answer that is worse than a point known to be in the domain; "
        "check that it minimizes exactly, and that project stays within the same set",
        fatal=False,
    ),
    "below_tangent": Contradiction(
        "the loss of {} lies below one of its tangents, so it is not convex or its gradient is "
        "wrong, perhaps in sign",
        fatal=False,
    ),
}
FAULTS = frozenset(_CAUSES)  # each agent reports these for itself, also under masks


def contradiction_in(reports: Reports, names: Sequence[str]) -> Contradiction | None:
    for key, (reason, fatal) in _CAUSES.items():
        if agents := [agent for agent in sorted(reports) if reports[agent].get(key)]:
            return Contradiction(reason.format(_titles(agents, names)), fatal)
    sums = totals(reports)
    if count := int(sums.get("unmet", 0)):
        named = [str(int(sums[key])) for key in sorted(sums) if key.startswith("unmet ")]
        listed = ", ".join(named) + f" and {count - len(named)} more" * (count > len(named))
        return Contradiction(
            f"no decisions can meet the limit{'s' * (count > 1)} {listed} (counted from 0); "
            "loosen them, or widen the agents' domains",
            fatal=True,
        )
    if sums.get("apart", 0.0) <= 0:
        return None
    pulls = {agent: reports[agent].get("pull", 0.0) for agent in sorted(reports)}
    hardest = max(pulls.values())
    agents = [agent for agent, pull in pulls.items() if pull >= hardest / 3]
    return Contradiction(
        "the domains and constraints have no point in common; look first at those of "
        f"{_titles(agents, names)}, and widen the bounds or the radius",
        fatal=True,
    )


def _titles(agents: list[int], names: Sequence[str]) -> str:
    return f"agent{'s' * (len(agents) > 1)} {some([names[agent] for agent in agents])}"
