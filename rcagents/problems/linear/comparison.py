"""Whether a site's records are like the others'.

Each site finds that out alone, from the totals less its own part. A site that is off also drags the
totals away from the sound ones, so only a site with at least its share of a misfit is blamed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcagents.core.collectives import Collective, alone, in_one_trip, total
from rcagents.core.types import Array, Indices
from rcagents.core.wording import some
from rcagents.problems.linear import scaling
from rcagents.problems.linear.design import Design, Features
from rcagents.problems.linear.facts import LinearFacts
from rcagents.problems.linear.references import spans
from rcagents.problems.linear.texts import feature_names, number_columns

_SHIFT = 1.5  # in deviations
_LEAST_FACTOR = 2.0
_LEAST_Z = 4.5
_SURELY_SEEN = 10  # records of a level, where it is as common as at the other sites
_FALSE_ALARMS = 1e-3  # a site's chance of one, however many columns there are
# With very many records any difference is significant. It matters from this size on, in deviations
# of the residual for a deviation of the feature.
_LEAST_EFFECT = 0.1
_MOST_SLOPES, _RECORDS_PER_SLOPE = 100, 5
_MOST_NAMED = 3
_LOGARITHMS = "each column's mean and deviation in logarithms"
_MISFITS = "how far the sites' means and effects are from the others'"
_WRITE_ALIKE = "If they mean the same, write them the same way at all sites."

# The residuals of some of the site's records at the pooled fit, and their weights in the Hessian.
Residuals = Callable[[slice], tuple[Array, Array]]


@dataclass(frozen=True)
class SiteComparison:
    facts: LinearFacts
    features: Features  # this site's
    site: str
    others: list[str]  # the other sites with records
    has_own_intercept: bool = False

    def warnings(self, coefficients: Array, residuals: Residuals | None) -> Collective[list[str]]:
        """Without `residuals`, only the columns are compared, and not their effects."""
        own, rest = self._moments()
        # Another unit hardly shifts a skewed or a centred column, but it shifts the logarithms.
        own_logs, other_logs = yield from self._logarithms()
        shifts, shifted = np.stack([self._shifts(own, rest), self._shifts(own_logs, other_logs)], 1)
        shifted[1] *= np.abs(own_logs[1] - other_logs[1]) > math.log(_LEAST_FACTOR)
        to_blame, anywhere = yield from in_one_trip(
            self._to_blame(shifts), total(int(shifted.sum()), _MISFITS)
        )
        names, misfits = feature_names(self.facts.columns), (shifts * shifted * to_blame).max(0)
        worst = [n for n in np.argsort(-misfits, kind="stable")[:_MOST_NAMED] if misfits[n]]
        found = [self._about_shift(names[n], own[:, n], rest[:, n]) for n in worst]
        found += self._about_levels(own[0] * own[1], rest[0] * rest[1])
        # A column in other units upsets every site's fit, and has been named already.
        if residuals and not anywhere:
            found += yield from self._about_effects(coefficients, residuals)
        return [f'Warning: at the site "{self.site}", {sentence}' for sentence in found]

    @property
    def _elsewhere(self) -> str:
        return f'at "{self.others[0]}"' if len(self.others) == 1 else "at the other sites"

    def _to_blame(self, misfits: Array) -> Collective[NDArray[np.bool_]]:
        sums = yield from total(misfits, _MISFITS)
        # Two sites are about equally far from each other.
        share: NDArray[np.bool_] = misfits >= 0.9 * sums / (len(self.others) + 1)
        return share

    def _moments(self) -> tuple[Array, Array]:
        """Each feature's count, mean and deviation: here, and at the other sites together."""
        facts, height = self.facts, len(self.features.dense)
        mean, deviation, missing = alone(scaling.moments(self.features.parts, max(height, 1)))
        count, unit = height - missing, np.where(facts.deviations > 0, facts.deviations, 1.0)
        others = facts.count - facts.missing - count
        offset = np.where(count > 0, mean - facts.means, 0.0) / unit
        their_offset = -offset * count / np.maximum(others, 1)
        squares = height * (deviation / unit) ** 2
        theirs = facts.count * (facts.deviations > 0) - squares
        theirs -= count * offset**2 + others * their_offset**2
        return np.array([count, mean, np.sqrt(squares / np.maximum(count, 1)) * unit]), np.array(
            [
                others,
                facts.means + their_offset * unit,
                np.sqrt(np.maximum(theirs, 0.0) / np.maximum(others, 1)) * unit,
            ]
        )

    def _logarithms(self) -> Collective[tuple[Array, Array]]:
        """As `_moments`, of the logarithms of the sizes that are not zero, in dense columns."""
        dense, sums = self.features.dense, np.zeros((3, len(self.facts.means)))
        for rows in scaling.row_blocks(dense):
            known = np.abs(dense[rows]) > 0
            logs = np.log(np.abs(dense[rows]), where=known, out=np.zeros(known.shape))
            sums[:, : dense.shape[1]] += [part.sum(0) for part in (known, logs, logs**2)]
        everywhere = yield from total(sums, _LOGARITHMS)
        return _from_sums(sums), _from_sums(everywhere - sums)

    def _shifts(self, own: Array, rest: Array) -> Array:
        """The squared z-score of each feature's mean here, and 1 where that mean is far off."""
        facts, columns = self.facts, self.facts.columns
        dates = {date["column"] for date in columns.get("dates", [])}
        judged = np.zeros(len(facts.means), np.bool_)
        judged[[n for n, c in enumerate(number_columns(columns)) if c not in dates]] = True
        unit = own[2] + rest[2] + np.abs(own[1] - rest[1])
        judged &= (own[0] > 0.5) & (rest[0] > 0.5) & (facts.deviations > 0) & (unit > 0)
        unit = np.where(judged, unit, np.inf)
        distance = np.abs(own[1] - rest[1]) / unit
        here, there = own[2] / unit, rest[2] / unit
        counts = np.maximum(own[0], 1), np.maximum(rest[0], 1)
        pairs = counts[0] * counts[1] / (counts[0] + counts[1])
        within = (counts[0] * here**2 + counts[1] * there**2) / (counts[0] + counts[1])
        significant = distance**2 * pairs > _threshold(int(judged.sum())) ** 2 * within
        is_far = distance > _SHIFT * np.hypot(here, there) / 2**0.5
        # In deviations of all records, so that the sites' scores can be compared.
        variances = within + distance**2 * pairs / (counts[0] + counts[1])
        return np.array(
            [distance**2 * pairs / np.where(judged, variances, 1.0), significant & is_far]
        )

    def _about_shift(self, name: str, own: Array, rest: Array) -> str:
        theirs = f"{rest[1]:.4g} ± {rest[2]:.2g} {self._elsewhere}"
        if not own[2]:
            return (
                f'the column "{name}" is always {own[1]:.10g}, against {theirs}. If that stands '
                'for "not measured", leave those cells blank, or list it in missing under [data].'
            )
        return (
            f'the column "{name}" is {own[1]:.4g} ± {own[2]:.2g}, against {theirs}. Check that all '
            "sites use the same unit and the same codes, also for a gap, and convert the column "
            "where they do not."
        ) + " If the sites really differ, set site_effects = true." * (not self.has_own_intercept)

    def _about_levels(self, here: Array, there: Array) -> Iterator[str]:
        columns = self.facts.columns
        for text, span in spans(columns):
            ours, theirs = (
                [level for level, n in zip(text["levels"], counts[span], strict=True) if n > 0.5]
                for counts in (here, there)
            )
            name = columns["features"][text["column"]]
            # A single level of its own is the site's name, or its region.
            if len(ours) > 1 and theirs and not {*ours} & {*theirs}:
                yield (
                    f'the column "{name}" has the levels {some(ours)}, and shares none with those '
                    f"{self._elsewhere} ({some(theirs)}). {_WRITE_ALIKE}"
                )
            elif len(ours) > 1 and (found := other_names(text["levels"], here[span], there[span])):
                yield f'the column "{name}" {found}'

    def _about_effects(self, coefficients: Array, residuals: Residuals) -> Collective[list[str]]:
        """Score tests of an intercept and of slopes of the site's own."""
        facts = self.facts
        effects = np.where(
            facts.deviations * facts.factors > 0, np.abs(coefficients) * facts.deviations, -1.0
        )
        most = min(_MOST_SLOPES, facts.count // _RECORDS_PER_SLOPE)
        chosen = np.sort(np.argsort(-effects, kind="stable")[: min(most, (effects >= 0).sum())])
        own = self._score_sums(np.append(chosen, len(effects)), residuals)
        sums = yield from total(own, "the gradient, Hessian and squared scores at the answer")
        z = _z_scores(own, sums, coefficients[chosen] / facts.factors[chosen])
        to_blame = yield from self._to_blame(z**2)

        height = len(self.features.dense)
        least = _LEAST_EFFECT * math.sqrt(height * (1 - height / facts.count))
        z = np.where(to_blame & (np.abs(z) > max(_threshold(len(z)), least)), z, 0.0)
        slopes, found = np.abs(z[:-2]), []
        if abs(z[-2]) > 1.1 * slopes.max(initial=0):
            found.append(
                f"the target follows the features {'more' if z[-2] > 0 else 'less'} than "
                f"{self._elsewhere}. Check that all sites use the same unit and the same codes for "
                "the target."
            )
        elif slopes.any():
            name = feature_names(facts.columns)[chosen[slopes.argmax()]]
            found.append(
                f'the column "{name}" has another effect than {self._elsewhere}. Check that all '
                "sites use the same unit and the same codes for it, and for the target."
            )
        if z[-1] and not self.has_own_intercept:
            found.append(
                f"the target is {'higher' if z[-1] > 0 else 'lower'} than its features explain "
                f"{self._elsewhere}. Check that all sites write the target alike. If the sites "
                "really differ, set site_effects = true under [problem]; otherwise the "
                "coefficients mix that difference into the features' effects."
            )
        return found

    def _score_sums(self, places: Indices, residuals: Residuals) -> dict[str, Array]:
        size = len(places)
        sums = {"score": np.zeros(size), "count": np.zeros(1), "squares": np.zeros(1)}
        sums |= {"hessian": np.zeros((size, size)), "meat": np.zeros((size, size))}
        for rows in scaling.row_blocks(self.features.dense):
            design = Design(self.features.rows(rows), self.facts, 1.0)
            (errors, weights) = residuals(rows)
            sums["score"] += design.transpose_times(errors)[places]
            sums["hessian"] += design.products(weights, places, places)
            sums["meat"] += design.products(errors**2, places, places)
            sums["count"] += weights.sum()
            sums["squares"] += errors @ errors
        return sums


def other_names(names: Sequence[str], here: NDArray[Any], there: NDArray[Any]) -> str | None:
    """A complaint, if a site has levels of its own in place of some that the others have."""
    ours, theirs = (
        list(compress(names, (b < 0.5) & (a * b.sum() > _SURELY_SEEN * a.sum())))
        for a, b in ((here, there), (there, here))
    )
    if not (ours and theirs):
        return None
    return (
        f"has {some(ours)}, which no other site has, and lacks their {some(theirs)}. {_WRITE_ALIKE}"
    )


def _from_sums(sums: Array) -> Array:
    means, squares = sums[1:] / np.maximum(sums[0], 1)
    return np.array([sums[0], means, np.sqrt(np.maximum(squares - means**2, 0.0))])


def _threshold(tests: int) -> float:
    return max(_LEAST_Z, math.sqrt(2 * math.log(max(tests, 1) / _FALSE_ALARMS)))


def _z_scores(own: dict[str, Array], sums: dict[str, Array], slopes: Array) -> Array:
    """With the intercept projected out, for each slope and for all together; then the intercept."""
    scale = 1 / np.sqrt(np.maximum(np.diag(sums["hessian"]), 1e-300))
    here, pooled, meat, all_meat = (
        part[key] * np.outer(scale, scale) for key in ("hessian", "meat") for part in (own, sums)
    )
    share = here @ np.linalg.pinv(pooled, 1e-10, hermitian=True)
    rest = np.eye(len(scale)) - share
    # Taken a Newton step further, at the fit without a ball, so that shrinkage is no misfit.
    score = own["score"] * scale - share @ (sums["score"] * scale)
    dispersion = float(sums["squares"][0] / max(sums["count"][0], 1e-300))
    # The model's covariance fails where noise is uneven, and the sandwich where records are few.
    by_model = dispersion * rest @ here
    sandwich = rest @ meat @ rest.T + share @ (all_meat - meat) @ share.T
    projection = np.eye(len(scale))
    if by_model[-1, -1] > 1e-9 * dispersion:
        projection[:-1, -1] = -by_model[:-1, -1] / by_model[-1, -1]
    fitted = slopes / scale[:-1]
    together = fitted / (np.linalg.norm(fitted) or 1.0) @ projection[:-1]
    projection = np.insert(projection, -1, together, axis=0)
    variances = np.maximum(*(np.diag(projection @ c @ projection.T) for c in (by_model, sandwich)))
    judged = variances > 1e-6 * dispersion
    z: Array = np.where(judged, projection @ score, 0.0) / np.sqrt(np.where(judged, variances, 1.0))
    return z
