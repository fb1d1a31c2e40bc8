"""Seeded tables with skewed, mixed and coded columns, and what a run fills into their gaps."""

import numpy as np
import pandas as pd

from tests.protocol.privacy.sites import finished, world_with


def seeded_table(seed):
    """The truth, which of its cells are blank, and which columns are skewed."""
    random = np.random.default_rng(seed)
    height, width, rank = random.integers(100, 300), random.integers(5, 11), random.integers(1, 4)
    hidden = random.normal(size=(height, rank)) @ random.normal(size=(rank, width))
    hidden = hidden / hidden.std(axis=0) + random.normal(size=(height, width)) * random.uniform(
        0.2, 0.7
    )
    kinds = random.choice(3, width, p=[0.5, 0.3, 0.2])
    shapes = [lambda x: 6 + x, np.exp, lambda x: np.round(x + 3).clip(1, 5)]
    units = np.where(kinds == 2, 1.0, 10.0 ** random.integers(-1, 5, width))
    truth = np.column_stack([shapes[kind](x) for kind, x in zip(kinds, hidden.T, strict=True)])
    return truth * units, random.random(truth.shape) < random.uniform(0.1, 0.2), kinds == 1


def rows_of(values, labels=None):
    labels = [f"thing {n}" for n in range(len(values))] if labels is None else labels
    cells = np.where(np.isnan(values), "", values.astype(object)).tolist()
    header = ["", *(f"measure_{chr(97 + n)}" for n in range(values.shape[1]))]
    return [header, *([label, *row] for label, row in zip(labels, cells, strict=True))]


def filled_by(*tables, **keys):
    """The sites' filled tables one after another, and the first site's answer."""
    keys = {"kind": "completion", "radius": None, "options": {"format": "matrix"}} | keys
    endings = finished(world_with(list(tables), **keys)).endings
    rows = [list(endings[n].answer.own_tables["filled.csv"])[1:] for n in range(len(tables))]
    return pd.DataFrame(np.vstack(rows)).iloc[:, 1:].astype(float).values, endings[0].answer


def error_of(filled, truth, blank, skewed):
    """In each column's deviations, and of the logarithm where it is skewed."""
    filled, truth = (
        np.where(skewed, np.log(np.maximum(it, np.abs(truth).min(axis=0))), it)
        for it in (filled, truth)
    )
    return float(np.sqrt(np.mean(((filled - truth) / truth.std(axis=0))[blank] ** 2)))
