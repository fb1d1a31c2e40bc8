import base64
import io
import json
import shutil
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from PIL import Image

from rcagents.core.errors import InputError
from rcagents.problems.radius_search import Trial
from rcagents.protocol.summary import brief
from rcagents.report import write_report, write_tuning
from rcagents.results.files import AGENT_SUMMARY, read_metrics, read_summary
from rcagents.results.outcome import headline
from tests.processes import rcagents
from tests.report.runs import FORMULA, IMAGE, KINDS, LABELS, SCRIPT, edit, look


def each(browser, selector, value="node.textContent"):
    nodes = f"[...document.querySelectorAll({json.dumps(selector)})]"
    return browser.evaluate(f"{nodes}.map(node => {value})")


def timings(names, slow=None):
    spent = {"compute_seconds": 1.0, "wait_seconds": 5.0, "bytes_sent": 1e4}
    return {name: spent | ({"compute_seconds": 6.0} if name == slow else {}) for name in names}


@pytest.mark.slow
def test_the_browser_notices_errors_and_requests(browser, tmp_path):
    page = tmp_path / "bad.html"
    page.write_text('<img src="absent.png"><svg><circle r="nan"/></svg>')
    console, requests = browser.open(page, 400)
    assert "nan" in str(console)
    assert requests == [(tmp_path / "absent.png").as_uri()]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_run_writes_a_page_that_opens_with_the_answer_and_keeps_labels_as_text(
    browser, finished, kind
):
    text = look(browser, finished[kind] / "report.html")
    ending = headline(read_summary(finished[kind]), with_scores=False)
    (title,) = each(browser, "h1")
    assert ending in text and (title == ending or title.startswith("Result: "))
    assert title != ending or kind not in ("regression", "localization")
    sections = each(browser, "section[id]", "node.id")
    assert ("sites" in sections) == (kind != "custom")
    always = [it for it in sections if it not in ("sites", "convergence")]
    assert always == ["answer", "agents", "faults", "settings"]
    rows = read_metrics(finished[kind])
    assert ("convergence" in sections) == (len(rows) > 2)
    assert all(label in text for label in (SCRIPT, IMAGE, FORMULA))


@pytest.mark.slow
def test_a_warning_about_the_data_stands_out_though_the_run_converged(browser, tmp_path):
    (tmp_path / "clicks.csv").write_text("user,item,rating\na,x,1\nb,x,1\nb,y,1\n")
    keys = '[problem]\nkind = "completion"\nradius = 9.0\n[data]\nfile = "clicks.csv"\nagents = 1'
    (tmp_path / "run.toml").write_text(keys)
    rcagents("run", "run.toml", "--out", "out", cwd=tmp_path)
    look(browser, tmp_path / "out" / "report.html")
    assert each(browser, "h1.doubtful")[0].startswith("Converged")
    (warning,) = each(browser, ".warning")
    assert "all values are equal" in warning


def test_the_page_is_a_function_of_the_folder(results):
    page = results("completion") / "report.html"
    written = page.read_bytes()
    page.unlink()
    assert write_report(page.parent).read_bytes() == written


def test_the_known_entries_are_those_of_all_agents(browser, finished):
    folder = finished["completion"]
    look(browser, folder / "report.html")
    known, completed = (
        np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGBA"))
        for url in each(browser, "img", "node.src")
    )
    labels = json.loads((folder / "labels.json").read_bytes())
    rows, columns = ([LABELS.index(name) for name in labels[axis]] for axis in ("rows", "columns"))
    np.testing.assert_array_equal(known[..., 3] > 0, np.add.outer(rows, columns) % 3 > 0)
    assert completed[..., 3].all()
    assert completed[..., 1].argmax() == np.outer(rows, columns).argmax()


def test_the_map_is_to_scale_and_marks_anchors_and_suspects(browser, finished):
    folder = finished["localization"]
    look(browser, folder / "report.html")
    view = "#answer figure:first-child"
    assert sorted(each(browser, f"{view} .special title")) == sorted(LABELS[2:6])
    assert len(each(browser, f"{view} .marked")) == 1
    assert each(browser, "#answer td.name") == [SCRIPT, IMAGE]
    centre = "[node.cx.baseVal.value, -node.cy.baseVal.value]"
    drawn = np.array(each(browser, f"{view} circle", centre))
    nodes = json.loads((folder / "labels.json").read_bytes())["rows"]
    positions = np.array(json.loads((folder / "model.json").read_bytes())["model"]["positions"])
    true = positions[[nodes.index(name) for name in each(browser, f"{view} g title")], :2]
    drawn, true = drawn - drawn.mean(axis=0), true - true.mean(axis=0)
    np.testing.assert_allclose(drawn / drawn.std(), true / true.std(), atol=0.01)


def test_coefficients_are_ranked_by_effect_and_not_by_their_units(browser, finished):
    look(browser, finished["regression"] / "report.html")
    names = each(browser, "#answer td.name")
    assert names[:2] == [IMAGE, SCRIPT] and names[-1] == "(intercept)"
    shown = float(each(browser, "#answer td:nth-child(2)")[0])
    assert shown == pytest.approx(np.load(finished["regression"] / "solution.npy")[1], rel=1e-4)


def test_the_coordinators_page_has_all_but_the_solution(browser, results):
    folder = results("completion")
    for name in ("model.json", "labels.json", "solution.npy"):
        (folder / name).unlink()
    assert "The solution stays with the agents" in look(browser, write_report(folder))
    assert each(browser, "section[id]", "node.id") == [
        *("sites", "convergence", "agents", "faults", "settings")
    ]


def test_a_deployed_agents_page_has_the_solution_and_its_own_entries(browser, results):
    folder = results("completion")
    summary = read_summary(folder)
    own = brief(summary) | {key: summary[key] for key in ("agents", "edges", "settings")}
    (folder / AGENT_SUMMARY).write_text(json.dumps(own | {"name": SCRIPT}))
    shutil.move(next(folder.glob("agents/*/own.npz")), folder)
    shutil.rmtree(folder / "agents")
    for name in ("summary.json", "metrics.csv"):
        (folder / name).unlink()
    assert "Known to this agent" in look(browser, write_report(folder))
    assert each(browser, "#agents .special title") == [SCRIPT]


@pytest.mark.parametrize("status", ["failed", "interrupted"])
@pytest.mark.parametrize("rows", [0, 1, 4])
@pytest.mark.slow
def test_a_run_that_ended_early_shows_why_and_no_stale_solution(browser, results, status, rows):
    folder = results("regression")
    unknown = dict.fromkeys(["objective", "start_objective", "lower_bound", "gap", "violation"])
    edit(folder / "summary.json", status=status, reason=f"lost {SCRIPT}", r0=None, **unknown)
    lines = (folder / "metrics.csv").read_text().splitlines()[:1]
    values = ["0.0,0.0", "-5.0,0.1", "-6.0,0.2", "inf,nan"][:rows]
    lines += [f"{k}0,0.{k},{pair},0.0,,{k}0" for k, pair in enumerate(values, 1)]
    (folder / "metrics.csv").write_text("\n".join(lines))
    text = look(browser, write_report(folder))
    assert each(browser, "h1")[0].startswith(status.capitalize())
    assert (f"lost {SCRIPT}" in text) == (status == "failed")
    assert "Coefficients" not in text
    assert bool(each(browser, "#convergence")) == (rows > 2)


def test_among_300_agents_the_slow_one_and_the_lost_one_stand_out(browser, results):
    folder = results("regression")
    graph = nx.relabel_nodes(nx.grid_2d_graph(15, 20), lambda node: "site {}-{}".format(*node))
    edit(
        folder / "summary.json",
        agents=list(graph),
        edges=list(graph.edges),
        timings=timings(graph, slow="site 7-7"),
        missing_agents=["site 0-3"],
        seconds=7.0,
        faults={"duplicates": 1234},
        recoveries={"rollbacks": 2},
    )
    text = look(browser, write_report(folder))
    assert "“site 7-7” is the slowest" in text and "Repeated messages ignored\t1,234" in text
    assert sorted(each(browser, "#agents text")) == ["site 0-3", "site 7-7"]
    assert each(browser, "#agents td.name")[0] == "site 7-7"
    assert len(each(browser, "#agents circle")) == 300


def test_no_agent_is_called_slow_when_all_are_alike(results):
    folder = results("regression")
    edit(folder / "summary.json", timings=timings(LABELS[:3]))
    assert "None stands out as slow" in write_report(folder).read_text()


@pytest.mark.parametrize("used", [0, 4000])
@pytest.mark.slow
def test_thousands_of_features_and_rounds_make_a_small_page(browser, results, used):
    folder = results("classification")
    np.save(folder / "solution.npy", np.where(np.arange(5000) < used, np.arange(1.0, 5001), 0.0))
    edit(folder / "labels.json", features=[f"word{n}" for n in range(5000)])
    edit(folder / "model.json", model={"deviations": [1.0] * 5000, "intercept": 0.5})
    header = (folder / "metrics.csv").read_text().splitlines()[0]
    rows = (f"{n},{n},{1 / n},{(2 + n % 7) / n},0.0,,{n}" for n in range(1, 20_000))
    (folder / "metrics.csv").write_text("\n".join([header, *rows]))
    page = write_report(folder)
    assert f"uses {used:,} of 5,000 features" in look(browser, page)
    assert each(browser, "#answer td.name")[0] == ("word3999" if used else "(intercept)")
    assert page.stat().st_size < 60_000


def test_a_folder_that_is_not_a_runs_is_refused(results, tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        write_report(tmp_path / "absent")
    folder = results("regression")
    (folder / "summary.json").write_text('{"version": 1}')
    with pytest.raises(InputError, match="incomplete"):
        write_report(folder)
    edit(folder / "summary.json", version=99)
    with pytest.raises(InputError, match="later release"):
        write_report(folder)


def test_a_page_needs_no_plotting_or_graph_library(results):
    code = (
        "import sys, pathlib; from rcagents.report import write_report\n"
        "for folder in sys.argv[1:]: write_report(pathlib.Path(folder))\n"
        "assert not {'matplotlib', 'networkx', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, *map(results, KINDS)], check=True)


@pytest.mark.parametrize("tried", [1, 4])
def test_the_tuning_page_marks_the_chosen_radius(browser, tmp_path, tried):
    curve = [
        Trial(50.0, 0.1, 9.0, False, 100),
        Trial(100.0, 0.8, 5.0, True, 100),
        Trial(200.0, 0.6, 2.0, True, 100),
        Trial(400.0, 0.7, 1.0, True, 100),
    ]
    text = look(browser, write_tuning(tmp_path, curve if tried > 1 else curve[2:3]))
    assert "Chose the radius 200," in text
    centres = each(browser, ".plot circle", "[node.getAttribute('cx'), node.getAttribute('cy')]")
    assert centres[-1] == centres[tried // 2] and len(centres) == tried + 1
