"""Which classes a target's values make. A class is a list of values, with the commonest first."""

import math
from collections.abc import Iterable

from rcagents.core.errors import InputError
from rcagents.core.wording import some
from rcagents.files.cells.columns import FEWEST_RECORDS, level_key
from rcagents.problems.labels import as_number

_MOST_FOR_A_QUANTITY = 20
_NEARLY_ALL = 0.9
_TOO_MANY = (
    'too many to be classes. For a quantity, use kind = "regression"; for two classes, list the '
    'values of one in negative = […]; or choose another column with target = "…"'
)
_YES_OR_NO = {
    level_key(word)
    for pair in ("0/1", "no/yes", "n/y", "false/true", "f/t", "neg/pos", "negative/positive")
    for word in pair.split("/")
}


def classes_of(counts: dict[str, int], negative: list[float | str] | None) -> list[list[str]]:
    """In order, so that of two the negative comes first."""
    names = in_order(counts)
    if len(names) < 2:
        raise InputError(
            f"every record has the class {some(names)}, and a classifier needs two; "
            'check the data, or choose another column with target = "…"'
        )
    if negative:
        found = negatives(set(names), negative)
        if not 0 < len(found) < len(names):
            raise InputError(
                f"negative lists {'all' if found else 'none'} of the target's values "
                f"({some(names)}); list those of one class only"
            )
        classes = [[name for name in names if (name in found) == side] for side in (True, False)]
    else:
        _refuse_a_quantity(names, sum(counts.values()))
        classes = _spellings(names)
    return [sorted(values, key=lambda name: -counts[name]) for values in classes]


def _spellings(names: list[str]) -> list[list[str]]:
    """Yes, yes and no are two classes, but so are a and A."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(level_key(name), []).append(name)
    if not 1 < len(groups) < len(names):
        return [[name] for name in names]
    return [groups[key] for key in in_order(groups)]


def _refuse_a_quantity(names: list[str], count: int) -> None:
    fractions = any(as_number(name) % 1 > 0 for name in names)
    many = len(names) > _MOST_FOR_A_QUANTITY
    if (many and (fractions or count < 5 * len(names))) or (
        fractions and count < 2 * len(names) > 4
    ):
        raise InputError(
            f"the target has {len(names):,} values in {count:,} records ({some(names)}), "
            f"{_TOO_MANY}"
        )


def refuse_ids(targets: list[str], site: str) -> None:
    """What one site can tell alone, before its values leave it as the names of classes."""
    names = set(targets)
    if len(names) > _MOST_FOR_A_QUANTITY and (
        len(names) >= _NEARLY_ALL * len(targets) or any(as_number(name) % 1 > 0 for name in names)
    ):
        raise InputError(
            f'the target of agent "{site}" has {len(names):,} values in {len(targets):,} records, '
            f"{_TOO_MANY}"
        )


def other_spelling(
    classes: list[list[str]], own: dict[str, int], everywhere: dict[str, int]
) -> str | None:
    """A complaint if a site evidently has the other sites' classes under other names.

    Sites may really hold different classes, but not as many under another kind of name.
    """
    ours = [values[0] for values in classes if any(own.get(name) for name in values)]
    theirs = [v[0] for v in classes if any(everywhere[name] > own.get(name, 0) for name in v)]
    if len(ours) != len(theirs) or len(ours) < 2 or {*ours} & {*theirs}:
        return None
    numbers = [not any(math.isnan(as_number(name)) for name in side) for side in (ours, theirs)]
    if numbers[0] == numbers[1] and not {level_key(name) for name in ours + theirs} <= _YES_OR_NO:
        return None
    return (
        f"has the classes {some(ours)}, and the other files have {some(theirs)}. Write them the "
        "same way everywhere, or for two classes list every name of one in negative = […]"
    )


def negatives(names: set[str], negative: list[float | str]) -> set[str]:
    listed = {str(value) for value in negative}
    numbers = {number for value in listed if not math.isnan(number := as_number(value))}
    found = {name for name in names if name in listed or as_number(name) in numbers}
    keys = set(map(level_key, listed))
    alike = found | {name for name in names if level_key(name) in keys}
    return found if alike == names else alike  # as in `_spellings`, a and A alone are two classes


def in_order(names: Iterable[str]) -> list[str]:
    ordered = sorted(names)
    numeric = not any(math.isnan(as_number(name)) for name in ordered)
    return sorted(ordered, key=as_number) if numeric else ordered


def about_classes(classes: list[list[str]], sizes: list[int]) -> list[str]:
    if len(classes) == 2:
        negative, positive = map(in_order, classes)
        return [f"Positive coefficients point to {some(positive)}, negative to {some(negative)}."]
    names = [values[0] for values in classes]
    findings = [f"Each of the {len(names):,} classes has its own coefficients: {some(names, 10)}."]
    if rare := [name for name, size in zip(names, sizes, strict=True) if size < FEWEST_RECORDS]:
        findings.append(
            f"Warning: only one or two records have the class {some(rare)}. If that is a slip, "
            "correct it, or list it in missing under [data]."
        )
    return findings
