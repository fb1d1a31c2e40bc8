"""How long large files take to load, and in how much memory, beside pandas on the same file."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from rcagents.files import ReadOptions, read_entries

# One reading in a process of its own, which prints its times and its memory. Needs Linux.
_ALONE = """
import json, sys, time
{imports}
def resident(key):
    return 1024 * int(open("/proc/self/status").read().split(key)[1].split()[0])
before, began, used = resident("VmRSS:"), time.perf_counter(), time.process_time()
total = {read}
times = [time.perf_counter() - began, time.process_time() - used]
print(json.dumps([*times, resident("VmHWM:") - before, float(total)]))
"""
_OURS = _ALONE.format(
    imports="from rcagents.files import ReadOptions, read_samples",
    read="read_samples(sys.argv[1], ReadOptions(), None, quantity=True).matrix[:, -1].sum()",
)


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


def triples(records: int = 1_000_000, repeats: int = 5) -> list[dict[str, Any]]:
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


def _alone(program: str, path: Path) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", program, path]))


def features(rows: int = 1_000_000, repeats: int = 3) -> list[dict[str, Any]]:
    """Rows of 21 numbers. The time includes importing pyarrow for rcagents, but not for pandas."""
    numbers = np.random.default_rng(0).normal(size=(21, rows))
    write_csv = partial(csv.write_csv, write_options=csv.WriteOptions(quoting_style="none"))
    kinds = {
        "CSV, 6 decimals": (numbers.round(6), write_csv, "read_csv"),
        "CSV, 17 digits": (numbers, write_csv, "read_csv"),
        "Parquet": (numbers, parquet.write_table, "read_parquet"),
    }
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows")
        for name, (values, write, reader) in kinds.items():
            write(pa.table({f"x{index}": column for index, column in enumerate(values)}), path)
            read = f"pandas.{reader}(sys.argv[1]).x19.sum()"
            programs = _OURS, _ALONE.format(imports="import pandas", read=read)
            runs = [[_alone(program, path) for program in programs] for _ in range(repeats)]
            ours, theirs = np.median(runs, axis=0)
            np.testing.assert_allclose([ours[3], theirs[3]], values[19].sum())
            results.append(
                {"file": name, "rcagents": ours[0], "pandas": theirs[0]}
                | {"ratio": ours[0] / theirs[0], "cpu_ratio": ours[1] / theirs[1]}
                | {"memory": ours[2] / numbers.nbytes, "their_memory": theirs[2] / numbers.nbytes}
            )
    return results


if __name__ == "__main__":
    times = "| {file} | {rcagents:.2f} | {pandas:.2f} | {ratio:.1f} |"
    more = " of CPU time | memory | pandas's memory |"
    print(f"| rows of 21 numbers | rcagents (s) | pandas (s) | ratio |{more}\n" + "|---" * 7 + "|")
    for row in features():
        print((times + " {cpu_ratio:.1f} | {memory:.1f} | {their_memory:.1f} |").format(**row))
    print("\n| triples | rcagents (CPU s) | pandas (CPU s) | ratio |\n" + "|---" * 4 + "|")
    for row in triples():
        print(times.format(**row))
