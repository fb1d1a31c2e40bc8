"""One car under DISROPT's dual subgradient method. `mpirun` starts one for each rank."""

import json
import sys
import time

import numpy as np
from disropt.algorithms import DualSubgradientMethod
from disropt.communicators import MPICommunicator
from disropt.functions import Variable
from disropt.problems import ConstraintCoupledProblem

from benchmarks.peer import agent_on
from tests.methods.prices.problems import charging

if __name__ == "__main__":
    orders, world = json.loads(sys.argv[1]), MPICommunicator()
    agent = agent_on(orders["neighbours"], world)
    local = charging(0, orders["cars"], orders["per_car"]).agents[agent.id]
    battery, tariff = local.domain, local.loss.value_and_gradient(np.zeros(24))[1]
    x, ones = Variable(24), np.ones((24, 1))
    # In DISROPT, A @ x means Aᵀx.
    rules = [x >= 0, x <= battery.power, ones @ x >= battery.least, ones @ x <= battery.most]
    agent.set_problem(ConstraintCoupledProblem(tariff[:, None] @ x, rules, x - orders["per_car"]))

    def plans(rounds: int) -> np.ndarray:
        method = DualSubgradientMethod(agent, np.zeros((24, 1)), enable_log=True)
        return method.run(rounds, lambda k: orders["step"] / (k + 1) ** 0.6)[1][:, :, 0]

    plans(1)  # its solvers are imported on first use
    world.comm.Barrier()
    began = time.perf_counter()
    uses = world.comm.allreduce(plans(orders["rounds"]))
    seconds, limit = time.perf_counter() - began, orders["per_car"] * orders["cars"]
    if agent.id == 0:
        errors = np.c_[uses @ tariff, (uses.max(axis=1) / limit - 1).clip(0)]
        print(json.dumps({"seconds": seconds, "errors": errors.tolist()}))
