"""Standard errors, intervals and p-values of an unpenalized fit, from the pooled Hessian."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.types import Array, Indices
from rcagents.core.wording import some
from rcagents.methods.newton.method import Hessian
from rcagents.problems.linear.facts import LinearFacts
from rcagents.problems.linear.fit import LinearFit

HEADER = "feature", "coefficient", "standard_error", "low", "high", "p"
_REVEALS = "the Hessian at zero, at the answer and a step further"
_FLAT = 1e-11  # a curvature this small beside a single feature's is rounding
_INVOLVED = 1e-8  # the squared share of a coefficient that lies in such directions
# Where a column separates the classes, each Newton step multiplies the variance by about e.
_RUNNING = 1.3
_NEAR = 1e-2  # the squared distance to the optimum, in standard errors
_FILLED = 0.05


class Pooled(NamedTuple):
    """The network's sums at the answer."""

    x: Array
    loss: float
    gradient: Array
    intercepts: int  # how many were eliminated before the sums


class Estimates(NamedTuple):
    rows: list[Sequence[str | float]]
    findings: list[str]


def estimates(
    facts: LinearFacts, fit: LinearFit, at: Pooled, hessian: Hessian, quadratic: bool, shared: bool
) -> Collective[Estimates]:
    """`shared` says whether there is one intercept for all sites, which then gets a row."""
    width, size = len(facts.factors), len(at.x)
    used = np.flatnonzero(np.append(facts.factors, np.ones(size - width)))
    # Each coefficient, and last the intercept, as a function of the iterate.
    maps = np.eye(width + 1, size) * np.append(facts.factors, facts.intercept_unit)[:, None]
    maps[-1] -= facts.centres @ maps[:-1]
    maps = maps[: width + shared, used]
    names = [*fit.names, "(intercept)"][: len(maps)]
    values = np.append(fit.coefficients[:, 0], fit.intercepts)[: len(maps)]

    plain = yield from _summed(hessian, np.zeros(size), used)
    units = 1 / np.sqrt(np.where(plain.diagonal() > 0, plain.diagonal(), 1.0))
    sizes, axes = np.linalg.eigh(plain * units * units[:, None])
    tied = _involved(maps * units, axes[:, sizes <= _FLAT])
    basis = (axes * units[:, None])[:, sizes > _FLAT] / np.sqrt(sizes[sizes > _FLAT])
    maps, slope = maps @ basis, at.gradient[used] @ basis
    freedom = facts.count - basis.shape[1] - at.intercepts
    if freedom <= 0:
        return Estimates([], ["There are no standard errors, as the records are too few."])

    if quadratic:
        dispersion, running = 2 * at.loss / freedom, np.zeros(len(maps), np.bool_)
        variances, distance = dispersion * (maps**2).sum(axis=1), slope @ slope
        variances[width:] += dispersion / 2 / facts.count
        distance = (distance - 1e-20 * facts.unfitted) / (dispersion or 1.0)
    else:
        here = yield from _summed(hessian, at.x, used)
        inverse, running = _inverse(basis.T @ here @ basis, maps)
        further = at.x.copy()
        further[used] -= basis @ (inverse @ slope)
        there = yield from _summed(hessian, further, used)
        later, lost = _inverse(basis.T @ there @ basis, maps)
        variances, distance = ((maps @ inverse) * maps).sum(axis=1), slope @ inverse @ slope
        running |= lost | (((maps @ later) * maps).sum(axis=1) > _RUNNING * variances)
    if distance > _NEAR:
        return Estimates([], ["There are no standard errors; they need a smaller tolerance."])

    errors = np.where(tied | running | (variances <= 0), np.nan, np.sqrt(np.abs(variances)))
    rows = _rows(names, values, errors, freedom if quadratic else None)
    findings = _about(names[:width], tied, running & ~tied) + _about_gaps(facts, fit.names)
    return Estimates(rows, findings)


def _summed(hessian: Hessian, x: Array, used: Indices) -> Collective[Array]:
    summed: Array = yield from total(hessian(x, used), _REVEALS)
    return summed


def _involved(maps: Array, directions: Array) -> np.ndarray:
    involved: np.ndarray = ((maps @ directions) ** 2).sum(axis=1) > _INVOLVED * (maps**2).sum(
        axis=1
    )
    return involved


def _inverse(hessian: Array, maps: Array) -> tuple[Array, np.ndarray]:
    """Where it is not flat, and which coefficients depend on where it is."""
    sizes, axes = np.linalg.eigh(hessian)
    kept = sizes > _FLAT
    return axes[:, kept] / sizes[kept] @ axes[:, kept].T, _involved(maps, axes[:, ~kept])


def _rows(
    names: list[str], values: Array, errors: Array, freedom: int | None
) -> list[Sequence[str | float]]:
    """By Student's t with so many degrees of freedom, or else by the normal distribution."""
    from scipy import special

    scores = -np.abs(values / errors)
    reach = errors * (special.stdtrit(freedom, 0.975) if freedom else special.ndtri(0.975))
    chances = 2 * (special.stdtr(freedom, scores) if freedom else special.ndtr(scores))
    table = np.column_stack([values, errors, values - reach, values + reach, chances]).tolist()
    return [
        (name, *("" if np.isnan(cell) else cell for cell in row))
        for name, row in zip(names, table, strict=True)
    ]


def _about(names: list[str], tied: np.ndarray, running: np.ndarray) -> list[str]:
    findings = []
    if listed := list(compress(names, tied)):
        findings.append(
            f"Warning: the columns {some(listed, 10)} determine each other, so their coefficients "
            "are arbitrary and have no interval. Put one of them in exclude under [data]."
        )
    if listed := list(compress(names, running)):
        findings.append(
            f"Warning: the classes are separated by {some(listed, 10)}, so no finite estimate "
            "exists there, and the coefficient only shows where the run stopped. Merge rare "
            "levels, exclude the column, or leave radius out."
        )
    return findings


def _about_gaps(facts: LinearFacts, names: list[str]) -> list[str]:
    if not facts.missing.any():
        return []
    many = list(compress(names, facts.missing >= _FILLED * facts.count))
    if not many:
        return ["The intervals take the filled gaps for measurements, and so are a little narrow."]
    return [
        f"Warning: over {_FILLED:.0%} of {some(many)} was filled with the mean, which the "
        "intervals take for measurements, so they are too narrow. Compare with a fit of the "
        "complete rows."
    ]
