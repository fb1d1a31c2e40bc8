"""Eight robots divide twelve tasks. Each knows only its own distances, and takes at most two."""

import networkx as nx
import numpy as np

from rcagents import Local, solve
from rcagents.losses import Linear
from rcagents.sets import Box

random = np.random.default_rng(0)
ROBOTS, TASKS = random.uniform(0, 50, (8, 2)), random.uniform(0, 50, (12, 2))
DISTANCES = np.linalg.norm(ROBOTS[:, None] - TASKS, axis=2)


class Shares:
    """A share from 0 to 1 of each task, and `most` tasks in all."""

    shape = (len(TASKS),)

    def __init__(self, most):
        self.most, self.diameter = most, (2 * most) ** 0.5

    def lmo(self, costs):
        return 1.0 * ((costs < 0) & (costs.argsort().argsort() < self.most))


def divide(distances):
    """Each robot's shares. A task that nobody wants gets a negative price, which is a reward."""
    robots = {
        robot: Local(Linear(costs), Shares(2), uses=np.eye(len(TASKS)), limits=Box(1, 1))
        for robot, costs in enumerate(distances)
    }
    result = solve(robots, nx.cycle_graph(len(robots)))
    return result, np.array(list(result.iterates.values()))


if __name__ == "__main__":
    result, shares = divide(DISTANCES)
    # Shares are whole where one division is the best. Robots that tie may split a task. A little
    # noise in each robot's own costs breaks the tie; rounding could drop or double a task.
    if np.abs(shares - shares.round()).max() > 0.1:
        result, shares = divide(DISTANCES * random.uniform(0.99, 1.01, DISTANCES.shape))
    print(result)
    for robot, own in enumerate(shares):
        print(f"robot {robot} takes the tasks {np.flatnonzero(own > 0.5).tolist()}")
