"""A fitted model as result files."""

from collections.abc import Sequence

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import State
from rcagents.problems.linear.estimates import HEADER
from rcagents.problems.linear.facts import LinearFacts
from rcagents.problems.linear.fit import LinearFit

Table = list[Sequence[str | float]]


def answer_of(
    facts: LinearFacts, fit: LinearFit, more: State, findings: list[str], estimates: Table
) -> Answer:
    columns = facts.columns
    model = more | {
        "intercept": fit.intercepts.squeeze().tolist(),
        "means": facts.means.tolist(),
        "deviations": facts.deviations.tolist(),
        "radius": None if facts.unlimited else facts.radius,
        "percent_as_shown": True,  # earlier releases fitted a workbook's 26.1% as 0.261
    }
    if columns.get("worded"):
        kinds = {"texts": columns["texts"], "dates": columns["dates"]}
        model["columns"] = {"features": columns["features"]} | kinds
    labels, tables = {"features": fit.names}, {"coefficients": _coefficients(fit)}
    if fit.classes:
        model["classes"] = fit.classes
    if facts.outputs > 1:
        labels["classes"] = [names[0] for names in fit.classes]
    if estimates:
        model["estimates"], tables["estimates"] = list(map(list, estimates)), [HEADER, *estimates]
    solution = fit.coefficients if facts.outputs > 1 else fit.coefficients[:, 0]
    return Answer(solution, labels, model, tables, findings)


def _coefficients(fit: LinearFit) -> Table:
    names = [*fit.names, "(intercept)"]
    rows = zip(names, np.vstack([fit.coefficients, fit.intercepts]).tolist(), strict=True)
    if len(fit.intercepts) == 1:
        return [("feature", "coefficient"), *((name, value) for name, (value,) in rows)]
    table: Table = [("feature", "class", "coefficient")]
    for name, values in rows:
        table += [(name, side[0], value) for side, value in zip(fit.classes, values, strict=True)]
    return table
