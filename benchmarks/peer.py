"""One DISROPT agent. `mpirun` starts one of these for each rank, and the first prints the outcome.

python -m benchmarks.peer ORDERS
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from disropt import algorithms, functions
from disropt.agents import Agent
from disropt.problems import Problem

from benchmarks.models import MODELS, Array, Model

# Makes so many rounds with a step size or penalty, and returns the iterate after each.
Solver = Callable[[int, float], Array]

# DISROPT gives cvxpy several variables with one id, on which today's cvxpy fails now and then.
_variable = cache(lambda size: import_module("cvxpy").Variable(size))
functions.Variable._to_cvxpy = lambda variable: _variable(variable.input_shape[0])


class Variant(NamedTuple):
    build: Callable[[Agent, Model], Solver]
    steps: Sequence[float]  # the grid that is searched
    most_rounds: int
    for_logistic: bool = True


def agent_on(neighbours: Sequence[Sequence[int]], communicator: Any) -> Agent:
    """With Metropolis weights."""
    own = list(neighbours[communicator.rank])
    weights = {other: 1 / (1 + max(len(own), len(neighbours[other]))) for other in own}
    return Agent(own, own, communicator, in_weights=weights)


def _objective(x: Any, rows: Array, targets: Array, logistic: bool) -> Any:
    # In DISROPT, A @ x means Aᵀx.
    if logistic:
        terms = functions.Logistic(-(rows.T * targets) @ x)
        return np.ones((len(targets), 1)) @ terms
    gram = rows.T @ rows
    return functions.QuadraticForm(x, (gram + gram.T) / 2, -2 * (rows.T @ targets)[:, None])


def _problem(agent: Agent, model: Model) -> Problem:
    x = functions.Variable(model.size)
    ball = functions.Norm(np.eye(model.size, model.bounded) @ x, order=1) <= model.radius
    return Problem(_objective(x, *model.shares[agent.id], model.logistic), [ball])


def _admm(agent: Agent, problem: Problem) -> Solver:
    agent.set_problem(problem)
    zero = np.zeros(problem.input_shape)
    multipliers = {other: zero.copy() for other in [agent.id, *agent.in_neighbors]}
    method = algorithms.ADMM(agent, multipliers, zero, enable_log=True)
    return lambda rounds, penalty: method.run(rounds, penalty)[0][:, :, 0]


def _dual_decomposition(agent: Agent, model: Model) -> Solver:
    agent.set_problem(_problem(agent, model))
    multipliers = {other: np.zeros((model.size, 1)) for other in agent.in_neighbors}
    method = algorithms.DualDecomposition(agent, multipliers, enable_log=True)
    return lambda rounds, step: method.run(rounds, step)[0][:, :, 0]


def _split_admm(agent: Agent, model: Model) -> Solver:
    """With x = u − v the ball is affine, and DISROPT calls OSQP directly instead of cvxpy."""
    rows, targets = model.shares[agent.id]
    both = functions.Variable(2 * model.size)
    ball = [both >= 0, np.ones(both.input_shape) @ both <= model.radius]
    objective = _objective(both, np.hstack([rows, -rows]), targets, logistic=False)
    solver = _admm(agent, Problem(objective, ball))
    return lambda rounds, penalty: np.subtract(*np.hsplit(solver(rounds, penalty), 2))


class _ByHand(Problem):
    """A gradient and a projection in numpy, in place of DISROPT's expressions and of cvxpy."""

    def __init__(self, model: Model, agent: int) -> None:
        self._model = model
        self._rows, self._targets = model.shares[agent]
        self.objective_function, self.constraints = self, ["the ball"]

    def subgradient(self, x: Array) -> Array:
        values, targets = self._rows @ x[:, 0], self._targets
        if self._model.logistic:
            return (-targets / (1 + np.exp(targets * values)) @ self._rows)[:, None]
        return (2 * (values - targets) @ self._rows)[:, None]

    def project_on_constraint_set(self, x: Array) -> Array:
        held = x[: self._model.bounded, 0]
        sums = np.cumsum(np.sort(np.abs(held))[::-1]) - self._model.radius
        cut = max((sums / np.arange(1, len(held) + 1)).max(), 0.0)
        held -= np.clip(held, -cut, cut)
        return x


def _subgradient(agent: Agent, model: Model, decay: float) -> Solver:
    agent.set_problem(_ByHand(model, agent.id))
    method = algorithms.SubgradientMethod(agent, np.zeros((model.size, 1)), enable_log=True)
    return lambda rounds, step: method.run(rounds, lambda k: step / (k + 1) ** decay)[:, :, 0]


_PENALTIES = [round(2 ** (n / 2), 1 if n > 0 else 2) for n in range(13, -9, -1)]
_STEPS = [float(f"{2 ** (n / 2):.2g}") for n in range(-6, -28, -1)]
# Gradient tracking takes no constraints, and most other algorithms are for other kinds of problem.
VARIANTS = {
    "ADMM": Variant(lambda agent, model: _admm(agent, _problem(agent, model)), _PENALTIES, 40),
    "ADMM, as a QP": Variant(_split_admm, _PENALTIES, 40, for_logistic=False),
    "dual decomposition": Variant(_dual_decomposition, [2.0**n for n in range(2, -4, -1)], 40),
} | {
    f"subgradient in numpy, {rule}": Variant(partial(_subgradient, decay=decay), _STEPS, 1000)
    for rule, decay in (("constant", 0.0), ("1/√k", 0.5), ("1/k", 1.0))
}


def _main(orders: dict[str, Any]) -> None:
    from disropt.communicators import MPICommunicator

    world = MPICommunicator()
    agent, rounds = agent_on(orders["neighbours"], world), orders["rounds"]
    if "model" in orders:
        model = MODELS[orders["model"]](Path(orders["data"]))
        variant = VARIANTS[orders["variant"]]
        # DISROPT imports its solvers on first use, which belongs to the start and not to a round.
        variant.build(agent, model)(1, orders["step"])
        solver = variant.build(agent, model)
    else:
        consensus = algorithms.Consensus(agent, np.full((orders["numbers"], 1), float(agent.id)))

        def solver(rounds: int, _: float) -> Array:
            consensus.run(rounds)
            return consensus.x.T

    world.comm.Barrier()
    began = time.perf_counter()
    average = world.comm.allreduce(solver(rounds, orders.get("step"))[-1]) / world.size
    if agent.id == 0:
        print(json.dumps({"seconds": time.perf_counter() - began, "average": average.tolist()}))


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
