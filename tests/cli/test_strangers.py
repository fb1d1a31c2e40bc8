"""No command changes or moves a file that it did not write."""

import os
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

from rcagents.cli.commands import app
from rcagents.core.errors import InputError, RunError
from rcagents.deploy.build import package
from tests.deploy.fleet import edit

RELEASED = Path(__file__).parents[1] / "stored" / "0.1.0"
KINDS = ["completion", "localization", "regression", "classification", "custom"]
THEIRS = b'{"version": 1, "mine": "a year of work"}\n'
QUICK = "--broker memory --rounds 2"
DEPLOY = "deploy run.toml --broker mqtts://localhost --bridge south=mqtts://[::1] --out out"

COMMANDS = get_command(app)

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_the_tests_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # For speed, one file stands for all of the package's source, and no write waits for the disk.
    monkeypatch.setattr(package, "package_tree", lambda _: {"rcagents/api.py": "", "README.md": ""})
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def take(kind):
    shutil.copytree(RELEASED / kind, ".", dirs_exist_ok=True)


def command(line):
    COMMANDS.main(line.split(), standalone_mode=False)


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.name != ".lock"}


def paths_in(folder):
    """Every file and folder, but those of only one numbered agent, as they are all alike."""
    paths = sorted(path.relative_to(folder) for path in Path(folder).rglob("*"))
    return [path for path in paths if not {*"123456789"} & {*path.parts}]


def is_refused_or_spares(line, path, used=None):
    """Put a stranger's file at out/`path`, in an empty folder or in a copy of a used one."""
    shutil.rmtree("out", ignore_errors=True)
    if used:
        shutil.copytree(used, "out")
    target = "out" / path
    if target.is_dir():
        shutil.rmtree(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(THEIRS)
    before, refused = contents("out"), False
    try:
        command(line)
    except InputError as error:
        assert contents("out").items() >= before.items(), (line, path, error)
        added = contents("out").keys() - before
        assert all(new.suffix == ".run" or new.name == "status" for new in added), (line, path)
        refused = True
    except RunError:
        assert line.startswith(("agent", "coordinator"))  # they have no broker here
    assert target.read_bytes() == THEIRS, (line, path)
    return refused


def is_harmless(path):
    """A lock is only held, never written, and a checkpoint that is not ours is passed over."""
    return path.name == ".lock" or path.suffix in (".checkpoint", ".run")


@pytest.mark.parametrize(
    ("kind", "line", "resumes"),
    [
        *((kind, f"run run.toml {QUICK} --out out", kind == "regression") for kind in KINDS[:3]),
        ("custom", f"demo {QUICK} --out out", False),
        ("regression", "tune run.toml --broker memory --out out", False),
        ("custom", "compare run.toml --rounds 2 --out out", False),
        ("regression", DEPLOY, False),
    ],
)
def test_a_strangers_file_at_any_path_stops_the_command_before_any_work(kind, line, resumes):
    take(kind)
    command(line)
    Path("out").rename("used")
    for path in paths_in("used"):
        if is_harmless(path):
            if resumes:
                is_refused_or_spares(f"{line} --resume", path, "used")
            continue
        assert is_refused_or_spares(line, path), path
        for again in [line, f"{line} --resume"][: 1 + resumes]:
            assert is_refused_or_spares(again, path, "used"), (again, path)


def test_an_update_and_a_report_spare_a_strangers_file_at_any_path():
    take("regression")
    command(DEPLOY)
    Path("out").rename("used")
    edit(Path("run.toml"), "problem", radius=1.0)
    edit(Path("run.toml"), "agents", west={"file": "south.csv"})
    shutil.copytree("used", "out")
    command("deploy run.toml --update --out out")
    for path in paths_in("out"):
        if path.parts[0] != "earlier" or len(path.parts) == 1:
            is_refused_or_spares("deploy run.toml --update --out out", path, "used")
    assert is_refused_or_spares("report out", Path("report.html"), "finished")


def test_a_strangers_file_in_a_bundles_out_stops_its_service(shell, mosquitto, monkeypatch):
    take("regression")
    monkeypatch.setenv("RCAGENTS_PASSWORD", "any: the test's broker is open")
    roles = {"coordinator": "coordinator", "agents/north": "agent", "agents/south": "agent"}
    url = mosquitto.url
    for started in [shell.start(it, f"bundles/{at}", "--broker", url) for at, it in roles.items()]:
        started.ends()
    for bundle in (Path("bundles/coordinator"), Path("bundles/agents/north")):
        edit(bundle / "bundle.toml", "network", timeout=0.05)
        line = f"{'agent' if 'agents' in bundle.parts else 'coordinator'} out --broker {url}"
        for path in ("out" / inner for inner in paths_in(bundle / "out")):
            assert is_refused_or_spares(line, path, bundle) or is_harmless(path), (line, path)


@pytest.mark.parametrize("name", ["run.toml", "data/mine.csv"])
def test_the_demo_refuses_what_was_put_into_a_used_folder(name):
    take("regression")
    assert is_refused_or_spares(f"demo {QUICK} --out out", Path(name), "finished")


@pytest.mark.parametrize("name", ["state/notes.txt", "state/ledger", "labels.json", "solution.npy"])
def test_resume_does_not_take_a_users_folder_for_a_run(name):
    take("regression")
    assert is_refused_or_spares(f"run run.toml {QUICK} --out out --resume", Path(name))


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_run_moves_all_of_a_released_run_and_leaves_the_users_notes(kind):
    take(kind)
    released = contents("finished")
    notes = [Path("finished", name) for name in ("notes.txt", "agents/.hidden", "state/0/notes")]
    for note in notes:
        note.write_bytes(THEIRS)
    command(f"run run.toml {QUICK} --out finished")
    assert contents("finished/earlier/1") == released
    assert [note.read_bytes() for note in notes] == [THEIRS] * 3


@pytest.mark.parametrize("name", ["summary.json", "labels.json", "solution.npy", "state/ledger"])
def test_a_strangers_file_in_a_released_folder_is_known_for_one(name):
    take("regression")
    assert is_refused_or_spares(f"run run.toml {QUICK} --out out --resume", Path(name), "stopped")


def test_a_link_is_never_written_through_or_replaced():
    take("regression")
    Path("out").mkdir()
    Path("out/solution.npy").symlink_to("../nowhere")
    with pytest.raises(InputError, match=r"solution\.npy is in the way"):
        command(f"run run.toml {QUICK} --out out")
    assert Path("out/solution.npy").is_symlink() and not Path("nowhere").exists()
