"""Recommending from choices, beside a dense decomposition."""

import csv
import io

import numpy as np
import pytest

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_choices, read_entries
from rcagents.problems.completion.newcomers import with_rows_of
from rcagents.results.files import read_answer, read_summary
from rcagents.runtime.faults import Faults
from tests.problems.completion.runs import asked, run_file, solved
from tests.problems.sites import write
from tests.protocol.privacy.sites import SEALED, finished, world_with


def clicks(seed, height=240, width=180):
    random = np.random.default_rng(seed)
    odds = random.normal(size=(height, 3)) @ random.normal(size=(3, width)) + random.normal(
        size=width
    )
    return odds + random.logistic(size=odds.shape) > 4


def pairs(chosen, first=0):
    return [("user", "item"), *((f"u{first + i}", f"i{j}") for i, j in np.argwhere(chosen))]


def three_sites(chosen, **keys):
    tables = [pairs(chosen[top : top + 80], top) for top in (0, 80, 160)]
    return world_with(tables, **{"kind": "completion", "implicit": True} | keys)


@pytest.mark.parametrize("radius", [3.0, 60.0, 250.0])
@pytest.mark.parametrize("privacy", [None, SEALED])
def test_the_answer_is_the_projection_onto_the_ball(radius, privacy):
    chosen = clicks(0)
    chosen = chosen[:, chosen.any(axis=0)]
    left, values, right = np.linalg.svd(chosen.astype(float), full_matrices=False)
    threshold = max((values.cumsum() - radius) / np.arange(1, len(values) + 1))
    best = left * (values - threshold).clip(0) @ right
    world = finished(three_sites(chosen, radius=radius, privacy=privacy))
    summary, factors, optimum = (
        world.summary,
        world.endings[0].answer.factors,
        ((best - chosen) ** 2).sum(),
    )
    assert summary["status"] == "converged"
    assert summary["lower_bound"] <= optimum == pytest.approx(summary["objective"], 2e-4)
    assert np.abs(factors["U"] @ factors["V"].T - best[chosen.any(axis=1)]).max() < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_too_few_factors_prove_nothing_false(seed):
    chosen = clicks(seed)
    values = np.linalg.svd(chosen.astype(float), compute_uv=False)
    threshold = max((values.cumsum() - 90) / np.arange(1, len(values) + 1))
    world = finished(three_sites(chosen, radius=90.0, rank=4 + 4 * seed))
    assert world.summary["lower_bound"] <= (np.minimum(values, threshold) ** 2).sum()
    assert (
        world.summary["status"] == "settled"
        and "stops short" in world.endings[0].answer.warnings[0]
    )


def test_a_masked_search_gives_the_same_bits_after_faults():
    async def crash(world):
        await world.reach(3)
        await world.kill(1)
        world.start(1)

    calm, rough = (
        three_sites(clicks(1), radius=None, private_rows=True, privacy=SEALED) for _ in "ab"
    )
    rough.faults = Faults(drop=0.05, duplicate=0.05)
    finished(calm), finished(rough, crash)
    assert calm.summary["radius"] == rough.summary["radius"]
    for ours, theirs in zip(
        *(sorted(world.endings.items()) for world in (calm, rough)), strict=True
    ):
        assert (
            ours[1].answer.parts[""].factors["U"] == theirs[1].answer.parts[""].factors["U"]
        ).all()


def test_a_row_at_two_sites_is_refused():
    world = world_with([pairs(clicks(0))] * 2, kind="completion", implicit=True)
    assert set(world.run().values()) == {2} and "must be in one file" in str(world.stops)


@pytest.mark.parametrize(
    "text",
    [
        "ann,tea\nbob,tea\nann,jam\n",
        "customer_id,sku\nann,tea\nbob,tea\nann,jam\n",
        "item;user\ntea;ann\ntea;bob\njam;ann\n",
        "user,item,when\nann,tea,2024-01-02\nbob,tea,2024-01-03\nann,jam,2024-01-02\n",
        "user,item,plays\nann,tea,4\nbob,tea,1\nann,jam,7\n",
    ],
)
def test_choices_are_read_with_or_without_values(text, tmp_path):
    (tmp_path / "log").write_text(text)
    entries = read_choices(tmp_path / "log", ReadOptions(), valued=False)
    assert (entries.row_labels, entries.column_labels) == (["ann", "bob"], ["tea", "jam"])
    assert len(entries.values) == 3 and not entries.warnings


@pytest.mark.parametrize("text", ["user,item\nann,tea\nbob,jam\n", "1,7\n2,7\n2,9\n3,8\n"])
def test_two_columns_are_pointed_to_the_key(text, tmp_path):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match="implicit = true"):
        read_entries(tmp_path / "log", ReadOptions())


def lists_in(output):
    found = {}
    for row in csv.DictReader(io.StringIO(output.stdout)):
        found.setdefault(row["row"], {})[row["column"]] = float(row["prediction"])
    return found


@pytest.mark.parametrize("private", ["true", "false"])
def test_the_summarys_recall_is_that_of_the_lists_and_beats_the_most_popular(
    shell, tmp_path, private
):
    chosen = clicks(2)
    held = (
        chosen
        & (np.random.default_rng(0).random(chosen.shape) < 0.2)
        & (chosen.sum(axis=1) > 9)[:, None]
    )
    write(tmp_path / "log.csv", pairs(chosen & ~held)), write(tmp_path / "test.csv", pairs(held))
    (tmp_path / "run.toml").write_text(
        f'[problem]\nkind = "completion"\nimplicit = true\nprivate_rows = {private}\n'
        '[data]\nfile = "log.csv"\ntest = "test.csv"\nagents = 3\n'
    )
    shell("run", "run.toml", "--out", "out", "--broker", "memory")
    summary, lists = read_summary(tmp_path / "out"), lists_in(shell("recommend", "out"))
    recalls = [
        np.mean([f"i{j}" in lists[f"u{i}"] for j in np.flatnonzero(held[i])])
        for i in np.flatnonzero(held.any(axis=1))
    ]
    assert summary["test_recall"] == pytest.approx(np.mean(recalls), abs=2e-3)
    assert summary["test_recall"] > 1.5 * summary["test_baseline"] > 0
    again = lists_in(shell("recommend", "out", "--records", "log.csv"))
    assert all(again[row] == pytest.approx(lists[row]) for row in lists)


@pytest.mark.parametrize("more", ["", "private_rows = true", 'scale = "columns"'])
def test_a_newcomer_with_a_known_rows_ratings_gets_about_that_rows_list(shell, tmp_path, more):
    random = np.random.default_rng(0)
    stars = 3 + random.normal(size=(60, 2)) @ random.normal(size=(2, 30)) / 2
    rows = [
        (f"u{i}", f"i{j}", stars[i, j]) for i, j in np.argwhere(random.random(stars.shape) < 0.5)
    ]
    header = "user", "item", "rating"
    write(tmp_path / "log.csv", [header, *rows])
    write(
        tmp_path / "new.csv",
        [header, ("new", "unheard of", 3), *(("new", *r[1:]) for r in rows if r[0] == "u5")],
    )
    (tmp_path / "run.toml").write_text(
        f'[problem]\nkind = "completion"\nradius = 25.0\ncenter = "offsets"\n{more}\n'
        '[data]\nfile = "log.csv"\nagents = 2\n'
    )
    shell("run", "run.toml", "--out", "out", "--broker", "memory")
    known = shell("recommend", "out", "--top", "30")
    new = lists_in(shell("recommend", "out", "--top", "30", "--records", "new.csv"))
    assert new == {"new": pytest.approx(lists_in(known)["u5"], abs=0.02)}
    assert "implicit = true" in known.stderr


def test_a_matrix_of_zeros_and_ones_gives_the_lists_of_its_pairs(tmp_path):
    chosen = clicks(2)
    chosen = chosen[chosen.any(axis=1)][:, chosen.any(axis=0)]
    header = ["user", *(f"i{j}" for j in range(chosen.shape[1]))]
    matrix = [header, *([f"u{i}", *(1 * row)] for i, row in enumerate(chosen))]
    lists = []
    for name, rows in ("matrix", matrix), ("pairs", pairs(chosen)):
        data = {"file": write(tmp_path / f"{name}.csv", rows).name}
        solved(run_file(tmp_path, name=name, data=data, implicit=True))
        lists.append([line[:3] for line in asked("recommend", tmp_path / name)])
    assert lists[0] == lists[1] and len(lists[0]) >= 10 * len(chosen)


def test_a_newcomers_lowest_rating_is_no_choice(tmp_path):
    records = [(user, item, 5) for user, item in pairs(clicks(2))[1:]]
    solved(run_file(tmp_path, records, implicit=True, liked=4.0))
    answer = read_answer(tmp_path / "run")[1]
    for rows, is_choice in ([("new", "i3", 1)], False), ([("new", "i3")], True):
        path = write(tmp_path / "new.csv", [("user", "item", "rating")[: len(rows[0])], *rows])
        assert with_rows_of(answer, path).factors["U"].any() == is_choice
