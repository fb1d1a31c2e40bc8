"""The methods by name, and the choice among them."""

from rcagents.errors import InputError
from rcagents.local import Local
from rcagents.methods.base import Method
from rcagents.methods.baselines import DeFW, ProjectedGradient
from rcagents.methods.block import RLCBlock
from rcagents.methods.problem import Problem
from rcagents.methods.rc import RC
from rcagents.methods.rlc import RLC
from rcagents.talk import Talk, total

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (RC, RLC, RLCBlock, DeFW, ProjectedGradient)
}


def choose(name: str, local: Local) -> Talk[type[Method]]:
    """The method of this name, or for "auto" the best one that every agent can run."""
    if name != "auto" and name not in METHODS:
        raise InputError(f'there is no method "{name}"; use auto or one of {", ".join(METHODS)}')
    problem = Problem(local)
    lacking = yield from total(
        {
            "a block step or a projection in its domain": int(not problem.domain.has_block),
            "a smoothness constant in its loss": int(problem.smoothness is None),
        }
    )
    missing = sorted(need for need, agents in lacking.items() if agents)
    if name == "auto":
        return RLC if missing else RLCBlock
    if name == RLCBlock.name and missing:
        raise InputError(
            f'method "{name}" needs every agent to have {" and ".join(missing)}; use "rlc"'
        )
    return METHODS[name]


__all__ = ["METHODS", "choose"]
