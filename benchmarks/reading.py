"""How long a million triples take to load, beside pandas.read_csv on the same file."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rcagents.files import ReadOptions, read_entries


def _tables(records: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, str]]]:
    random = np.random.default_rng(0)
    ratings = pd.DataFrame(
        {
            "user": random.integers(1, 6041, records),
            "item": random.choice(random.integers(1, 200_000, 10_000), records),
            "rating": random.integers(1, 11, records) / 2,
        }
    )
    yield "numeric ids, half-star ratings", ratings, {}
    yield "numeric ids, 17-digit values", ratings.assign(rating=random.normal(size=records)), {}
    named = ratings.assign(user="customer-" + ratings.user.astype(str))
    yield "text ids", named.assign(item="film " + ratings["item"].astype(str)), {}
    yield "quoted ids", named.assign(item="Town " + ratings["item"].astype(str) + ", NV"), {}
    ranges = ratings.assign(rating=random.uniform(0, 500, records).round(2))
    yield "semicolons, decimal commas", ranges, {"sep": ";", "decimal": ","}


def _seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def measure(records: int = 1_000_000, repeats: int = 7) -> list[dict[str, Any]]:
    """Median CPU seconds by kind of file. pandas is told the dialect; rcagents finds it."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "triples.csv")
        for name, table, dialect in _tables(records):
            table.to_csv(path, index=False, **dialect)
            readers = (
                partial(read_entries, path, ReadOptions()),
                partial(pd.read_csv, path, **dialect),
            )
            np.testing.assert_array_equal(readers[0]().values, table.rating)
            times = [[_seconds(read) for read in readers] for _ in range(repeats)]
            ours, theirs = map(statistics.median, zip(*times, strict=True))
            results.append(
                {"file": name, "rcagents": ours, "pandas": theirs, "ratio": ours / theirs}
            )
    return results


if __name__ == "__main__":
    print("| file | rcagents (s) | pandas (s) | ratio |\n|---|---|---|---|")
    for row in measure():
        print("| {file} | {rcagents:.2f} | {pandas:.2f} | {ratio:.1f} |".format(**row))
