"""What regression and classification share: rows that stay at their sites, under an l1 ball."""

import statistics
import zlib
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.collectives import Collective, from_first, in_one_trip, total
from rcagents.core.errors import InputError
from rcagents.core.local import Local, Loss
from rcagents.core.site import AUTO, Epoch
from rcagents.core.types import Array, Scalars, State
from rcagents.methods.newton import working_set
from rcagents.methods.newton.method import CurvedLocal, Hessian
from rcagents.problems.base import AgentData
from rcagents.problems.linear import findings, page, scaling
from rcagents.problems.linear.design import Features
from rcagents.problems.linear.fit import LinearFit
from rcagents.problems.linear.keys import LinearKeys
from rcagents.problems.linear.matching import agree_on_columns
from rcagents.problems.linear.penalty import equal_penalty
from rcagents.problems.linear.records import share_of
from rcagents.problems.linear.texts import agree_on_texts, feature_names
from rcagents.problems.tunable import Tunable
from rcagents.sets import Box, L1Ball, Product
from rcagents.sets.weighted import WeightedL1Ball


class LinearModel(Tunable[State]):
    """The iterate is a flattened table with a row of weights for each feature, then any intercepts.

    It has one column, or one for each of more than two classes. Times `factors`, the weights are
    coefficients; times `costs`, they are what the radius bounds.
    """

    hold_back = 0.2
    quadratic: ClassVar[bool]
    problem: LinearKeys

    def __init__(self, holding: AgentData) -> None:
        super().__init__(holding)
        self.records, self.test = (
            records if records and self.count(records) else None
            for records in (holding.records, holding.test)
        )

    @abstractmethod
    def census(self, held: Any) -> State:
        """Counts that all sites add up before anything else; `count` is of the records to fit."""

    @abstractmethod
    def agree_on_targets(self, facts: State, census: State) -> Collective[State]:
        """Facts about the targets, among them their `target_spread` and the `unfitted` loss."""

    @abstractmethod
    def targets(self, records: State, facts: State) -> Array:
        """The records' targets as numbers. NaN is one that the model cannot give."""

    @abstractmethod
    def loss(self, facts: State) -> tuple[Loss, Hessian]:
        """This agent's loss, and its Hessian."""

    def intercept_limits(self, facts: State) -> Array:
        """The lowest and the highest values of the intercepts that are part of the iterate."""
        return np.zeros((2, 0))

    @abstractmethod
    def total_loss(self, values: Array, targets: Array) -> float:
        """The sum of the records' terms, given the model's values for them."""

    @abstractmethod
    def test_score(self, values: Array, targets: Array) -> Scalars: ...

    @abstractmethod
    def as_penalty(self, price: float, facts: State) -> tuple[str, str, float | None]:
        """scikit-learn's model, its key and that key's value, for a price on the weights' sizes."""

    @classmethod
    def count(cls, records: State) -> int:
        return len(records["targets"])

    @classmethod
    def deal(cls, records: State, problem: LinearKeys, agents: int) -> list[State]:
        return [share_of(records, agent, agents) for agent in range(agents)]

    @classmethod
    def cells(cls, method: str, holdings: Sequence[AgentData]) -> int:
        shares = [holding.records for holding in holdings if holding.records]
        levels = (sum(text["common"] for text in share.get("texts", [])) for share in shares)
        widths = (len(share["features"]) for share in shares)
        return 1 + max(levels, default=0) + max(widths, default=0)

    def agree(self, epoch: Epoch[State]) -> Collective[State]:
        terms, earlier, suited = (
            epoch.parameters,
            epoch.last_facts,
            epoch.method in (AUTO, "newton"),
        )
        facts: State = {"hold_back": terms.get("hold_back", 0.0)}
        counting = total(self.census(self._held(facts)))
        if earlier:
            facts["columns"], census, start = earlier["columns"], (yield from counting), None
        else:
            facts["columns"], census, start = yield from self._first_agreement(counting)
        facts["count"] = census["count"]
        if not facts["count"]:
            raise InputError("no agent has a record left to fit; check the data files")
        moments, on_targets = yield from in_one_trip(
            scaling.moments(self.features(facts).parts, facts["count"]),
            self.agree_on_targets(facts, census),
        )
        facts |= on_targets | moments._asdict()
        facts |= self._scales(facts, terms, not suited and epoch.method != "rlc-block")

        # A run that release 0.1.0 began goes on with its method.
        wanted = earlier.get("newton") if earlier else suited
        fits = working_set.suffices(len(moments.means) + 1, facts["count"], _outputs(facts))
        facts["newton"] = bool(wanted and self.problem.share_correlations and fits)
        if start:
            facts["start"] = self._iterate_from(LinearFit(**start), facts)
        return facts

    def _first_agreement(
        self, counting: Collective[State]
    ) -> Collective[tuple[State, State, State | None]]:
        name, result = self.holding.name, self.holding.warm_start
        columns, census, start = yield from in_one_trip(
            agree_on_columns(self.records, self.test, name),
            counting,
            from_first(vars(LinearFit.of(result)) if result else None),
        )
        if columns["worded"]:
            columns = yield from agree_on_texts(self.records, self.test, columns, name)
        return columns, census, start

    def _scales(self, facts: State, terms: Scalars, keep_units: bool) -> State:
        means, deviations = facts["means"], facts["deviations"]
        factors = np.ones(len(means))
        if self.problem.standardize:
            np.divide(1.0, deviations, out=factors, where=deviations > 0)
        if self.problem.intercept:
            factors[deviations == 0] = 0.0  # the intercept does a constant feature's work for free
        centres = means if self.problem.intercept else np.zeros(len(means))
        spreads = np.hypot(deviations, means - centres) * factors  # under the radius
        costs = np.ones(len(means)) if keep_units else scaling.evening_out(spreads)
        scales = {"centres": centres, "costs": costs, "factors": factors * costs}
        scales["spread"] = float((spreads * costs).max()) or 1.0
        spreads = spreads[spreads > 0] if spreads.any() else np.ones(1)
        scales["widest"] = float(spreads.max())
        guess = facts["target_spread"] / statistics.median(spreads.tolist()) / 2
        return scales | self.radius_facts(terms, guess, facts["unfitted"])

    def auto_method(self, facts: State) -> str:
        return "newton" if facts.get("newton") else "rlc-block"

    def local(self, facts: State) -> Local:
        costs, radius, limits = _costs(facts), facts["radius"], self.intercept_limits(facts)
        domain: Any = (
            L1Ball(len(costs), radius) if (costs == 1).all() else WeightedL1Ball(costs, radius)
        )
        if free := limits.shape[1]:
            domain = Product(domain, Box(limits[0], limits[1], free))
        loss, hessian = self.loss(facts)
        if not facts.get("newton"):
            shared = self.problem.share_correlations
            return Local(loss, domain, start=facts.get("start"), share_correlations=shared)
        return CurvedLocal(
            loss,
            domain,
            start=facts.get("start"),
            costs=np.append(costs, np.zeros(free)),
            radius=radius,
            unfitted=facts["unfitted"],
            hessian=hessian,
            quadratic=self.quadratic,
        )

    def features(self, facts: State) -> Features:
        """Of this agent's records to fit."""
        return Features.of(self.records, facts["columns"]).rows(~self._held(facts))

    def own_targets(self, facts: State) -> Array:
        targets = self.targets(self.records, facts) if self.records else np.zeros(0)
        return targets.compress(~self._held(facts))

    def _held(self, facts: State) -> Any:
        first = zlib.crc32(self.holding.name.encode()) << 31
        count = self.count(self.records) if self.records else 0
        return self.held_back(first + np.arange(count, dtype=np.int64), facts)

    def fit(self, x: Array, facts: State) -> LinearFit:
        factors, table = facts["factors"], x.reshape(-1, _outputs(facts))
        coefficients = table[: len(factors)] * factors[:, None] + 0.0  # + 0.0 clears −0
        centred = table[len(factors) :].sum(axis=0) * facts["spread"]
        intercepts = centred + facts.get("target_centre", 0.0) - facts["centres"] @ coefficients
        names = feature_names(facts["columns"])
        return LinearFit(names, coefficients, intercepts, facts["means"], facts.get("classes", []))

    def carry(self, x: Array, earlier: State, facts: State) -> Array:
        return self._iterate_from(self.fit(x, earlier), facts)

    def _iterate_from(self, fit: LinearFit, facts: State) -> Array:
        """A point of the domain that predicts as much like `fit` as the radius allows."""
        names, factors = feature_names(facts["columns"]), facts["factors"][:, None]
        coefficients, centred = fit.adapted(names, facts["centres"], facts.get("classes", []))
        table = np.divide(coefficients, factors, out=np.zeros_like(coefficients), where=factors > 0)
        weights: Array = table.ravel()
        if (length := np.abs(weights) @ _costs(facts)) > facts["radius"]:
            weights *= facts["radius"] / length
        limits = self.intercept_limits(facts)
        return np.append(
            weights, np.clip(centred / facts["spread"], *limits) if limits.size else []
        )

    def in_own_units(self, x: Array, facts: State) -> Array:
        costs = _costs(facts)
        return np.concatenate([x[: len(costs)] * costs, x[len(costs) :]])

    def assess(self, facts: State, solution: Array) -> Collective[Scalars]:
        yield from ()
        fit, columns = self.fit(solution, facts), facts["columns"]
        if facts["hold_back"]:
            if not self.records:
                return self.held_scores(facts, 0, 0.0)
            targets = self.targets(self.records, facts)
            held = self._held(facts) & ~np.isnan(targets)
            error = self.total_loss(fit.values(self.records, columns)[held], targets[held])
            return self.held_scores(facts, int(held.sum()), error)
        if not self.test:
            return {}
        targets = self.targets(self.test, facts)
        score = self.test_score(fit.values(self.test, columns), targets)
        return {"test_count": len(targets)} | score

    def conclude(self, facts: State, solution: Array) -> Collective[Answer]:
        columns, fit = facts["columns"], self.fit(solution, facts)
        loss, gradient = self.loss(facts)[0].value_and_gradient(solution)
        signs = findings.id_signs(self.features(facts), columns)
        own = {"loss": loss, "gradient": gradient, "signs": signs, "sites": int(bool(self.records))}
        sums = yield from total(own)

        costs = _costs(facts)
        price = equal_penalty(solution, sums["gradient"], costs, sums["loss"], facts)
        model = {
            "intercept": fit.intercepts.squeeze().tolist(),
            "means": facts["means"].tolist(),
            "deviations": facts["deviations"].tolist(),
            "target": columns["target_name"] or self.problem.target,
            "options": self.notation,
        }
        if self.holding.options.exclude and columns["named"]:
            model["needs_header"] = True  # rows to predict may or may not have those columns
        if columns.get("worded"):
            model["columns"] = {key: columns[key] for key in ("features", "texts", "dates")}
        found = findings.about_ids(sums["signs"], sums["sites"], facts)
        found += findings.about_gaps(facts) + findings.about_texts(columns)
        found += self.about_targets(facts)
        if price is not None:
            peer, key, value = self.as_penalty(price.value, facts)
            model[key] = value
            found.append(price.in_words(peer, key, value, self.problem))
        labels = {"features": fit.names}
        if fit.classes:
            model["classes"] = fit.classes
        if _outputs(facts) > 1:
            labels["classes"] = [names[0] for names in fit.classes]
        solution = fit.coefficients if _outputs(facts) > 1 else fit.coefficients[:, 0]
        return Answer(solution, labels, model, {"coefficients": _table(fit)}, found)

    def about_targets(self, facts: State) -> list[str]:
        return []

    @classmethod
    def picture(cls, answer: Answer, owns: Sequence[dict[str, Array]]) -> State:
        return page.picture(answer)


def _outputs(facts: State) -> int:
    classes = len(facts.get("classes", []))
    return classes if classes > 2 else 1


def _costs(facts: State) -> Array:
    return np.repeat(facts["costs"], _outputs(facts))


def _table(fit: LinearFit) -> list[Sequence[str | float]]:
    names = [*fit.names, "(intercept)"]
    rows = zip(names, np.vstack([fit.coefficients, fit.intercepts]).tolist(), strict=True)
    if len(fit.intercepts) == 1:
        return [("feature", "coefficient"), *((name, value) for name, (value,) in rows)]
    table: list[Sequence[str | float]] = [("feature", "class", "coefficient")]
    for name, values in rows:
        table += [(name, side[0], value) for side, value in zip(fit.classes, values, strict=True)]
    return table
