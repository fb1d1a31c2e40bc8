"""The linear models that both sides solve, in plain numpy: the peer must not import ours."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ERROR = 1e-4
HOSPITALS = ("cleveland", "hungarian", "switzerland", "va")


@dataclass(frozen=True)
class Model:
    """Standardized rows. A logistic model has a last column of ones, which the ball leaves free."""

    shares: list[tuple[Array, Array]]  # each agent's rows and targets
    radius: float
    logistic: bool
    tables: dict[str, dict[str, object]]  # the same problem as a run file
    made_up: Array | None = None  # the rows, where no file has them

    def run_file(self, folder: Path) -> dict[str, dict[str, object]]:
        if self.made_up is None:
            return self.tables
        np.savetxt(path := folder / "made-up.csv", self.made_up, delimiter=",")
        return self.tables | {"data": {"file": str(path), "agents": len(self.shares)}}

    @property
    def size(self) -> int:
        return self.shares[0][0].shape[1]

    @property
    def bounded(self) -> int:
        """How many leading coefficients the ball holds."""
        return self.size - self.logistic

    def loss(self, x: Array) -> float:
        if self.logistic:
            return float(sum(np.logaddexp(0, -y * (a @ x)).sum() for a, y in self.shares))
        return float(sum(np.square(a @ x - y).sum() for a, y in self.shares))

    @cached_property
    def optimum(self) -> float:
        import cvxpy as cp

        a, y = (np.concatenate(parts) for parts in zip(*self.shares, strict=True))
        x = cp.Variable(self.size)
        terms = cp.logistic(-cp.multiply(y, a @ x)) if self.logistic else cp.square(a @ x - y)
        ball = cp.norm1(x[: self.bounded]) <= self.radius
        return float(cp.Problem(cp.Minimize(cp.sum(terms)), [ball]).solve(cp.CLARABEL))

    def error(self, loss: float) -> float:
        return abs(loss - self.optimum) / self.optimum


def diabetes(data: Path) -> Model:
    path, agents, radius = data / "diabetes/diabetes.tsv", 10, 60.0
    table = np.loadtxt(path, skiprows=1)
    a, y = _standardized(table[:, :-1]), table[:, -1] - table[:, -1].mean()
    tables = {
        "problem": {"kind": "regression", "radius": radius},
        "data": {"file": str(path), "agents": agents},
    }
    return Model([(a[n::agents], y[n::agents]) for n in range(agents)], radius, False, tables)


def heart(data: Path) -> Model:
    paths, radius = [data / f"heart/processed.{name}.data" for name in HOSPITALS], 3.0
    sites = [np.genfromtxt(path, delimiter=",") for path in paths]
    table = np.concatenate(sites)
    a = np.column_stack([_standardized(table[:, :-1]), np.ones(len(table))])
    y = np.where(table[:, -1] > 0, 1.0, -1.0)
    ends = np.cumsum([len(site) for site in sites])[:-1]
    tables = {
        "problem": {"kind": "classification", "radius": radius, "negative": [0]},
        "agents": {name: {"file": str(path)} for name, path in zip(HOSPITALS, paths, strict=True)},
    }
    return Model(list(zip(np.split(a, ends), np.split(y, ends), strict=True)), radius, True, tables)


def correlated(_: Path) -> Model:
    """A regression on twelve features whose correlations are all 0.99."""
    random, agents, radius = np.random.default_rng(0), 4, 8.0
    features = 0.99**0.5 * random.normal(size=(400, 1)) + 0.1 * random.normal(size=(400, 12))
    targets = features @ random.normal(size=12) + 0.3 * random.normal(size=400)
    a, y = _standardized(features), targets - targets.mean()
    shares = [(a[n::agents], y[n::agents]) for n in range(agents)]
    tables: dict[str, dict[str, object]] = {"problem": {"kind": "regression", "radius": radius}}
    return Model(shares, radius, False, tables, np.column_stack([features, targets]))


def _standardized(features: Array) -> Array:
    centred = np.nan_to_num(features - np.nanmean(features, axis=0))
    return centred / centred.std(axis=0)


MODELS = {"diabetes": diabetes, "heart": heart, "correlated": correlated}
