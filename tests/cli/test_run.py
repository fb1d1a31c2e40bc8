"""`rcagents run` and `demo`, as real processes."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rcagents.protocol.wire import messages as m
from tests.cli.runs import IN_CLEAR, PROBLEM, bits, decoded, summary_of, write_run
from tests.processes import free_port, rcagents, start

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", ["rc", "rlc-block"])
def test_results_are_the_same_bits_on_any_transport_window_and_workers(tmp_path, mosquitto, method):
    ways = [
        (10, ["--broker", "memory"]),
        (1, []),
        (7, ["--workers", 2]),
        (500, ["--broker", mosquitto.url]),
        (3, ["--broker", mosquitto.url, "--workers", 4]),
    ]
    results = []
    for number, (window, options) in enumerate(ways):
        run_file = write_run(tmp_path, more=f"[network]\nwindow = {window}")
        out = tmp_path / str(number)
        rcagents("run", run_file, "--out", out, "--method", method, "--rounds", 120, *options)
        results.append(bits(out))
    assert all(result == results[0] for result in results)


def test_the_demo_leaves_the_contracts_files_and_a_run_file_that_repeats_it(tmp_path):
    done = rcagents("demo", "--seed", 3, "--rounds", 200, cwd=tmp_path)
    out = tmp_path / "out"
    summary, solution = summary_of(out), np.load(out / "solution.npy")
    assert (summary["method"], summary["rounds"]) == ("rc", 200)
    assert summary["agents"] == list("0123456789")
    assert f"RMSE {summary['test_rmse']:.4g}" in done.stdout and "off the truth" in done.stdout
    assert summary["lower_bound"] < summary["objective"] and summary["bytes_sent"] > 0
    iterates = [np.load(out / "agents" / name / "iterate.npy") for name in summary["agents"]]
    np.testing.assert_allclose(solution, np.mean(iterates, axis=0), atol=1e-14)
    assert json.loads((out / "labels.json").read_text())["rows"] == summary["agents"]
    rows = list(csv.DictReader((out / "metrics.csv").read_text().splitlines()))
    assert [int(row["round"]) for row in rows] == [*range(10, 201, 10)]
    assert (out / "report.html").stat().st_size

    apart = [np.sum((iterates[int(a)] - iterates[int(b)]) ** 2) for a, b in summary["edges"]]
    size = np.mean([np.sum(x**2) for x in iterates])
    assert summary["consensus_error"] == pytest.approx(np.sqrt(np.mean(apart) / size))
    outside = solution - np.clip(solution, 0, 3 * (1 - np.eye(10)))
    assert summary["violation"] == pytest.approx(np.linalg.norm(outside) / np.linalg.norm(solution))

    again = tmp_path / "again"
    rcagents("run", out / "run.toml", "--out", again, "--rounds", 200, "--broker", "memory")
    assert bits(again) == bits(out)


async def test_the_coordinator_gets_only_scalars_and_a_round_of_128_by_128_is_under_2_kb(
    tmp_path, mosquitto
):
    run_file = write_run(tmp_path, size=128, known=0.1, more=IN_CLEAR)
    options = ["--broker", mosquitto.url, "--method", "rc", "--rounds", 30, "--workers", 1]
    reports, rounds, byes = [], [], 0
    async with mosquitto.listening() as listener:
        process = await start("run", run_file, "--out", tmp_path / "out", *options)
        async for message in listener.messages:
            if "/report/" in message.topic.value:
                reports.append(message)
                byes += isinstance(decoded(message), m.Bye)
            elif "/round/" in message.topic.value:
                rounds.append(len(message.payload))
            if byes:
                break
        await process.communicate()
    assert process.returncode == 0
    assert len(rounds) >= 4 * 30 and 1024 < max(rounds) < 2000
    assert len(reports) > 4 * 3
    for message in reports:
        assert b"town" not in message.payload and len(message.payload) < 600
        for name, value in decoded(message):
            parts = value.values() if isinstance(value, dict) else [value]
            is_a_list_of_ids = name in ("checkpoints", "beside")
            assert is_a_list_of_ids or all(isinstance(v, int | float | str | bytes) for v in parts)


async def test_two_runs_share_a_broker(tmp_path, mosquitto):
    options = [write_run(tmp_path), "--rounds", 300, "--tolerance", 0, "--broker", mosquitto.url]
    processes = [await start("run", *options, "--out", tmp_path / name) for name in "ab"]
    for process in processes:
        await process.communicate()
    assert bits(tmp_path / "a") == bits(tmp_path / "b")
    assert summary_of(tmp_path / "a")["faults"].keys() <= {"duplicates"}


def test_one_agent_alone_and_an_agent_without_records_find_the_same_optimum(tmp_path):
    problem = PROBLEM.replace("40.0", "5.0")
    options = ["--broker", "memory", "--tolerance", 1e-6]
    rcagents("run", write_run(tmp_path, agents=1, problem=problem), *options, cwd=tmp_path)
    (tmp_path / "none.csv").write_text("from,to,distance\n")
    agents = '[agents."a/b"]\nfile = "known.csv"\n[agents.".."]\nfile = "none.csv"\n[agents.idle]'
    (tmp_path / "three.toml").write_text(f"[problem]\n{problem}\n{agents}")
    rcagents("run", "three.toml", "--out", "three", *options, cwd=tmp_path)
    alone, three = summary_of(tmp_path / "out"), summary_of(tmp_path / "three")
    assert alone["status"] == three["status"] == "converged"
    assert alone["objective"] == pytest.approx(three["objective"], abs=1e-4)
    assert len(bits(tmp_path / "three")) == len(bits(tmp_path / "out")) + 2


def test_a_missed_tolerance_is_a_warning_that_says_what_to_try(tmp_path):
    done = rcagents("run", write_run(tmp_path), "--rounds", 5, "--broker", "memory", cwd=tmp_path)
    assert summary_of(tmp_path / "out")["status"] == "round_limit"
    assert re.search(r"warning: .*the gap is .*--resume --rounds", done.stderr)


def test_an_unreachable_broker_is_exit_3_with_its_address_and_no_password(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    url = f"mqtt://me:secret@{address}"
    done = rcagents("run", write_run(tmp_path), "--broker", url, status=3, cwd=tmp_path)
    assert address in done.stderr
    assert "secret" not in done.stderr and "Traceback" not in done.stderr


def test_a_new_run_moves_the_earlier_one_aside(tmp_path):
    command = ["run", write_run(tmp_path), "--broker", "memory", "--out", tmp_path]
    rcagents(*command, "--rounds", 10)
    first = bits(tmp_path)
    assert "moved the earlier run" in rcagents(*command, "--rounds", 20).stderr
    assert bits(tmp_path / "earlier" / "1") == first != bits(tmp_path)


def test_a_users_own_files_are_never_in_danger(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "mine.py").touch()
    done = rcagents("run", write_run(tmp_path), "--out", tmp_path, status=2)
    assert "agents is in the way" in done.stderr


def test_a_wheel_and_an_install_from_git_each_run_the_demo(tmp_path):
    checkout = Path(__file__).parents[2]
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, checkout], check=True)
    sources = [*tmp_path.glob("*.whl")]
    if (checkout / ".git").exists():
        sources.append(f"git+{checkout.as_uri()}")
    home = tmp_path / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)
    pip += ["--python", home / "bin" / "python"]
    for number, source in enumerate(sources):
        subprocess.run([*pip, "install", "--no-compile", source], check=True)
        demo = [home / "bin" / "rcagents", "demo", "--rounds", "20", "--out", f"out{number}"]
        subprocess.run(demo, cwd=home, check=True)
        assert summary_of(home / f"out{number}")["rounds"] == 20
        subprocess.run([*pip, "uninstall", "--yes", "rcagents"], check=True)
