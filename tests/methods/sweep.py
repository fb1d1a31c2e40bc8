"""Seeded problems on which a stop is easily fooled, each solved with default settings and by cvxpy.

benchmarks/certificates.py runs them all, and test_sweep.py a few.
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

from rcagents import Local, solve
from rcagents.jobs.job import load_job
from rcagents.jobs.settings import parse_settings
from rcagents.launch import launch
from rcagents.losses import Huber, LeastSquares, Logistic
from rcagents.sets import Box, HalfSpace, L1Ball, L2Ball, NuclearBall, Unbounded
from tests.problems.sites import write
from tests.sets.test_catalogue import DOMAINS

# Enough for nearly all of them. One that needs more ends as round_limit, which claims nothing.
ROUNDS = 3000


class Trial(NamedTuple):
    summary: dict
    optimum: float  # the objective at cvxpy's point
    doubt: float  # how far rounding, or that point's distance from the domain, may have lowered it
    constant: float = 0.0  # in the loss; the excess is a share of the optimum without it
    outside: float = 0.0  # the worst violation, in its constraint's own units

    @property
    def is_exact(self):
        """Whether the fit is exact to rounding. The optimum may be lower still."""
        return self.summary["stop"] == "exact_fit" and abs(self.optimum) < 1e-6

    @property
    def excess(self):
        """The share by which the objective is above the optimum."""
        above = self.summary["objective"] - self.optimum - self.doubt
        return above / abs(self.optimum - self.constant) if above > 0 else 0.0

    @property
    def bound_is_above(self):
        bound = self.summary["lower_bound"]
        return (
            bound is not None
            and bound > self.optimum + 1e-9 * abs(self.optimum - self.constant) + self.doubt
        )


def table(random, width, count):
    """Rows, their true coefficients, and the targets' noise, with some of every difficulty."""
    correlation = random.choice([0, 0.9, 0.999, 0.99999])
    shared, own = random.normal(size=(count, 1)), random.normal(size=(count, width))
    scales = np.geomspace(1, random.choice([1, 1e3, 1e6]), width)
    rows = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own + random.choice([0, 0, 1e3])
    truth = random.normal(size=width) / scales ** random.choice([0, 1])
    return rows * scales, truth, random.choice([1, 1e-2, 1e-5]) * random.normal(size=count)


def least_squares_optimum(rows, targets, radius, order):
    """The least squared error in a ball, and the rounding of that figure."""
    sizes = np.linalg.norm(rows, axis=0)
    best = np.linalg.lstsq(rows / sizes, targets)[0] / sizes
    if np.linalg.norm(best, order) > radius:
        best *= radius / np.linalg.norm(best, order)
        for _ in range(3):  # each pass gains digits, since it works in units of the last residual
            error = targets - rows @ best
            unit, step = np.linalg.norm(error), cp.Variable(len(best))
            inside = cp.norm((best + cp.multiply(unit / sizes, step)) / radius, order) <= 1
            if _solved(cp.norm(rows / sizes @ step - error / unit), [inside]):
                found = best + unit / sizes * step.value
                found /= max(np.linalg.norm(found, order) / radius, 1)
                best = min(best, found, key=lambda x: np.linalg.norm(rows @ x - targets))
    error = np.linalg.norm(rows @ best - targets)
    return error**2, 1e-14 * error * np.linalg.norm(np.abs(rows) @ np.abs(best))


def regression(seed, folder):
    """From a file, with an intercept."""
    random = np.random.default_rng([seed, 1])
    width = random.choice([3, 10, 50])
    rows, truth, noise = table(random, width, count=random.choice([2, 8]) * width + 10)
    targets = rows @ truth + noise + random.choice([0, 1e5])
    standardize = bool(random.integers(2))
    units = rows.std(axis=0) if standardize else np.ones(width)
    radius = float(np.abs(truth) @ units * random.choice([0.3, 0.9, 1.5, 1000]))
    path = _as_file(folder, rows, targets)
    agents = int(random.integers(2, 6))
    summary = _run(path, agents, kind="regression", radius=radius, standardize=standardize)
    centred = (rows - rows.mean(axis=0)) / units, targets - targets.mean()
    optimum, doubt = least_squares_optimum(*centred, radius, 1)
    return Trial(summary, optimum, doubt + 1e-14 * optimum**0.5 * np.linalg.norm(targets))


def classification(seed, folder):
    random = np.random.default_rng([seed, 2])
    rows, _, _ = table(random, width := random.choice([3, 10]), count=150)
    standard = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    truth = random.normal(size=width)
    signs = np.sign(standard @ truth + random.logistic(size=150) * random.choice([0.2, 1]))
    radius = float(np.abs(truth).sum() * random.choice([0.3, 1, 30]))
    path = _as_file(folder, rows, signs.astype(int))
    summary = _run(path, 3, kind="classification", radius=radius)
    weights, intercept = cp.Variable(width), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(signs, standard @ weights + intercept)))
    assert _solved(loss, [cp.norm1(weights) <= radius])
    weights.value = weights.value / max(np.abs(weights.value).sum() / radius, 1)
    return Trial(summary, loss.value, 0.0)


def least_squares(seed, folder):
    """The same tables through `solve`, where nothing is centred or scaled."""
    random = np.random.default_rng([seed, 3])
    width, order = random.choice([3, 8, 20]), random.choice([1, 2])
    rows, truth, noise = table(random, width, count=random.choice([2, 9]) * width)
    targets = rows @ truth + noise
    radius = np.linalg.norm(truth, order) * random.choice([0.3, 0.9, 1.5, 1000])
    ball = (L1Ball if order == 1 else L2Ball)(width, radius)
    agents = [Local(LeastSquares(rows[i::3], targets[i::3]), ball) for i in range(3)]
    return Trial(_summary(agents), *least_squares_optimum(rows, targets, radius, order))


def completion(seed, folder):
    """A matrix of rank two, perhaps on a high level, in a ball that barely binds or binds hard."""
    random = np.random.default_rng([seed, 4])
    truth = random.normal(size=(9, 2)) @ random.normal(size=(2, 8)) + random.choice([0, 30, 1000])
    truth += random.choice([0.3, 1e-2]) * random.normal(size=truth.shape)
    known = random.random(truth.shape) < 0.8
    np.fill_diagonal(known, True)
    known[-1, 0] = True
    cells, values = np.nonzero(known), truth[known]
    spectrum = np.linalg.svd(truth, compute_uv=False)
    ball = NuclearBall(truth.shape, spectrum[0] + spectrum[1] * random.choice([0.3, 0.9]))
    path = write(
        folder / "known.csv", [("row", "column", "value"), *zip(*cells, values, strict=True)]
    )
    summary = _run(path, 3, kind="completion", radius=float(ball.radius))
    change = cp.Variable(truth.shape)
    assert _solved(cp.norm(change[cells]), [cp.normNuc(truth + change) <= ball.radius])
    return Trial(summary, np.square(ball.project(truth + change.value)[cells] - values).sum(), 0.0)


class ByLmoAlone:
    def __init__(self, domain):
        self.shape, self.diameter, self.lmo = domain.shape, domain.diameter, domain.lmo


class ByGradientAlone:
    def __init__(self, loss):
        self.value_and_gradient = loss.value_and_gradient


def lmo_alone(seed, folder):
    """Each domain of the catalogue in turn, and each time round with another kind of loss."""
    turn, place = divmod(seed, len(DOMAINS))
    case, random = list(DOMAINS.values())[place], np.random.default_rng([seed, 5])
    point = np.mean([case.set.lmo(random.normal(size=case.shape)) for _ in range(3)], axis=0)
    rows = random.normal(size=(3, 2 * point.size, point.size))
    values, noise = rows @ point.ravel(), random.normal(size=rows.shape[:2])
    x = cp.Variable(case.shape)
    products = np.vstack(rows) @ cp.vec(x, "C")
    if turn % 3 == 0:  # a close fit, inside the domain or on a face
        targets = values + 0.01 * noise
        losses = list(map(LeastSquares, rows, targets))
        total = cp.sum_squares(products - targets.ravel())
    elif turn % 3 == 1:  # far outside
        targets = 3 * values + 3 * noise
        losses = [ByGradientAlone(Huber(*part, 1.0)) for part in zip(rows, targets, strict=True)]
        total = cp.sum(cp.huber(products - targets.ravel(), 1.0))
    else:
        signs = np.sign(values + noise)
        losses = list(map(Logistic, rows, signs))
        total = cp.sum(cp.logistic(-cp.multiply(signs.ravel(), products)))
    assert _solved(total, case.model(x))
    domain = ByLmoAlone(case.set)
    return Trial(
        _summary([Local(loss, domain) for loss in losses]), total.value, 1e-6 * total.value
    )


class Disguised:
    """A squared error or a cost in z = (x − origin) / units, plus a constant."""

    def __init__(self, rows, targets, origin, units, constant):
        self.rows, self.targets, self.constant = rows, targets, constant
        self.origin, self.units = origin, units

    def value_and_gradient(self, x):
        z = (x - self.origin) / self.units
        if self.targets is None:
            return self.rows @ z + self.constant, self.rows / self.units
        errors = self.rows @ z - self.targets
        return errors @ errors + self.constant, 2 * errors @ self.rows / self.units


def disguised(seed, folder):
    """A tame problem in z, posed with a far origin, odd units, a wide domain and a constant."""
    random, width = np.random.default_rng([seed, 6]), 5
    origin = random.choice([0, 0, 1e3, 1e7]) * random.uniform(0.5, 1, width)
    units = np.where(np.arange(width) < 2, random.choice([1, 1, 1e3, 1e6]), 1.0)
    half, constant = random.choice([3, 3, 1e3, 1e6, 1e12]), random.choice([0, 0, 1e4, 1e9])
    shape = ("free", "box", "half-space", "balls", "costs", "unbounded")[seed % 6]
    rows = random.normal(size=(3, 12, width))
    targets = rows @ random.normal(size=width) + random.normal(size=(3, 12))
    z, normal = cp.Variable(width), random.normal(size=width)
    total = cp.sum_squares(np.vstack(rows) @ z - targets.ravel())
    if shape == "costs":
        half, rows, targets = 3, rows[:, 0], [None] * 3
        total = rows.sum(axis=0) @ z
    units = np.ones(width) if shape == "balls" else units
    domains = [Box(origin - half * units, origin + half * units)] * 3
    rules, constraints = [cp.abs(z) <= min(half, 1e3)], [None] * 3
    if shape == "box":
        constraints[0], rules = Box(upper=origin + 0.2 * units), [*rules, z <= 0.2]
    elif shape in ("half-space", "costs"):
        constraints[1] = HalfSpace(normal / units, normal / units @ origin - 1)
        rules.append(normal @ z <= -1)
    elif shape == "balls":
        centres = random.normal(size=(3, width)) / 4
        domains = [L2Ball(width, 1.0, center=origin + centre) for centre in centres]
        rules = [cp.norm(z - centre) <= 1 for centre in centres]
    elif shape == "unbounded":
        domains, rules = [Unbounded(width)] * 3, []
    assert _solved(total, rules)
    optimum = total.value + 3 * constant
    losses = [Disguised(*own, origin, units, constant) for own in zip(rows, targets, strict=True)]
    agents = dict(enumerate(map(Local, losses, domains, constraints)))
    result = solve(agents, nx.cycle_graph(3), rounds=ROUNDS // 3, broker="memory")
    z.value = (result.solution - origin) / units
    outside = max((np.max(rule.violation()) for rule in rules), default=0.0)
    doubt = 1e-6 * abs(optimum - 3 * constant) + 1e-14 * constant
    # The sets are 2 to 6 wide in z, and the normal about 2 long.
    return Trial(vars(result.summary), optimum, doubt, 3 * constant, outside / 6)


# Each family, and how many of its problems the whole sweep has.
FAMILIES = {
    regression: 64,
    classification: 16,
    least_squares: 48,
    completion: 16,
    lmo_alone: 3 * len(DOMAINS),
    disguised: 180,
}


def _summary(agents):
    graph = nx.cycle_graph(len(agents))
    return vars(solve(dict(enumerate(agents)), graph, rounds=ROUNDS, broker="memory").summary)


def _run(path, agents, **problem):
    tables = {"problem": problem, "data": {"file": path.name, "agents": agents}}
    settings = parse_settings(tables | {"method": {"rounds": ROUNDS}}, "sweep", path.parent)
    job = load_job(settings, path.with_name("run.toml"), quietly=True)
    return launch(job, path.with_name("out"), broker="memory", page=False)


def _as_file(folder, rows, targets):
    header = [*(f"x{column}" for column in range(rows.shape[1])), "y"]
    lines = ([*row, target] for row, target in zip(rows.tolist(), targets.tolist(), strict=True))
    return write(folder / "rows.csv", [header, *lines])


def _solved(objective, rules):
    problem = cp.Problem(cp.Minimize(objective), rules)
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
