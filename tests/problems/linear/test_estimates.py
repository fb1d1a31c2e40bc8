"""Effects with their intervals, beside statsmodels."""

import logging

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as formulas
import tomli_w
from sklearn.metrics import roc_auc_score

from rcagents.core.errors import InputError
from rcagents.problems import kind_named
from rcagents.results.files import read_answer, read_summary
from tests.problems.linear.runs import saved
from tests.problems.sites import write
from tests.protocol.privacy.sites import SEALED, finished, world_with

KINDS = {"regression": formulas.ols, "classification": formulas.logit}


def patients(seed, kind, count=420):
    random = np.random.default_rng(seed)
    site = random.integers(3, size=count)
    frame = pd.DataFrame({"site": site, "age": random.normal(50 + 3 * site, 10)})
    frame["dose"] = random.lognormal(size=count) * 10.0 ** random.integers(-5, 6)
    frame["ward"] = random.choice(["east", "north", "west"], count, p=[0.25, 0.5, 0.25])
    signal = (frame.age - 53) / 15 + (frame.ward == "east") + random.normal(size=3)[site] / 2
    noisy = signal + random.logistic(size=count)
    return frame.assign(y=noisy if kind == "regression" else (noisy > 0).astype(int))


def run(frame, kind, **keys):
    parts = [part.drop(columns="site") for _, part in frame.groupby("site")]
    tables = [[part.columns, *part.astype(object).where(part.notna(), "").values] for part in parts]
    keys = {"radius": np.inf, "target": "y", "privacy": SEALED} | keys
    return finished(world_with(tables, kind=kind, **keys))


def estimates(world):
    header, *rows = world.endings[0].answer.tables["estimates"]
    return pd.DataFrame(rows, columns=header).set_index("feature").replace("", np.nan).astype(float)


def said(world):
    return " ".join(world.endings[0].answer.findings)


def assert_equal(ours, theirs, names):
    columns = [theirs.params, theirs.bse, *theirs.conf_int().T.values, theirs.pvalues]
    expected = pd.DataFrame(np.column_stack(columns), theirs.params.index).loc[list(names.values())]
    found, errors = ours.loc[list(names)].values, expected.values[:, 1:2]
    assert (np.abs(found - expected.values)[:, :4] <= 1e-6 * errors).all()
    assert found[:, 4] == pytest.approx(expected.values[:, 4], rel=1e-4)


def check_beside_statsmodels(seed):
    kind, by_site = list(KINDS)[seed % 2], seed % 4 < 2
    frame = patients(seed, kind)
    world = run(frame, kind, site_effects=by_site)
    ward = "C(ward, Treatment('north'))"
    scale = frame.dose.std()  # statsmodels loses digits to a column of another size
    formula = f"y ~ age + dose + {ward}" + " + C(site)" * by_site
    options = {"disp": 0, "tol": 1e-12} if kind == "classification" else {}
    theirs = KINDS[kind](formula, frame.assign(dose=frame.dose / scale)).fit(**options)
    ours = estimates(world)
    ours.iloc[1, :4] *= scale
    names = {"age": "age", "dose": "dose"} | ({} if by_site else {"(intercept)": "Intercept"})
    assert_equal(ours, theirs, names | {f"ward={w}": f"{ward}[T.{w}]" for w in ("east", "west")})
    assert ours.loc["ward=north"].tolist()[0] == 0 and ours.loc["ward=north"][1:].isna().all()
    assert world.summary["status"] == "converged" and world.summary["privacy"]["secure_aggregation"]
    if by_site:
        own = [
            ending.answer.parts[""].model["intercept"]
            for _, ending in sorted(world.endings.items())
        ]
        shifts = [theirs.params.get(f"C(site)[T.{n}]", 0.0) for n in range(3)]
        assert own == pytest.approx(theirs.params["Intercept"] + np.array(shifts), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_masked_coefficients_and_errors_are_those_of_statsmodels(seed):
    check_beside_statsmodels(seed)


def test_the_admissions_of_three_sites(data):
    parts = [pd.read_csv(path) for path in sorted((data / "admissions").glob("*.csv"))]
    frame = pd.concat(parts, keys=range(3), names=["site"]).reset_index(level=0)
    frame = frame.reset_index(drop=True)
    keys = {"target": "admit", "categorical": ["rank"], "reference": {"rank": 1}}
    theirs = formulas.logit("admit ~ gre + gpa + C(rank)", frame).fit(disp=0, tol=1e-12)
    names = {"gre": "gre", "gpa": "gpa"} | {f"rank={n}": f"C(rank)[T.{n}]" for n in (2, 3, 4)}
    assert_equal(estimates(run(frame, "classification", **keys)), theirs, names)


@pytest.mark.parametrize("blanks", [1, 40])
def test_in_a_loose_ball_a_gap_is_never_the_reference(blanks):
    frame = patients(3, "regression")
    frame.loc[: blanks - 1, ["ward", "y"]] = None, 9.0
    ours = estimates(run(frame, "regression", radius=1000.0))
    theirs = formulas.ols("y ~ age + dose + C(ward, Treatment('north'))", frame.dropna()).fit()
    assert ours.coefficient["ward=north"] == 0
    assert ours.coefficient["ward=east"] == pytest.approx(theirs.params.iloc[1], abs=0.05)
    assert ("ward=(no level)" in ours.index) == (blanks > 1)


@pytest.mark.parametrize("radius", [np.inf, 30.0])
def test_columns_that_separate_or_determine_each_other_get_no_interval(radius):
    frame = patients(1, "classification")
    frame["months"], frame["drug"] = 12 * frame.age, (frame.y == 0) & (frame.index % 9 == 0)
    world = run(frame.astype({"drug": int}), "classification", radius=radius)
    assert '"age", "months" determine' in said(world) and 'separated by "drug",' in said(world)
    errors = estimates(world).standard_error
    assert errors[["age", "months", "drug"]].isna().all()
    theirs = formulas.logit("y ~ age + dose + ward", frame[~frame.drug]).fit(disp=0)
    assert errors["dose"] == pytest.approx(theirs.bse["dose"], rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unpenalized_column_is_left_alone_and_a_binding_ball_gives_no_intervals(kind):
    frame = patients(2, kind)
    world = run(frame, kind, radius=1e-6, unpenalized=["age"])
    theirs = KINDS[kind]("y ~ age", frame).fit(**{"disp": 0} if kind == "classification" else {})
    answer = world.endings[0].answer
    assert answer.solution[0] == pytest.approx(theirs.params["age"], rel=1e-4)
    assert world.summary["status"] == "converged"
    assert "estimates" not in answer.tables and "radius = inf gives them" in said(world)


def test_a_site_with_one_class_and_a_column_that_only_tells_sites_apart():
    frame = patients(4, "classification").assign(beds=lambda it: 100 + 7 * it.site**2)
    frame.loc[frame.site == 1, "y"] = 0
    world = run(frame, "classification", site_effects=True)
    theirs = formulas.logit("y ~ age + dose + ward + C(site)", frame[frame.site != 1]).fit(disp=0)
    assert_equal(estimates(world), theirs, {"age": "age"})
    assert 'no site has two values of "beds"' in said(world)


def test_site_effects_with_a_search_for_the_radius():
    world = run(patients(6, "regression"), "regression", radius=None, site_effects=True)
    assert world.summary["status"] == "converged"
    assert world.endings[0].answer.solution[0] == pytest.approx(1 / 15, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reference": {"ward": "south"}}, 'no level "south"'),
        ({"reference": {"age": 3}}, "list it in categorical"),
        ({"unpenalized": ["agge"], "radius": 1.0}, 'no feature is called "agge"'),
        ({"options": {"exclude": ["remark"]}}, 'no file has the column "remark" for exclude'),
        ({"options": {"missing": {"wieght": [0]}}}, '"wieght" for missing'),
    ],
)
def test_a_key_that_names_nothing_is_refused(keys, words):
    with pytest.raises((InputError, AssertionError), match=words):
        run(patients(0, "regression"), "regression", **keys)


def test_from_files_to_intervals_scores_and_each_sites_own_predictions(shell, tmp_path, caplog):
    frame = patients(5, "classification", 600)
    frame["y"] = np.where(frame.y, "yes", np.where(frame.site, "no", "No"))
    for site, part in frame[:450].groupby("site"):
        own = part.drop(columns="site")
        saved(tmp_path / f"{site}.csv", own.assign(remark="ok") if site else own)
    saved(tmp_path / "test.csv", test := frame[450:].drop(columns="site").replace("west", "W"))
    (tmp_path / "run.toml").write_text(
        '[problem]\nkind = "classification"\nradius = inf\nsite_effects = true\ntarget = "y"\n'
        'negative = ["no"]\n[data]\ntest = "test.csv"\nexclude = ["remark"]\n'
        + "".join(f'[agents.s{n}]\nfile = "{n}.csv"\n' for n in range(3))
    )
    shell("run", "run.toml", "--out", "out", "--broker", "memory")
    summary = read_summary(tmp_path / "out")
    assert summary["radius"] is None and 'never seen "W"' in " ".join(summary["warnings"])
    assert "Odds ratio" in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/estimates.csv").p[0] < 1e-3
    chances = {}
    for folder, words in ("out", "mean of the sites"), ("out/agents/s1", 'site "s1"'):
        with caplog.at_level(logging.INFO):
            kind, answer = read_answer(tmp_path / folder)
            chances[folder] = [
                row[1] for row in kind_named(kind).predict(answer, tmp_path / "test.csv")
            ][1:]
        assert words in caplog.text
    assert chances["out"] != chances["out/agents/s1"]
    assert summary["test_auc"] == pytest.approx(roc_auc_score(test.y == "yes", chances["out"]))
    is_commonest = (frame.y == "yes") == ((frame.y[:450] == "yes").mean() > 0.5)
    assert summary["test_baseline"] == pytest.approx(is_commonest[450:].mean())


def test_a_model_of_noise_is_said_to_be_no_better_than_the_guess(shell, tmp_path):
    rows = np.random.default_rng(0).normal(size=(60, 21)).tolist()
    write(tmp_path / "rows.csv", rows[:30]), write(tmp_path / "test.csv", rows[30:])
    (tmp_path / "run.toml").write_text(
        '[problem]\nkind = "regression"\nradius = inf\n'
        '[data]\nfile = "rows.csv"\ntest = "test.csv"\nagents = 2\n'
    )
    shell("run", "run.toml", "--out", "out", "--broker", "memory")
    summary, targets = read_summary(tmp_path / "out"), np.array(rows)[:, -1]
    assert summary["test_baseline"] == pytest.approx(
        np.mean((targets[30:] - targets[:30].mean()) ** 2) ** 0.5
    )
    assert "no better than that of the mean" in summary["warnings"][0]


def run_on(shell, folder, rows, test=None, **keys):
    data = {"file": write(folder / "rows.csv", rows).name, "agents": 2}
    data |= {"test": write(folder / "test.csv", test).name} if test else {}
    (folder / "run.toml").write_text(tomli_w.dumps({"problem": keys, "data": data}))
    said = shell("run", "run.toml", "--out", "out", "--broker", "memory").stdout
    return read_summary(folder / "out"), said


@pytest.mark.parametrize("effect", [0.0, 1.2])
def test_with_rare_events_only_a_model_that_cannot_rank_is_warned_of(shell, tmp_path, effect):
    random = np.random.default_rng(0)
    x = random.normal(size=3000)
    rows = [
        *zip(
            x.tolist(), (1 * (effect * x + random.logistic(size=3000) > 4.5)).tolist(), strict=True
        )
    ]
    summary, _ = run_on(shell, tmp_path, rows[::2], rows[1::2], kind="classification", radius=9.0)
    assert summary["test_accuracy"] <= summary["test_baseline"]
    assert bool(summary["warnings"]) == (effect == 0)


@pytest.mark.parametrize("effect", [0.0, 2.0])
def test_without_a_test_file_the_search_is_judged_beside_the_guess(shell, tmp_path, effect):
    rows = np.random.default_rng(0).normal(size=(600, 4))
    rows[:, -1] += effect * rows[:, 0]
    summary, said = run_on(shell, tmp_path, rows.tolist(), kind="regression")
    assert summary["tuning_baseline"] == pytest.approx(rows[:, -1].var(), rel=0.02)
    assert summary["tuning_loss"] == pytest.approx(1.0, rel=0.15)
    assert said.startswith("Result: on the records that the search held back")
    assert any("at no radius" in it for it in summary["warnings"]) == (effect == 0)


def test_a_far_code_in_the_target_is_warned_of(shell, tmp_path):
    rows = np.random.default_rng(0).normal(70, 9, size=(90, 3))
    rows[5, -1] = -999
    summary, _ = run_on(shell, tmp_path, [[*"aby"], *rows.tolist()], kind="regression", radius=9.0)
    assert 'missing = { "y" = [-999] }' in summary["warnings"][0]


def test_a_misspelt_exclude_is_refused_in_a_file_that_is_dealt_out(shell, tmp_path):
    saved(tmp_path / "rows.csv", patients(0, "regression"))
    (tmp_path / "run.toml").write_text(
        '[problem]\nkind = "regression"\n'
        '[data]\nfile = "rows.csv"\nagents = 3\nexclude = ["sight"]\n'
    )
    assert '"sight" for exclude' in shell("run", "run.toml", "--broker", "memory", status=2).stderr
