"""A script written against a release keeps working. Add to these lists; never take away."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

from tests.release.test_stored import SAMPLES as EVERY_SAMPLE

SAMPLES = Path(__file__).parents[1] / "stored" / "0.1.0"
RUNNING = "--out --broker --method --rounds --tolerance --workers --resume --faults"
COMMANDS = {
    "": "--version -h --help",
    "demo": f"--seed {RUNNING}",
    "run": f"RUN.toml {RUNNING}",
    "compare": "RUN.toml --out --rounds",
    "tune": "RUN.toml --out --broker --workers",
    "predict": "DIR INPUT",
    "report": "DIR",
    "deploy": "RUN.toml --broker --out --bridge",
    "agent": "BUNDLE --broker --logs --health-file",
    "coordinator": "BUNDLE --broker --logs --health-file",
    "broker": "--port --host --logs",
}
METRICS = "round,seconds,objective,consensus_error,violation,lower_bound,bytes_sent"
SHARED = """
[graph]
kind = "{graph}"
[method]
name = "rlc"
rounds = 2
tolerance = 0.0
r0 = 1.0
oracle = "exact"
kappa = 2.0
seed = 3
[network]
window = 1
period = 0.0
timeout = 30.0
on_loss = "drop"
packet_limit = 2000
"""
LINEAR = 'radius = 1.0\ntarget = "y"\nstandardize = false\nintercept = false\n'
DEALT = '[data]\nfile = "data.csv"\nagents = 2\n'
# With the samples' own run files, these use every key.
RUN_FILES = [
    (
        "completion",
        'radius = 40.0\nsymmetric = false\nlower = -9.0\nupper = 9.0\ncenter = "mean"\n'
        f'{DEALT}format = "triples"\nmissing = [-1.0, "?"]\ncolumns = ["user", 2, "rating"]\n'
        'header = true\nseparator = ","\ndecimal = "."\nencoding = "utf-8"\n'
        "[agents.1]\nlower = -8.0\nupper = 8.0\n" + SHARED.format(graph="ring"),
    ),
    (
        "localization",
        'dimensions = 2\nanchors = "anchors.csv"\nradius = 900.0\n'
        f"{DEALT}{SHARED.format(graph='path')}",
    ),
    ("classification", f'{LINEAR}negative = ["no"]\n{DEALT}{SHARED.format(graph="star")}'),
    (
        "regression",
        f'{LINEAR}[agents.a]\nfile = "north.csv"\n[agents.b]\n{SHARED.format(graph="complete")}',
    ),
    ("custom", f'factory = "mine:build"\n[data]\nagents = 4\n{SHARED.format(graph="grid")}'),
]


def header(path):
    with path.open(newline="") as file:
        return next(csv.reader(file))


def fields(value, prefix=""):
    """Every key of a JSON object, and of those inside it."""
    if isinstance(value, list):
        return fields(value[0], prefix) if value else set()
    inner = value.items() if isinstance(value, dict) else ()
    return {path for key, it in inner for path in {prefix + key, *fields(it, f"{prefix}{key}.")}}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_keeps_its_arguments_and_flags(shell, command):
    words = set(re.findall(r"[\w.-]+", shell(*command.split(), "--help").stdout))
    assert set(COMMANDS[command].split()) <= words


@pytest.mark.parametrize(("kind", "keys"), RUN_FILES, ids=[kind for kind, _ in RUN_FILES])
@pytest.mark.slow
def test_every_key_of_the_run_file_is_still_taken(shell, tmp_path, kind, keys):
    shutil.copytree(SAMPLES / kind, tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.toml").write_text(f'version = 1\n[problem]\nkind = "{kind}"\n{keys}')
    shell("run", "run.toml", "--broker", "memory")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["method"], summary["rounds"], summary["r0"]) == ("rlc", 2, 1.0)
    assert summary["settings"]["network"]["on_loss"] == "drop"


@pytest.mark.slow
def test_a_matrix_in_a_sheet_and_a_graph_file_are_still_taken(shell, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in ([0, 1, 2], [1, 0, None], [2, None, 0]):
        (book["known"] if "known" in book else book.create_sheet("known")).append(row)
    book.save(tmp_path / "data.xlsx")
    (tmp_path / "graph.txt").write_text("a b\nb c\n")
    (tmp_path / "run.toml").write_text(
        '[problem]\nkind = "completion"\nradius = 9.0\nsymmetric = true\ndiagonal = 0.0\n'
        'center = "none"\n[data]\nfile = "data.xlsx"\nformat = "matrix"\nsheet = "known"\n'
        '[graph]\nfile = "graph.txt"\n'
    )
    options = ["--method", "rc", "--rounds", 3, "--tolerance", 0, "--workers", 1, "--resume"]
    shell("run", "run.toml", "--broker", "memory", "--faults", "drop=0.1,seed=1", *options)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["edges"] == [["a", "b"], ["b", "c"]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVERY_SAMPLE)
def test_a_run_writes_every_file_column_and_field_that_the_release_wrote(shell, tmp_path, kind):
    shutil.copytree(SAMPLES.parent / kind, tmp_path, dirs_exist_ok=True)
    shell("run", "run.toml", "--broker", "memory")
    old, new = tmp_path / "finished", tmp_path / "out"
    for path in old.rglob("*.*"):
        name = path.relative_to(old)
        assert name.parts[0] == "state" or name.name.startswith(".") or (new / name).is_file()
        if path.suffix == ".csv":
            assert header(new / name)[: len(header(path))] == header(path)
        elif path.suffix == ".json":
            # What is inside these is the kind's own, and was never promised.
            inner = ("model.", "stages.terms.", "stages.scores.", "faults.", "recoveries.")
            released = {
                it for it in fields(json.loads(path.read_text())) if not it.startswith(inner)
            }
            assert released <= fields(json.loads((new / name).read_text()))
    assert (new / "report.html").is_file() and (new / "state").is_dir()
    if not kind.endswith("custom"):
        columns = shell("predict", "out", "ask.csv").stdout.splitlines()[0].split(",")
        assert columns == header(tmp_path / "predicted.csv")


@pytest.mark.slow
def test_demo_compare_tune_and_deploy_keep_their_folders_files_and_columns(shell, tmp_path):
    shutil.copytree(SAMPLES / "regression", tmp_path, dirs_exist_ok=True)
    shell("demo", "--seed", 1, "--rounds", 2, "--broker", "memory")
    shell("compare", "run.toml", "--rounds", 5)
    shell("tune", "run.toml", "--broker", "memory")
    shell("deploy", "run.toml", "--broker", "mqtts://localhost", "--bridge", "south=mqtts://[::1]")
    bundle = "bundle.toml password ca.crt rcagents.service"
    written = {
        "out": "run.toml data/truth.csv summary.json",
        "out-compare": "compare.html compare.png compare.csv",
        "out-tune": "run.toml tuning.csv tune.html summary.json",
        "out-deploy": "docker-compose.yml deployment.txt package/pyproject.toml broker-2/acl",
        "out-deploy/agents/north": f"{bundle} data/north.csv",
        "out-deploy/coordinator": bundle,
        "out-deploy/broker": "mosquitto.conf compose.conf passwords acl server.crt server.key",
    }
    paths = [
        tmp_path / folder / name for folder, names in written.items() for name in names.split()
    ]
    assert [path for path in paths if not path.is_file()] == []
    compared = {"method", *METRICS.split(","), "objective_error"}
    assert compared <= set(header(tmp_path / "out-compare" / "compare.csv"))
    tuned = ["radius", "held_out_loss", "objective", "within_bounds", "rounds"]
    assert header(tmp_path / "out-tune" / "tuning.csv")[:5] == tuned


def test_bad_input_and_a_failed_run_keep_their_exit_statuses(shell, tmp_path):
    shutil.copytree(SAMPLES / "custom", tmp_path, dirs_exist_ok=True)
    assert "absent.toml" in shell("run", "absent.toml", "--broker", "memory", status=2).stderr
    with (tmp_path / "run.toml").open("a") as file:
        file.write("[network]\ntimeout = 0.2\n")
    shell("run", "run.toml", "--broker", "memory", "--faults", "lose=1@2", status=3)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["status"], summary["objective"]) == ("failed", None) and summary["reason"]
