"""What a user should know about the columns of a fitted model."""

import re

import numpy as np

from rcagents.core.types import Array
from rcagents.core.wording import counted, some
from rcagents.files.cells.columns import FEWEST_RECORDS, MOST_CODES
from rcagents.methods.newton.working_set import WIDEST
from rcagents.problems.linear.design import Features
from rcagents.problems.linear.facts import Columns, LinearFacts
from rcagents.problems.linear.penalty import Price
from rcagents.problems.linear.references import reference_places
from rcagents.problems.linear.texts import feature_names, number_columns

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|idx|uid|key|index|row|record|serial|mrn|no|nr|num|number)\W*$|^id[\W_])"
    r"|[a-z](Id|ID)$"
)
_SURE_ID_NAME = re.compile(r"(?i:(^|[\W_])u?id$)|[a-z](Id|ID)$")
_FEWEST_ROWS = 10  # fewer can count upwards by chance


def id_signs(features: Features, columns: Columns) -> Array:
    """For each column of numbers, a site's evidence on whether it is an id. Sites add theirs up.

    Whether it has a gap or a fraction; a repeat; a value out of order; and its distinct values.
    """
    signs = np.zeros((4, len(number_columns(columns))))
    table = features.dense[:, : signs.shape[1]]
    signs[0] = 1.0 if len(table) else 0.0
    for place in np.flatnonzero((table[:_FEWEST_ROWS] % 1 == 0).all(axis=0)) if len(table) else ():
        values = table[:, place]
        distinct, steps = len(np.unique(values)), np.diff(values)
        # Dealing out a file, or leaving out rows, widens the steps but keeps most of them equal.
        regular = not steps.size or (steps.min() > 0 and np.median(steps) == steps.min())
        signs[:, place] = (values % 1).any(), distinct < len(values), not regular, distinct
    return signs


def about_ids(signs: Array, sites: int, facts: LinearFacts) -> list[str]:
    columns, count = facts.columns, facts.count
    dates = {date["column"] for date in columns.get("dates", [])}
    found = []
    for place, column in enumerate(number_columns(columns)):
        fractions, repeats, disorder, distinct = signs[:, place]
        name, variance = columns["features"][column], facts.deviations[place] ** 2
        if fractions or column in dates or count < _FEWEST_ROWS:
            continue
        # Distinct whole numbers vary at least as much as 1, 2, …, count do.
        excess = 12 * variance / (count**2 - 1) - 1
        counts_up = not disorder and count >= 4 * sites and excess > 0
        is_shuffled_count = abs(excess) < 1e-6
        unique = not repeats and (counts_up or is_shuffled_count or _ID_NAME.search(name))
        if unique or (_SURE_ID_NAME.search(name) and distinct > MOST_CODES):
            found.append(name)
    keys = ", ".join(f'"{name}"' if columns["named"] else name for name in found)
    return [
        f'Warning: column "{name}" looks like a row number or an id, and was used as a feature. '
        "If it says anything about the target, the model cheats; to leave it out, add "
        f"exclude = [{keys}] under [data]."
        for name in found[:3]
    ]


def about_gaps(facts: LinearFacts) -> list[str]:
    names = feature_names(facts.columns)
    missing = facts.missing[: len(number_columns(facts.columns))]  # `about_texts` has the others
    findings = []
    if missing.any():
        worst = np.argsort(-missing, kind="stable")[: min(3, np.count_nonzero(missing))]
        findings.append(
            f"Filled {counted(int(missing.sum()), 'missing value')} in "
            f"{counted(int(np.count_nonzero(missing)), 'feature')} with the network-wide mean ("
            + ", ".join(f'{int(missing[n]):,} in "{names[n]}"' for n in worst)
            + ")."
        )
    references = reference_places(facts.columns)
    if references:
        findings.append(f"Levels are compared with {some([names[n] for n in references], 10)}.")
    if between := [names[n] for n in facts.between_sites]:
        findings.append(
            f"Warning: no site has two values of {some(between)}, so the sites' own intercepts "
            "take that effect. To estimate it, remove site_effects."
        )
    unused = np.setdiff1d(np.flatnonzero(facts.factors == 0), references + facts.between_sites)
    if constant := [names[n] for n in unused]:
        findings.append(
            f"Gave no weight to {counted(len(constant), 'constant feature')}: {some(constant)}."
        )
    return findings


def why_no_estimates(facts: LinearFacts, price: Price | None, unknowns: int) -> str | None:
    if price and price.value:
        why = "the radius shrinks the coefficients, and chose among them; radius = inf gives them"
    elif facts.outputs > 1:
        why = "there are more than two classes; negative makes two of them"
    elif unknowns > WIDEST:
        why = f"there are over {WIDEST:,} features"
    elif not facts.newton:
        why = "they need the Hessians of the method newton"
    elif price is None:
        why = "the run ended too far from the optimum"
    else:
        return None
    return f"There are no standard errors, since {why}."


def about_texts(columns: Columns) -> list[str]:
    names, texts = columns["features"], columns.get("texts", [])
    kept = [text for text in texts if text["levels"]]
    findings = []
    if kept:
        sizes = _listed({names[text["column"]]: len(text["levels"]) for text in kept})
        findings.append(f"Made a feature of each level of text ({sizes}).")
    for numbers, what in (
        ([text["gaps"] for text in kept], "is missing"),
        ([text["rare"] for text in kept], f"has fewer than {FEWEST_RECORDS} records in every file"),
    ):
        if counts := {names[t["column"]]: n for t, n in zip(kept, numbers, strict=True) if n}:
            findings.append(
                f"Gave no level to {counted(sum(counts.values()), 'cell')} whose text {what} "
                f"({_listed(counts)})."
            )
    if free := [names[text["column"]] for text in texts if not text["levels"]]:
        findings.append(
            f"Left out {some(free, 20)}, as most values occur only once or twice, like names or "
            "free text. To use a column's commoner values, list it in categorical under [problem]."
        )
    if dates := [names[date["column"]] for date in columns.get("dates", [])]:
        findings.append(f"Read the dates of {some(dates)} as days since 1 January 1970.")
    return findings


def _listed(counts: dict[str, int], most: int = 6) -> str:
    parts = [f'{count:,} in "{name}"' for name, count in counts.items()]
    return ", ".join(parts[:most]) + ", …" * (len(parts) > most)
