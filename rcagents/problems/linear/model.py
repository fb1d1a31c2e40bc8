"""What regression and classification share: rows that stay at their sites, under an l1 ball."""

import math
import statistics
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.collectives import (
    Collective,
    broadcast,
    gather,
    in_one_trip,
    total,
)
from rcagents.core.errors import InputError
from rcagents.core.local import Local, Loss
from rcagents.core.site import AUTO, WARM_START, Epoch, Masking, Plan
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.newton import working_set
from rcagents.methods.newton.method import CurvedLocal, Hessian
from rcagents.problems.base import ASIDE, AgentData
from rcagents.problems.linear import findings, page, references, scaling
from rcagents.problems.linear.answers import answer_of
from rcagents.problems.linear.comparison import SiteComparison
from rcagents.problems.linear.design import Features
from rcagents.problems.linear.estimates import Estimates, Pooled, estimates
from rcagents.problems.linear.facts import Columns, LinearFacts, Targets
from rcagents.problems.linear.fit import LinearFit
from rcagents.problems.linear.keys import LinearKeys
from rcagents.problems.linear.matching import agree_on_columns
from rcagents.problems.linear.penalty import equal_penalty, is_inside
from rcagents.problems.linear.plan import NEEDS_REFERENCES, UNLIMITED, ThenWithReferences
from rcagents.problems.linear.prediction import about_test_levels
from rcagents.problems.linear.records import share_of
from rcagents.problems.linear.site_effects import within_sites
from rcagents.problems.linear.texts import agree_on_texts, feature_names
from rcagents.problems.tunable import Fold, Tunable
from rcagents.sets import Box, L1Ball, Product
from rcagents.sets.weighted import WeightedL1Ball

# With no penalty the certificate still needs a ball, of this many deviations of the target.
_UNLIMITED = 1e6


class LinearModel(Tunable[LinearFacts]):
    """The iterate is a flattened table with a row of weights for each feature, then any intercepts.

    It has one column, or one for each of more than two classes.
    """

    facts_type = LinearFacts
    hold_back = 0.2
    quadratic: ClassVar[bool]
    problem: LinearKeys

    def __init__(self, data: AgentData) -> None:
        super().__init__(data)
        self.records, self.test = (
            records if records and self.count(records) else None
            for records in (data.records, data.test)
        )

    @abstractmethod
    def agree_on_targets(self, held: Any, count: int, masked: bool) -> Collective[Targets]:
        """`held` marks this site's records that are held back; `count` is of all that are not."""

    @abstractmethod
    def targets(self, records: State, facts: Targets) -> Array:
        """The records' targets as numbers. NaN is one that the model cannot give."""

    @abstractmethod
    def residuals(self, values: Array, targets: Array) -> tuple[Array, Array]:
        """Of a model with one output: each target less its fitted mean, and that mean's slope."""

    @abstractmethod
    def loss(self, facts: LinearFacts) -> tuple[Loss, Hessian]:
        """This agent's loss, and its Hessian."""

    def intercept_limits(self, facts: LinearFacts) -> Array:
        """The lowest and the highest values of the intercepts that are part of the iterate."""
        return np.zeros((2, 0))

    @abstractmethod
    def total_loss(self, values: Array, targets: Array) -> float:
        """The sum of the records' terms, given the model's values for them."""

    @abstractmethod
    def plain_guess(self, facts: Targets) -> Array:
        """The values, for any record, of a model without features."""

    def guessing_loss(self, targets: Array, facts: Targets) -> float:
        return self.total_loss(np.tile(self.plain_guess(facts), (len(targets), 1)), targets)

    @abstractmethod
    def test_score(self, values: Array, targets: Array, facts: Targets) -> Scalars: ...

    @abstractmethod
    def own_intercept(self, values: Array, targets: Array) -> float:
        """The best for these records alone, given a·w for each."""

    @abstractmethod
    def as_penalty(self, price: float, facts: LinearFacts) -> tuple[str, str, float | None]:
        """scikit-learn's model, its key and that key's value, for a price on the weights' sizes."""

    @classmethod
    def plan(cls, problem: LinearKeys) -> Plan:
        return ThenWithReferences(super().plan(problem))

    @classmethod
    def count(cls, records: State) -> int:
        return len(records["targets"])

    @classmethod
    def deal(cls, records: State, problem: LinearKeys, agents: int) -> list[State]:
        return [share_of(records, agent, agents) for agent in range(agents)]

    @classmethod
    def cells(cls, method: str, agents: Sequence[AgentData]) -> int:
        shares = [data.records for data in agents if data.records]
        levels = (sum(text["common"] for text in share.get("texts", [])) for share in shares)
        widths = (len(share["features"]) for share in shares)
        return 1 + max(levels, default=0) + max(widths, default=0)

    def masking(self, method: str) -> Masking:
        obstacle = None if method in (AUTO, "newton") else super().masking(method).obstacle
        if not self.problem.share_correlations:
            obstacle = "with share_correlations = false, iterates go to the neighbours"
        small = working_set.suffices(self.cells(method, [self.data]), self.record_count or 0, 1)
        return Masking(obstacle, by_default=self.data.own_file, too_large=not small)

    def agree(self, epoch: Epoch[LinearFacts]) -> Collective[LinearFacts]:
        split, last, start = Fold.of(epoch.parameters), epoch.last_facts, None
        held, keys = self._held(split), self.problem
        unlimited = UNLIMITED in epoch.parameters or (
            keys.radius == math.inf and not split.hold_back
        )
        counting = total(int((~held).sum()), "the number of records")
        if last:
            columns, count = last.columns, (yield from counting)
        else:
            columns, count, start = yield from self._first_agreement(counting)
            if unlimited or keys.reference:
                columns = references.with_gaps_apart(columns)
        if not count:
            raise InputError("no agent has a record left to fit; check the data files")
        moments, targets = yield from in_one_trip(
            scaling.moments(
                Features.of(self.records, columns).rows(~held).parts, count, epoch.masked
            ),
            self.agree_on_targets(held, count, epoch.masked),
        )
        suited = epoch.method in (AUTO, "newton")
        if unlimited or keys.reference:
            columns = references.with_references(columns, moments.means, keys)
        centres, factors, deviations = self._standardization(moments, unlimited)
        factors[references.reference_places(columns)] = 0.0
        keeps_units = not suited and epoch.method != "rlc-block"
        costs = np.ones(len(factors)) if keeps_units else scaling.evening_out(deviations)
        varying = deviations[deviations > 0] if deviations.any() else np.ones(1)
        guess = targets.target_deviation / statistics.median(varying.tolist()) / 2
        # Under masks there is no other method, and this one only takes longer on a larger model.
        fits = epoch.masked or working_set.suffices(len(factors) + 1, count, targets.outputs)
        radius = self.radius_for(epoch.parameters, (start and start["radius"]) or guess)
        facts = LinearFacts(
            **vars(split) | vars(targets) | moments._asdict(),
            columns=columns,
            count=count,
            radius=_UNLIMITED * (targets.target_deviation or 1.0) if unlimited else radius,
            unlimited=unlimited,
            centres=centres,
            factors=factors * costs,
            costs=costs,
            intercept_unit=float((deviations * costs).max()) or 1.0,
            widest=float(varying.max()),
            newton=(last.newton if last else suited) and self.problem.share_correlations and fits,
        )
        if (free := references.unpenalized_places(columns, keys)).any() and not unlimited:
            sizes = np.where(deviations > 0, deviations, 1.0) / (targets.target_deviation or 1.0)
            facts.penalties = np.where(free, radius * sizes / (10 * _UNLIMITED), 1.0)
        if keys.site_effects:
            at_zero = (
                self.loss(facts)[0].value_and_gradient(np.zeros(len(factors)))[0]
                if facts.outputs == 1
                else 0.0
            )
            is_dealt = bool(self.records) and not self.data.own_file
            facts = yield from within_sites(self.features(facts), facts, at_zero, is_dealt)
        if start and not split.hold_back:  # an earlier result has seen the records held back
            facts.start = self._iterate_from(LinearFit(**start["fit"]), facts)
        return facts

    def _first_agreement(
        self, counting: Collective[int]
    ) -> Collective[tuple[Columns, int, State | None]]:
        name, result = self.data.name, self.data.warm_start
        own = result and {
            "fit": vars(LinearFit.shared(result)),
            "radius": result.model.get("radius"),
        }
        columns, count, start = yield from in_one_trip(
            agree_on_columns(self.records, self.test, name),
            counting,
            broadcast(own, WARM_START, public=True),
        )
        if columns["worded"]:
            columns = yield from agree_on_texts(self.records, self.test, columns, name)
        return columns, count, start

    def _standardization(
        self, moments: scaling.Moments, unlimited: bool
    ) -> tuple[Array, Array, Array]:
        """Each feature's centre and factor, and its root mean square once they are applied."""
        means, deviations, _ = moments
        factors = np.ones(len(means))
        if self.problem.standardize or unlimited:
            np.divide(1.0, deviations, out=factors, where=deviations > 0)
        if self.problem.intercept:
            factors[deviations == 0] = 0.0  # the intercept does a constant feature's work for free
        centres = means if self.problem.intercept else np.zeros(len(means))
        return centres, factors, np.hypot(deviations, means - centres) * factors

    def auto_method(self, facts: LinearFacts) -> str:
        return "newton" if facts.newton else "rlc-block"

    def local(self, facts: LinearFacts) -> Local:
        costs, radius, limits = facts.weight_costs, facts.radius, self.intercept_limits(facts)
        domain: Any = (
            L1Ball(len(costs), radius) if (costs == 1).all() else WeightedL1Ball(costs, radius)
        )
        if free := limits.shape[1]:
            domain = Product(domain, Box(limits[0], limits[1], free))
        loss, hessian = self.loss(facts)
        if not facts.newton:
            shared = self.problem.share_correlations
            return Local(loss, domain, start=facts.start, share_correlations=shared)
        return CurvedLocal(
            loss,
            domain,
            start=facts.start,
            costs=np.append(costs, np.zeros(free)),
            radius=radius,
            unfitted=facts.unfitted,
            hessian=hessian,
            quadratic=self.quadratic,
        )

    def features(self, facts: LinearFacts) -> Features:
        """Of this agent's records to fit."""
        return Features.of(self.records, facts.columns).rows(~self._held(facts))

    def own_targets(self, facts: LinearFacts) -> Array:
        targets = self.targets(self.records, facts) if self.records else np.zeros(0)
        return targets.compress(~self._held(facts))

    def _held(self, split: Fold) -> Any:
        first = zlib.crc32(self.data.name.encode()) << 31
        count = self.count(self.records) if self.records else 0
        return self.held_back(first + np.arange(count, dtype=np.int64), split)

    def fit(self, x: Array, facts: LinearFacts) -> LinearFit:
        factors, table = facts.factors, x.reshape(-1, facts.outputs)
        coefficients = table[: len(factors)] * factors[:, None] + 0.0  # + 0.0 clears −0
        centred = table[len(factors) :].sum(axis=0) * facts.intercept_unit
        intercepts = centred + facts.target_centre - facts.centres @ coefficients
        names = feature_names(facts.columns)
        return LinearFit(names, coefficients, intercepts, facts.means, facts.classes)

    def carry(self, x: Array, last_facts: LinearFacts, facts: LinearFacts) -> Array:
        return self._iterate_from(self.fit(x, last_facts), facts)

    def _iterate_from(self, fit: LinearFit, facts: LinearFacts) -> Array:
        """A point of the domain that predicts as much like `fit` as the radius allows."""
        names, factors = feature_names(facts.columns), facts.factors[:, None]
        coefficients, centred = fit.adapted(names, facts.centres, facts.classes)
        table = np.divide(coefficients, factors, out=np.zeros_like(coefficients), where=factors > 0)
        weights: Array = table.ravel()
        if (length := np.abs(weights) @ facts.weight_costs) > facts.radius:
            weights *= facts.radius / length
        limits = self.intercept_limits(facts)
        return np.append(
            weights, np.clip(centred / facts.intercept_unit, *limits) if limits.size else []
        )

    def in_own_units(self, x: Array, facts: LinearFacts) -> Array:
        costs = np.repeat(facts.costs, facts.outputs)
        return np.concatenate([x[: len(costs)] * costs, x[len(costs) :]])

    def assess(self, facts: LinearFacts, solution: Array) -> Collective[Scalars]:
        (fit, own), columns = (yield from self._fits(solution, facts)), facts.columns
        if facts.hold_back:
            if not self.records:
                return self.held_scores(facts, 0, 0.0, 0.0)
            targets = self.targets(self.records, facts)
            held = self._held(facts) & ~np.isnan(targets)
            error = self.total_loss(own.values(self.records, columns)[held], targets[held])
            guessing = self.guessing_loss(targets[held], facts)
            return self.held_scores(facts, int(held.sum()), error, guessing)
        scores: Scalars = {}
        if (
            facts.newton
            and facts.outputs == 1
            and not facts.unlimited
            and any(references.spans(columns))
        ):
            scores[NEEDS_REFERENCES] = is_inside(solution, facts)
        if self.test:
            targets = self.targets(self.test, facts)
            scores |= self.test_score(fit.values(self.test, columns), targets, facts)
            scores["test_count"] = len(targets)
        return scores

    def _fits(self, x: Array, facts: LinearFacts) -> Collective[tuple[LinearFit, LinearFit]]:
        """For all and for this site. With site effects, the first has the mean intercept."""
        fit = self.fit(x, facts)
        if not self.problem.site_effects:
            return fit, fit
        targets = self.own_targets(facts)
        values = self.features(facts).times(fit.coefficients, fit.means)[:, 0]
        own = self.own_intercept(values, targets) if len(targets) else 0.0
        mean = yield from total(own * len(targets) / facts.count, "the mean of the intercepts")
        fit = replace(fit, intercepts=np.array([mean]))
        return fit, replace(fit, intercepts=np.array([own])) if len(targets) else fit

    def conclude(self, facts: LinearFacts, solution: Array) -> Collective[Answer]:
        columns, keys, name = facts.columns, self.problem, self.data.name
        fit, own_fit = yield from self._fits(solution, facts)
        own_loss, hessian = self.loss(facts)
        loss, gradient = own_loss.value_and_gradient(solution)
        signs = findings.id_signs(self.features(facts), columns)
        own = {"loss": loss, "gradient": gradient, "signs": signs, "sites": int(bool(self.records))}
        site = name if self.records and self.data.own_file else None
        sums, sites = yield from in_one_trip(
            total(own, "the loss and gradient at the answer, and signs of an id among the columns"),
            gather(site, "which sites have records", public=True),
        )
        notes = (self.records or {}).get(ASIDE, {}).get("warnings", [])
        opening = f'Warning: at the site "{site}", ' if site else "Warning: "
        warnings = [opening + note for note in notes]
        warnings += about_test_levels(self.test, columns) if self.test else []
        if len(sites) > 1:
            warnings += yield from self._compared(facts, own_fit, sites)

        found = findings.about_ids(sums["signs"], sums["sites"], facts)
        found += findings.about_gaps(facts) + findings.about_texts(columns)
        found += self.about_targets(facts)
        model: State = {"target": columns["target_name"] or keys.target, "options": self.notation}
        if by_column := self.data.options.missing_by_column:
            model["options"]["missing"] = by_column
        if (self.data.options.exclude or by_column) and columns["named"]:
            model["needs_header"] = True  # rows to predict may or may not have those columns
        price = equal_penalty(solution, sums["gradient"], sums["loss"], facts)
        if price is not None and not (price.value and (keys.site_effects or keys.unpenalized)):
            peer, key, value = self.as_penalty(price.value, facts)
            model[key] = value
            found.append(price.in_words(peer, key, value, keys))
        if keys.intercept and facts.unfitted:
            share = max(0.0, 1 - sums["loss"] / facts.unfitted)
            what = "variance" if self.quadratic else "deviance"
            found.append(
                f"Result: the model explains {share:.1%} of the target's {what}"
                f"{' within the sites,' * keys.site_effects} in the records that it was fitted to."
            )
        if why := findings.why_no_estimates(facts, price, len(solution)):
            errors = Estimates([], [why])
        else:
            eliminated = sums["sites"] if keys.site_effects else self.quadratic and keys.intercept
            at = Pooled(solution, sums["loss"], sums["gradient"], eliminated)
            shared = keys.intercept and not keys.site_effects
            errors = yield from estimates(facts, fit, at, hessian, self.quadratic, shared)
        answer = answer_of(facts, fit, model, found + errors.findings, errors.rows)
        if keys.site_effects:
            part = answer_of(facts, own_fit, model | {"site": site}, answer.findings, errors.rows)
            answer = replace(answer, model=answer.model | {"site": None}, parts={"": part})
        return replace(answer, own_warnings=warnings)

    def _compared(
        self, facts: LinearFacts, fit: LinearFit, sites: list[str]
    ) -> Collective[list[str]]:
        features, targets = self.features(facts), self.own_targets(facts)

        def residuals(rows: slice) -> tuple[Array, Array]:
            values = features.rows(rows).times(fit.coefficients, fit.means) + fit.intercepts
            return self.residuals(values[:, 0], targets[rows])

        others = [site for site in sites if site != self.data.name]
        comparison = SiteComparison(
            facts, features, self.data.name, others, self.problem.site_effects
        )
        # Effects are compared through Hessians, which only `newton` has leave to share.
        by_effects = facts.newton and facts.outputs == 1
        found = yield from comparison.warnings(
            fit.coefficients[:, 0], residuals if by_effects else None
        )
        return found + self.about_own_targets(facts)

    def about_targets(self, facts: LinearFacts) -> list[str]:
        return []

    def about_own_targets(self, facts: LinearFacts) -> list[str]:
        return []

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer)
