"""Seeded problems with shared limits, stated with an lmo and a gradient alone, and for cvxpy."""

from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import sparse

from rcagents import Local, solve
from rcagents.runfile.graphs import named_graph
from rcagents.sets import Box, Simplex
from tests.methods.sweep import ByLmoAlone


@dataclass
class Shared:
    agents: dict
    loss: cp.Expression
    rules: list
    use: cp.Expression

    def reference(self):
        """cvxpy's optimum, and its prices."""
        limits = next(iter(self.agents.values())).limits
        lower, upper = (np.broadcast_to(it, self.use.shape) for it in (limits.lower, limits.upper))
        units = np.maximum(
            *(np.abs(np.nan_to_num(it, posinf=0, neginf=0)) for it in (lower, upper))
        )
        units = np.where(units > 0, units, 1.0)
        scaled = cp.Variable(self.use.shape)
        tie = self.use / units == scaled
        sides = [scaled >= (lower / units).clip(-1e6), scaled <= (upper / units).clip(max=1e6)]
        optimum = cp.Problem(cp.Minimize(self.loss), [*self.rules, tie, *sides]).solve(cp.CLARABEL)
        return optimum, tie.dual_value / units

    def solve(self, **keys):
        names = list(self.agents)
        edges = [(names[a], names[b]) for a, b in named_graph(None, len(names)).edges]
        graph = SimpleNamespace(nodes=names, edges=lambda: edges)
        return solve(self.agents, graph, **{"broker": "memory", "rounds": 1000} | keys)


def loss(function):
    return SimpleNamespace(value_and_gradient=function)


def linear(costs):
    return loss(lambda x: (costs @ x, costs))


class Battery:
    """Up to `power` in each slot, and from `least` to `most` in all."""

    def __init__(self, slots, power, least, most):
        self.shape, self.diameter = (slots,), (2 * power * most) ** 0.5
        self.power, self.least, self.most = power, least, most

    def lmo(self, costs):
        wanted = np.clip(self.power * (costs < 0).sum(), self.least, self.most)
        return (wanted - self.power * costs.argsort().argsort()).clip(0, self.power)


def battery(random, slots=24):
    capacity, efficiency = random.uniform(8, 16), random.uniform(0.925, 0.985) / 3
    now, goal = random.uniform([0.2, 0.55], [0.5, 0.8]) * capacity
    return Battery(
        slots, random.uniform(3, 5), *((it - now) / efficiency for it in (goal, capacity))
    )


def charging(seed, cars=50, per_car=0.75, changed=0):
    """The last few cars can be `changed` for others."""
    random = np.random.default_rng([seed, 1])
    tariff = random.uniform(19, 35, 24) / 1e3
    batteries = [battery(random) for _ in range(cars + changed)]
    del batteries[cars - changed : cars]
    limits, x = Box(upper=per_car * cars), cp.Variable((cars, 24), nonneg=True)
    uses = sparse.identity(24)
    agents = {
        n: Local(linear(tariff), it, uses=uses, limits=limits) for n, it in enumerate(batteries)
    }
    power, least, most = np.array([(it.power, it.least, it.most) for it in batteries]).T
    rules = [x <= power[:, None], cp.sum(x, 1) >= least, cp.sum(x, 1) <= most]
    return Shared(agents, cp.sum(x @ tariff), rules, cp.sum(x, 0))


def dispatch(seed, count=12, hours=12):
    """Generators of 20 to 600 MW meet a demand exactly."""
    random = np.random.default_rng([seed, 2])
    tops = np.exp(random.uniform(np.log(20), np.log(600), count))
    squares, costs = random.uniform(1, 8, count) / tops, random.uniform(10, 45, count)
    demand = tops.sum() * (0.62 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / hours))
    agents = {
        n: Local(
            loss(lambda x, a=a, b=b: (a * x @ x + b * x.sum(), 2 * a * x + b)),
            ByLmoAlone(Box(0.2 * top, top, hours)),
            uses=np.eye(hours),
            limits=Box(demand, demand),
        )
        for n, (a, b, top) in enumerate(zip(squares, costs, tops, strict=True))
    }
    x = cp.Variable((count, hours))
    rules = [x >= 0.2 * tops[:, None], x <= tops[:, None]]
    return Shared(agents, cp.sum(squares @ x**2 + costs @ x), rules, cp.sum(x, 0))


def on_simplices(costs, uses, limits):
    x, domains = [cp.Variable(len(it), nonneg=True) for it in costs], map(Simplex, map(len, costs))
    agents = {
        n: Local(linear(cost), ByLmoAlone(domain), uses=use, limits=limits)
        for n, (cost, domain, use) in enumerate(zip(costs, domains, uses, strict=True))
    }
    total, use = (sum(a @ b for a, b in zip(part, x, strict=True)) for part in (costs, uses))
    return Shared(agents, total, [cp.sum(it) == 1 for it in x], use)


def assignment(seed, count=15):
    robots, tasks = np.random.default_rng([seed, 3]).uniform(0, 10, (2, count, 2))
    costs = np.linalg.norm(robots[:, None] - tasks, axis=2)
    return on_simplices(costs, [np.eye(count)] * count, Box(1, 1))


def dense_rows(seed, count=20):
    """Decisions of several sizes, and limits in units a million times apart."""
    random = np.random.default_rng([seed, 4])
    costs = [random.uniform(1, 9, size) for size in random.integers(6, 11, count)]
    uses = [random.random((5, len(it))) * np.geomspace(1e-3, 1e3, 5)[:, None] for it in costs]
    return on_simplices(costs, uses, Box(upper=0.8 * sum(use.mean(axis=1) for use in uses)))


def fair_shares(seed, count=8, links=6):
    """Flows of utility log(rate), which is infinite at the edge, between two-sided limits."""
    random = np.random.default_rng([seed, 5])
    weights, routes = (
        random.uniform(1, 5, (count, 3)),
        1.0 * (random.random((count, links, 3)) < 0.4),
    )
    most = random.uniform(4, 12, links)
    limits, x = Box(0.5 * most * routes.any(axis=(0, 2)), most), cp.Variable((count, 3))
    agents = {
        n: Local(
            loss(lambda x, w=w: (w @ np.log(10 / x), -w / x)),
            Box(0, 10, 3),
            start=np.ones(3),
            uses=route,
            limits=limits,
        )
        for n, (w, route) in enumerate(zip(weights, routes, strict=True))
    }
    use = sum(route @ x[n] for n, route in enumerate(routes))
    return Shared(agents, cp.sum(cp.multiply(weights, np.log(10) - cp.log(x))), [x <= 10], use)


FAMILIES = {
    "charging": lambda seed: charging(seed, cars=20, per_car=0.85),
    "dispatch": dispatch,
    "assignment": assignment,
    "dense rows": dense_rows,
    "fair shares": fair_shares,
}
# An assignment's prices are not unique, and nor are those of cars that all pay one tariff.
UNIQUE_PRICES = "dispatch", "fair shares", "dense rows"
