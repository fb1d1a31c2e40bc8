"""Lists beside `implicit`'s ALS, ten million clicks, and fills beside IterativeImputer."""

import io
import itertools
import logging
import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from benchmarks.harness import Bench, Run, execute, table
from tests.problems.completion.tables import error_of, filled_by, rows_of, seeded_table
from tests.processes import COMMAND

# The file, its separator and header, and the least rating that is liked.
_SETS = {
    "ml-latest-small": ("ratings/ml-latest-small/ratings.csv", ",", 0, 4.0),
    "FilmTrust": ("ratings/filmtrust/ratings.txt", " ", None, 3.0),
}
_GRID = list(itertools.product((8, 32, 64), (10.0, 50.0), (2.0, 8.0)))  # factors, ridge, confidence


def _scores(lists: dict[int, list[int]], wanted: pd.Series) -> np.ndarray:
    """Recall and NDCG at ten, over the rows that liked something in the test file."""
    gains, found = 1 / np.log2(np.arange(2, 12)), []
    for row, liked in wanted.items():
        if row in lists:
            hits = np.isin(lists[row], list(liked))
            found.append([hits.sum() / len(liked), hits @ gains / gains[: len(liked)].sum()])
    return np.mean(found, axis=0)


def _als(train: pd.DataFrame, liked: float, keys: tuple) -> tuple[dict[int, list[int]], float]:
    from implicit.cpu.als import AlternatingLeastSquares

    (rows, users), (columns, items) = pd.factorize(train.user), pd.factorize(train["item"])
    chosen = csr_matrix((1.0 * (train.rating >= liked), (rows, columns)), dtype=np.float32)
    chosen.eliminate_zeros()
    began = time.perf_counter()
    model = AlternatingLeastSquares(*keys, num_threads=1, random_state=0)
    model.fit(chosen, show_progress=False)
    seconds, scores = time.perf_counter() - began, model.user_factors @ model.item_factors.T
    scores[rows, columns] = -np.inf
    return dict(zip(users, items.values[np.argsort(-scores)[:, :10]], strict=True)), seconds


def _ours(
    bench: Bench, liked: float, agents: int, radius: float | None = None
) -> tuple[dict[int, list[int]], Run]:
    """With a radius it makes two rounds, as ALS makes a fixed number, and proves nothing."""
    problem = {"kind": "completion", "implicit": True, "liked": liked, "dense": False}
    tables = {
        "problem": problem,
        "data": {"file": str(bench.folder / "train.csv"), "agents": agents},
    }
    if radius:
        tables |= {
            "problem": problem | {"radius": radius},
            "method": {"rounds": 2, "tolerance": 0.0},
        }
    run = bench.run(tables, workers=min(agents, 2), keep=True)
    listed = pd.read_csv(
        io.StringIO(execute([*COMMAND, "recommend", bench.folder / "kept"]).output)
    )
    return listed.groupby("row").column.agg(list).to_dict(), run


def lists(bench: Bench) -> str:
    """ALS gets the setting that is best on the first split's own test file."""
    rows = []
    for name, (path, separator, header, liked) in _SETS.items():
        names, found, grid = ["user", "item", "rating"], defaultdict(list), {}
        ratings = pd.read_csv(
            bench.data / path, sep=separator, header=header, names=names, usecols=range(3)
        )
        ratings = ratings.drop_duplicates(names[:2])
        for seed in range(100, 103):
            held = np.random.default_rng(seed).random(len(ratings)) < 0.2
            train, test = ratings[~held], ratings[held & (ratings.rating >= liked)]
            train.to_csv(bench.folder / "train.csv", index=False)
            wanted = test.groupby("user")["item"].agg(set)
            if not grid:
                grid = {keys: _als(train, liked, keys) for keys in _GRID}
                best = _GRID[np.argmax([_scores(own, wanted).sum() for own, _ in grid.values()])]
            theirs, seconds = _als(train, liked, best)
            found["ALS, one fit with its best setting"].append([*_scores(theirs, wanted), 1.0])
            tuning = sum(own for _, own in grid.values()) / seconds
            found["ALS, all twelve settings"].append([*_scores(theirs, wanted), tuning])
            for agents in 1, 5:
                searched = _ours(bench, liked, agents)
                given = _ours(bench, liked, agents, searched[1].summary["radius"])
                for how, (ours, run) in ("search and certificate", searched), ("two rounds", given):
                    figures = [*_scores(ours, wanted), run.solving_seconds / seconds]
                    found[f"{agents} of ours, {how}"].append(figures)
        for who, figures in found.items():
            recall, ndcg, ratio = np.mean(figures, axis=0)
            rows.append([name, who, f"{recall:.3f}", f"{ndcg:.3f}", ratio])
    return table(["data", "who", "recall", "NDCG", "time"], rows)


def clicks(bench: Bench) -> str:
    """Each user favours one of 40 genres, and some items are far more popular than others."""
    random, count, users, items = np.random.default_rng(0), 10_200_000, 200_000, 50_000
    rows = random.integers(users, size=count, dtype=np.int32)
    genres = np.where(random.random(count) < 0.7, rows % 40, random.integers(40, size=count))
    columns = (items // 40 * random.random(count) ** 2.5).astype(np.int32) * 40 + genres
    frame = pd.DataFrame({"user": rows, "item": columns.astype(np.int32)})
    data = {key: str(bench.folder / f"clicks-{key}.csv") for key in ("file", "test")}
    frame[frame.index < 10**7].to_csv(data["file"], index=False)
    frame[(frame.index >= 10**7) & (frame.user < 4000)].to_csv(data["test"], index=False)
    problem = {"kind": "completion", "implicit": True, "private_rows": True}
    run = bench.run({"problem": problem, "data": data | {"agents": 4}}, workers=2, memory=True)
    summary, process = run.summary, run.process
    recalls = (f"{summary[key]:.3f}" for key in ("test_recall", "test_baseline"))
    row = [summary["status"], *recalls, process.seconds, sum(process.peaks) / 1e9]
    return table(["status", "recall", "of the most popular", "seconds", "GB in all"], [row])


def fills(bench: Bench) -> str:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    logging.getLogger("rcagents").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    ratios = []
    for truth, blank, skewed in map(seeded_table, range(500, 550)):
        values = np.where(blank, np.nan, truth)
        logs = np.where(skewed, np.log(np.abs(values)), values)
        units = np.nanstd(logs, axis=0)
        imputed = IterativeImputer(random_state=0).fit_transform(logs / units) * units
        imputed[:, skewed] = np.exp(imputed[:, skewed])
        means = np.where(blank, np.nanmean(values, axis=0), truth)
        ours, *others = (
            error_of(it, truth, blank, skewed)
            for it in (filled_by(rows_of(values))[0], means, imputed)
        )
        ratios.append(ours / np.array(others))
    figures = zip(np.median(ratios, axis=0), np.max(ratios, axis=0), strict=True)
    rows = [
        [name, *own]
        for name, own in zip(("column means", "IterativeImputer"), figures, strict=True)
    ]
    return table(["our error over that of", "median", "worst"], rows)
