"""Tables with text, dates, ids and many classes."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from rcagents.core.errors import InputError
from rcagents.jobs.settings import parse_settings
from rcagents.protocol.wire.packing import pack
from tests.problems.linear.runs import Fitted, fitted, reached_by_cvxpy, saved, world_for
from tests.problems.sites import agree, sites_from, write

SOILS = {"clay": 0.0, "loam": 3.0, "sand": -1.0}
FIELDS = {"kind": "regression", "radius": 2.0, "target": "crop"}


def fields(count=90, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"soil": random.choice(list(SOILS), count)})
    frame["rain"], frame["ward"] = random.normal(size=count), random.choice([3, 7, 20], count)
    effects = 2 * frame.rain + frame.soil.map(SOILS) + (frame.ward == 7)
    return frame.assign(crop=effects + random.normal(size=count) / 3)


def design(frame, *texts):
    return pd.get_dummies(frame.drop(columns="crop"), columns=list(texts)).to_numpy(float)


def split(folder, frame, by):
    return [saved(folder / f"{n}.csv", part) for n, (_, part) in enumerate(frame.groupby(by))]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("by", ["soil", "ward"])
def test_sites_with_one_level_each_reach_the_pooled_optimum(tmp_path, by, intercept):
    frame = fields()
    paths = [None, *split(tmp_path, frame, by)]
    run = fitted(paths, categorical=["ward"], intercept=intercept, **FIELDS)
    assert run.features == [
        *("rain", "soil=clay", "soil=loam", "soil=sand", "ward=3", "ward=7", "ward=20")
    ]
    matrix = design(frame, "soil", "ward")
    best = reached_by_cvxpy(matrix, frame.crop.to_numpy(), 2.0, intercept=intercept)
    assert run.objective == pytest.approx(best, rel=1e-6)
    values = [row[1] for row in run.predict(saved(tmp_path / "all.csv", frame))[1:]]
    assert np.square(values - frame.crop).sum() == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("intercept", [True, False])
def test_sites_with_one_class_each_reach_the_pooled_optimum(tmp_path, intercept):
    frame = fields()
    classes = pd.qcut(frame.crop, 4, labels=False).to_numpy()
    frame["crop"] = np.array(list("abcd"))[classes]
    whole, keys = saved(tmp_path / "all.csv", frame), {"radius": 9.0, "intercept": intercept}
    run = fitted(split(tmp_path, frame, "crop"), kind="classification", test=whole, **keys)
    best = reached_by_cvxpy(design(frame, "soil"), classes, **keys)
    assert run.objective == pytest.approx(best, rel=1e-5)
    assert run.summary["lower_bound"] <= best * (1 + 1e-8)

    header, *table = run.answer.tables["coefficients"]
    assert header == ("feature", "class", "coefficient")
    weights = np.array([row[2] for row in table]).reshape(-1, 4)
    chances = softmax(design(frame, "soil") @ weights[:-1] + weights[-1], axis=1)
    header, *rows = run.predict(whole)
    assert header == ("record", *(f"probability_{name}" for name in "abcd"), "class")
    assert np.array([row[1:-1] for row in rows]) == pytest.approx(chances)
    assert [row[-1] for row in rows] == ["abcd"[best] for best in chances.argmax(axis=1)]
    assert run.summary["test_accuracy"] == np.mean(chances.argmax(axis=1) == classes)


def test_spellings_headers_and_dealing_do_not_change_the_model(tmp_path):
    frame = fields()
    plain = fitted(saved(tmp_path / "a.csv", frame), agents=1, **FIELDS)
    sloppy = frame.assign(soil=[[s, s, f" {s.upper()} "][n % 3] for n, s in enumerate(frame.soil)])
    dealt = fitted(saved(tmp_path / "b.csv", sloppy), agents=40, **FIELDS)
    paths = [
        saved(tmp_path / "c.csv", frame[:40][["crop", "rain", "ward", "soil"]]),
        saved(tmp_path / "d.csv", frame[40:].assign(soil=frame.soil.str.title())),
    ]
    bare = fitted(write(tmp_path / "e.csv", frame.values), agents=2, kind="regression", radius=2.0)
    assert dealt.features == plain.features
    assert bare.features == ["2", "3", "1=clay", "1=loam", "1=sand"]
    for other in dealt, bare, fitted(paths, **FIELDS):
        assert other.answer.solution == pytest.approx(plain.answer.solution, abs=1e-9)
    rows = write(tmp_path / "f.csv", frame.values[:, :3])
    assert np.array(bare.predict(rows)[1:], float) == pytest.approx(
        np.array(plain.predict(rows)[1:], float)
    )


def test_a_site_whose_levels_all_look_like_numbers_or_are_blank_still_matches(tmp_path):
    frame = fields().replace({"soil": {"clay": "1", "loam": "2b", "sand": None}})
    run = fitted(split(tmp_path, frame, frame.soil.fillna("")), **FIELDS)
    assert run.features[2:] == ["soil=1", "soil=2b"]
    best = reached_by_cvxpy(design(frame, "soil"), frame.crop.to_numpy(), 2.0)
    assert run.objective == pytest.approx(best, rel=1e-6)
    assert f'text is missing ({frame.soil.isna().sum()} in "soil")' in run.findings


@pytest.mark.parametrize("dealt", [True, False])
def test_names_and_rare_levels_never_leave_their_site(tmp_path, dealt):
    frame = fields().assign(owner=[f"Farmer {max(n, 3)}" for n in range(90)])
    frame.loc[[5, 6], "soil"] = "moon dust"
    paths = saved(tmp_path / "a.csv", frame) if dealt else split(tmp_path, frame, frame.index > 44)
    world, sent = world_for(paths, agents=2 * dealt, **FIELDS), []
    world.allows = lambda topic, payload: sent.append(payload) or True
    run = Fitted(world)
    wire = b"".join(sent) + b"".join(pack(s.data.records) for s in world.sites if dealt)
    assert b"loam" in wire and b"moon" not in wire and b"Farmer" not in wire
    assert len(run.features) == 5
    assert 'Left out "owner"' in run.findings and 'in every file (2 in "soil")' in run.findings
    rows = saved(tmp_path / "rows.csv", frame.drop(columns="owner"))
    errors = [row[1] for row in run.predict(rows)[1:]] - frame.crop
    assert errors @ errors == pytest.approx(run.objective)


def test_a_level_that_was_never_seen_is_noted_and_counts_as_the_average(tmp_path, caplog):
    frame = fields()
    run = fitted(saved(tmp_path / "a.csv", frame), agents=2, **FIELDS)
    rows = [["rain", "ward", "soil"], *([1, 3, soil] for soil in [*SOILS, "peat", "", "LOAM "])]
    with caplog.at_level(logging.INFO, "rcagents"):
        values = [row[1] for row in run.predict(write(tmp_path / "b.csv", rows))[1:]]
    average = frame.soil.map(dict(zip(SOILS, values, strict=False))).mean()
    assert values[3:] == pytest.approx([average, average, values[1]])
    assert 'never seen "peat"; took 1 row' in caplog.text and "1 gap" in caplog.text


def test_many_levels_stay_sparse(tmp_path):
    frame = fields(6000).assign(soil=[f"plot {n % 1500}" for n in range(6000)])
    sites = sites_from(saved(tmp_path / "a.csv", frame), agents=2, **FIELDS)
    features = sites[0].features(agree(sites, method="auto")[0])
    assert (features.dense.shape, features.sparse.shape) == ((3000, 2), (3000, 1500))
    assert features.sparse.nnz == 3000


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_one_sites_dates_settle_the_order_for_other_sites_and_for_predict(tmp_path, spelling):
    when = pd.Series(pd.date_range("2024-01-01", periods=120, freq="3D"))
    days = (when - pd.Timestamp(0)).dt.days
    frame = pd.DataFrame({"sown": when.dt.strftime(spelling), "crop": 0.5 * days})
    paths = split(tmp_path, frame, when.dt.day > 12)
    run = fitted(paths, kind="regression", radius=1e3)
    assert run.answer.solution == pytest.approx([0.5]) and "id" not in run.findings.split()
    expected = frame.crop[when.dt.day <= 12].tolist()
    assert [row[1] for row in run.predict(paths[0])[1:]] == pytest.approx(expected)
    with pytest.raises(InputError, match='"sown" that may have the day or the month first'):
        agree(sites_from(paths[0], agents=2, kind="regression", radius=1.0))


@pytest.mark.parametrize(
    ("rain", "as_test", "message"),
    [
        (
            "unknown",
            False,
            'agent "0" has numbers in the column "rain", where another file has text',
        ),
        ("2024-03-01", False, 'has numbers in the column "rain", where another file has dates'),
        (
            "unknown",
            True,
            'test file has text in the column "rain", where another file has numbers',
        ),
    ],
)
def test_a_column_of_different_kinds_in_two_files_is_refused(tmp_path, rain, as_test, message):
    first = saved(tmp_path / "a.csv", fields())
    second = saved(tmp_path / "b.csv", fields().assign(rain=rain))
    paths, test = ([first], second) if as_test else ([first, second], None)
    with pytest.raises(InputError, match=message):
        agree(sites_from(paths, test=test, **FIELDS))


RANDOM = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("name", "values", "is_id"),
    [
        ("n", np.arange(90) + 1000, True),
        ("n", RANDOM.permutation(90), True),
        ("n", np.sort(RANDOM.permutation(100)[:90]), True),
        ("CustomerID", RANDOM.choice(10**7, 90, replace=False), True),
        ("patient_id", np.arange(90) // 3, True),
        ("income", RANDOM.choice(10**5, 90, replace=False), False),
        ("income", np.sort(RANDOM.choice(10**5, 90, replace=False)), False),
        ("acid", RANDOM.choice(10**5, 90, replace=False), False),
        ("depth", np.arange(90) / 4, False),
        ("year", 1990 + np.arange(90) // 3, False),
    ],
)
def test_an_id_gets_a_warning_that_names_exclude(tmp_path, name, values, is_id):
    path = saved(tmp_path / "a.csv", fields().assign(**{name: values}))
    assert (f'exclude = ["{name}"]' in fitted(path, agents=3, **FIELDS).findings) == is_id


def test_rows_to_predict_may_have_an_excluded_column_if_a_header_shows_it(tmp_path):
    frame = fields()
    run = fitted(
        saved(tmp_path / "a.csv", frame), agents=2, options={"exclude": ["rain"]}, **FIELDS
    )
    without = saved(tmp_path / "b.csv", frame.drop(columns="rain"))
    assert "rain" not in run.features and run.predict(tmp_path / "a.csv") == run.predict(without)
    with pytest.raises(InputError, match="has no header"):
        run.predict(write(tmp_path / "c.csv", frame.values[:, :3]))


def test_spellings_of_two_classes_are_two_and_a_slip_is_pointed_out(tmp_path):
    frame = fields().assign(crop=["yes", "no", "Yes"] * 30)
    keys = {"agents": 2, "kind": "classification", "radius": 1.0}
    run = fitted(saved(tmp_path / "a.csv", frame), **keys)
    assert run.answer.model["classes"] == [["no"], ["Yes", "yes"]]
    frame.loc[4, "crop"] = "on"
    assert (
        'two records have the class "on"'
        in fitted(saved(tmp_path / "b.csv", frame), **keys).findings
    )


def test_a_class_that_is_wholly_held_back_does_not_stop_the_search(tmp_path):
    frame = fields().assign(crop=[*"abc" * 25, *"defghijklmnopqr"])
    sites = sites_from(
        saved(tmp_path / "a.csv", frame), agents=2, kind="classification", radius=1.0
    )
    facts = agree(sites, {"hold_back": 0.2})[0]
    assert 3 < len(facts.classes) < 18 and min(facts.sizes) > 0


@pytest.mark.parametrize("key", ["lambda", "alpha", "C"])
def test_a_penalty_key_points_to_radius(key):
    with pytest.raises(InputError, match=r"radius.*chooses the radius"):
        parse_settings({"problem": {"kind": "classification", key: 0.1}}, "run.toml")


@pytest.mark.slow
def test_30000_rows_with_a_hundred_levels_are_certified_in_few_rounds(tmp_path):
    random, frame = np.random.default_rng(0), fields(30_000)
    for number, size in enumerate([2, 5, 6, 7, 9, 14, 16, 42]):
        codes = np.minimum(random.geometric(2 / (size + 2), len(frame)), size) - 1
        frame[f"text {number}"] = [f"level {code}" for code in codes]
        frame["crop"] += random.normal(size=size)[codes]
    frame["sum"], frame["crop"] = frame.rain + frame.ward + codes, frame.crop > frame.crop.median()
    path = saved(tmp_path / "a.csv", frame)
    run = fitted(path, agents=4, kind="classification", radius=30.0, target="crop")
    assert len(run.features) == 107
    assert run.summary["status"] == "converged" and run.summary["rounds"] <= 15
