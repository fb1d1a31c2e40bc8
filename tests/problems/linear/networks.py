"""Seeded networks of sites whose records all follow one law."""

import numpy as np

from tests.protocol.privacy.sites import finished, world_with


def sound_tables(seed):
    """Tables of uneven sizes, with skewed, coded and worded columns, gaps and uneven noise."""
    random = np.random.default_rng(seed)
    sizes = np.exp(random.uniform(np.log(15), np.log(400), random.integers(2, 7))).astype(int)
    count, width = sizes.sum(), random.integers(2, 12)
    hidden = random.normal(size=(count, width)) + random.normal(size=(count, 1)) * random.random()
    shapes = [lambda x: 50 + 9 * x, np.exp, lambda x: 1.0 * (x > 1), lambda x: np.round(x + 3)]
    matrix = np.column_stack([shapes[random.integers(4)](column) for column in hidden.T])
    level = random.integers(3, size=count)
    signal = (hidden * (random.random(width) < 0.6)) @ random.normal(size=width) + level / 2
    kind = ("regression", "classification")[seed % 2]
    if kind == "regression":
        uneven = np.exp(hidden[:, 0] * random.choice([0, 0.4]))
        targets = signal + random.standard_t(random.choice([4, 50]), count) * uneven
    else:
        targets = (signal + random.logistic(size=count) > 0).astype(int)
    rows = [
        [*("" if random.random() < 0.02 else cell for cell in row), "abc"[code], target]
        for row, code, target in zip(matrix.round(4).tolist(), level, targets.tolist(), strict=True)
    ]
    header = [*(f"x{n}" for n in range(width)), "group", "y"]
    ends = sizes.cumsum()
    tables = [[header, *rows[end - size : end]] for size, end in zip(sizes, ends, strict=True)]
    return tables, {"kind": kind, "radius": float(random.choice([0.5, 2.0, 100.0]))}


def warnings_by_site(tables, **keys):
    endings = finished(world_with(tables, **keys)).endings
    return [endings[who].answer.own_warnings for who in range(len(tables))]
