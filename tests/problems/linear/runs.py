"""Linear models through the whole protocol, on the simulated network, and cvxpy beside them."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np

from tests.problems.sites import sites_from, write
from tests.protocol.simulation import World, spec_for


def saved(path, frame):
    """A pandas frame as CSV, with all digits."""
    return write(path, [frame.columns, *frame.astype(object).where(frame.notna(), "").values])


def world_for(paths, method=None, network=None, earlier=None, **keys):
    sites = sites_from(paths, **keys)
    sites[-1] = type(sites[-1])(replace(sites[-1].data, warm_start=earlier))
    return World(spec_for(len(sites), "path", network, **method or {}), sites)


class Fitted:
    def __init__(self, world, *scripts):
        statuses = world.run(*scripts, seconds=600)
        assert set(statuses.values()) == {0}, world.summary
        self.summary, self._kind = world.summary, type(world.sites[0])
        answer = world.endings[min(world.endings)].answer
        self.answer = replace(answer, model=json.loads(json.dumps(answer.model, allow_nan=False)))
        self.features, self.findings = answer.labels["features"], " ".join(answer.findings)
        self.objective = self.summary["objective"]

    def predict(self, path):
        return list(self._kind.predict(self.answer, path))


def fitted(paths, **keys):
    return Fitted(world_for(paths, **keys))


def loss_of(values, targets):
    """Targets are a quantity if they are floats, and else classes from 0."""
    if targets.dtype.kind == "f":
        return cp.sum_squares(values[:, 0] - targets)
    if values.shape[1] == 1:
        return cp.sum(cp.logistic(-cp.multiply(2 * targets - 1, values[:, 0])))
    own = cp.sum(cp.multiply(np.eye(values.shape[1])[targets], values))
    return cp.sum(cp.log_sum_exp(values, axis=1)) - own


def reached_by_cvxpy(matrix, targets, radius, standardize=True, intercept=True):
    """The loss at cvxpy's point, once that is inside the ball. The optimum is not above it."""
    matrix = np.where(np.isnan(matrix), np.nanmean(matrix, axis=0), matrix)
    deviations, unit = matrix.std(axis=0), targets.std() if targets.dtype.kind == "f" else 1
    matrix = (matrix - matrix.mean(axis=0) * intercept) / deviations
    if targets.dtype.kind == "f":
        targets = (targets - targets.mean() * intercept) / unit
    outputs = len(set(targets)) if targets.dtype.kind != "f" and targets.max() > 1 else 1
    weights, biases = cp.Variable((matrix.shape[1], outputs)), cp.Variable((1, outputs))
    costs = np.ones(len(deviations)) if standardize else 1 / deviations
    length = cp.sum((costs * unit / radius) @ cp.abs(weights))
    loss = loss_of(matrix @ weights + np.full((len(matrix), 1), float(intercept)) @ biases, targets)
    cp.Problem(cp.Minimize(loss), [length <= 1]).solve(cp.CLARABEL)
    weights.value = weights.value / max(length.value, 1)
    return loss.value * unit**2
