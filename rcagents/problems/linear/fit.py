"""A fitted model in the user's units: what it predicts, and how it becomes a start for another."""

from dataclasses import dataclass, field, replace

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import Array, State
from rcagents.problems.linear.design import Features
from rcagents.problems.linear.facts import Columns
from rcagents.problems.linear.matching import places_among
from rcagents.problems.linear.references import spans


@dataclass(frozen=True)
class LinearFit:
    """It has a column of coefficients for each class if there are more than two, or else one."""

    names: list[str]
    coefficients: Array
    intercepts: Array
    means: Array
    classes: list[list[str]] = field(default_factory=list)  # the target's values in each

    @classmethod
    def of(cls, answer: Answer) -> "LinearFit":
        model, names = answer.model, answer.labels["features"]
        coefficients = np.asarray(answer.solution).reshape(len(names), -1)
        intercepts, means = (np.array(model[key], float, ndmin=1) for key in ("intercept", "means"))
        return cls(names, coefficients, intercepts, means, model.get("classes", []))

    @classmethod
    def shared(cls, answer: Answer) -> "LinearFit":
        """What other sites may be told of it, which a site's own intercept is not."""
        fit = cls.of(answer)
        if not answer.model.get("site"):
            return fit
        return replace(fit, intercepts=-fit.means @ fit.coefficients)

    def values(self, records: State, columns: Columns) -> Array:
        """a·w + b for each record, and each column of coefficients."""
        features = Features.of(records, columns)
        values: Array = features.times(self.coefficients, self.means) + self.intercepts
        width = features.dense.shape[1]
        for text, span in spans(columns):
            # Where every fitted record had a level, the model says nothing of having none.
            if not text["gaps"] + text["rare"]:
                without = (
                    features.sparse[:, span.start - width : span.stop - width].sum(axis=1) == 0
                )
                values[without] += self.means[span] @ self.coefficients[span]
        return values

    def adapted(
        self, names: list[str], centres: Array, classes: list[list[str]]
    ) -> tuple[Array, Array]:
        """The coefficients for other features and classes, and the values at those `centres`.

        A new feature or class gets zeros, and a feature that is gone stays at its mean.
        """
        places = np.arange(len(names)) if names == self.names else places_among(self.names, names)
        known = places >= 0
        coefficients = np.zeros((len(names), len(self.intercepts)))
        coefficients[known] = self.coefficients[places[known]]
        at = self.means.copy()
        at[places[known]] = centres[known]
        mixing = _mixing(self.classes, classes)
        return coefficients @ mixing, (self.intercepts + at @ self.coefficients) @ mixing


def _mixing(old: list[list[str]], new: list[list[str]]) -> Array:
    """From one model's columns to another's. The one column of two classes is their difference."""
    if not old or not new:
        shape = tuple(len(classes) if len(classes) > 2 else 1 for classes in (old, new))
        return np.full(shape, float(old == new))
    shared = np.array([[len({*one} & {*other}) for other in new] for one in old], float)
    mixing: Array = shared / np.maximum(shared.sum(axis=0), 1)
    if len(old) == 2:
        mixing = np.array([[-0.5, 0.5]]) @ mixing
    return mixing @ np.array([[-1.0], [1.0]]) if len(new) == 2 else mixing
