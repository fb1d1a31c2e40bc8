"""LIBSVM files: a target and then index:value pairs on each line."""

import math
import re

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells.numerals import Markers, either, spelled
from rcagents.files.formats.numbered import excluded_numbers, require_no_markers_by_column
from rcagents.files.records import Samples
from rcagents.files.source import Text
from rcagents.files.text.encoding import note, shown

_LINE = re.compile(
    r"[ \t]*((?:[^\s:#,;]+|[+-]?\d++(?:, ?[+-]?\d++)++)[ \t]+)?"  # one label, or several
    r"(qid:\d+[ \t]+)?\d+:[^\s:,;]+([ \t]+\d+:|\s*(#|$))"
)


def is_libsvm(source: Text) -> bool:
    lines = [line for line in source.start.split("\n")[:50] if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    paired = [line for line in lines if len(line.partition("#")[0].split()) > 1 or ":" in line]
    return bool(paired) and bool(_LINE.match(paired[0]))


def read_libsvm(source: Text, features: list[str] | None) -> Samples:
    """Features are named by their indices. With `features`, other indices are ignored."""
    from scipy.sparse import csr_array

    require_no_markers_by_column(source)
    path, markers = source.path, Markers(source.options.missing_anywhere)
    targets: list[str] = []
    indices: list[int] = []
    values: list[float] = []
    bounds, skipped = [0], 0
    for number, line in enumerate(source.content.split("\n"), 1):
        pairs = line.partition("#")[0].split()
        if not pairs:
            continue
        target = "" if ":" in pairs[0] else pairs.pop(0)
        if "," in target:
            raise InputError(
                f"{path}, line {number} has several labels, {shown(target)}, and multi-label files "
                "cannot be fitted; keep one label on each line, with a point for decimals"
            )
        size = either(target)
        if markers.no_value(target) or size in markers.numbers:
            target, size = "", None
            if features is None:
                skipped += 1
                continue
        if size is not None and math.isinf(size):
            raise InputError(f"{path}, line {number}: the target is not finite; correct it")
        targets.append(target if size is None else spelled(size))
        for pair in pairs:
            index, _, value = pair.partition(":")
            if index == "qid":
                continue
            try:
                indices.append(int(index))
                values.append(math.nan if value and markers.no_number(value) else float(value))
                if indices[-1] < 0 or math.isinf(values[-1]) or "_" in pair:
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: {shown(pair)} is not an index and a finite number, "
                    "as in 3:0.5; correct it"
                ) from None
        if len(set(indices[bounds[-1] :])) < len(indices) - bounds[-1]:
            raise InputError(f"{path}, line {number} has an index twice; keep one")
        bounds.append(len(indices))

    first, last = min(min(indices, default=1), 1), max(indices, default=0)
    if last > limits.MOST_FEATURES:
        raise InputError(
            f"{path} has the feature index {last:,}, past the limit of {limits.MOST_FEATURES:,}; "
            "number the features consecutively"
        )
    limits.require_memory(last, 10, f"{path}: naming {last:,} features")
    names = [str(index) for index in range(first, last + 1)]
    data = np.array(values, np.float64)
    data[np.isin(data, markers.numbers)] = np.nan
    # One spare column of zeros stands for every wanted feature that the file never mentions.
    shape = (len(targets), len(names) + 1)
    matrix = csr_array((data, np.array(indices, np.int64) - first, bounds), shape=shape)
    if features is None:
        matrix = matrix[:, :-1]
        if excluded := excluded_numbers(source, range(first, last + 1)):
            kept = [column for column in range(len(names)) if column + first not in excluded]
            matrix, names = matrix[:, kept], [names[column] for column in kept]
    else:
        column_of = {name: column for column, name in enumerate(names)}
        if features and not any(name.isdigit() for name in features):
            column_of = dict(zip(features, range(len(names)), strict=False))
        matrix, names = matrix[:, [column_of.get(name, len(names)) for name in features]], features
    matrix.sort_indices()
    remarks = ["LIBSVM", *source.remarks]
    remarks += [counted(int(np.isnan(data).sum()), "missing value")] * bool(np.isnan(data).any())
    remarks += [f"{counted(skipped, 'row')} without a target skipped"] * bool(skipped)
    found = f"{counted(len(targets), 'row')} of {counted(len(names), 'sparse feature')}"
    known = targets if features is None or any(targets) else None
    return Samples(list(names), False, matrix, None, known, note(path, found, remarks))
