"""What `rcagents deploy` writes, and what a site reads back from it."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from rcagents.core.errors import InputError, RunError
from rcagents.deploy.bundle import Bundle
from rcagents.deploy.serve.agent import run_agent as take_part
from rcagents.deploy.serve.service import BrokerOptions, Service
from rcagents.deploy.serve.workspace import Workspace
from rcagents.deploy.shares import read_share, share_text
from rcagents.jobs.job import fingerprints, load_job
from rcagents.jobs.settings import read_settings
from rcagents.protocol.wire.packing import pack
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.storage.disk import locked, replacing
from tests.deploy.fleet import edit, write_run
from tests.deploy.hosts import run, tool

TABLE = "x,y,target\n" + "".join(f"{n / 7},{n % 3 or ''},{n % 2}\n" for n in range(12))
TRIPLES = "from,to,value\n" + "".join(f"{a},{b},1.{a}{b}\n" for a in range(4) for b in range(a))
FILES = {
    "table.csv": TABLE,
    "sparse.txt": "".join(f"{n % 2} {n % 3 + 1}:0.{n + 1} 5:1\n" for n in range(9)),
    "triples.csv": TRIPLES,
    "held/triples.csv": "from,to,value\n1,0,1.5\n2,0,1.25\n2,1,1\n",
    "high.csv": TRIPLES.replace(",1.", ",9."),
    "own/high.csv": TRIPLES.replace(",1.", ",8."),
    "anchors.csv": "node,x,y\n0,0,0\n1,1,0\n2,0,1\n",
}
RUNS = {
    "dealt, with bounds and a test file": """
        problem = {kind = "completion", radius = 5.0, upper = "high.csv", lower = -inf}
        data = {file = "triples.csv", agents = 3, test = "held/triples.csv", format = "triples"}
        agents = {1 = {upper = "own/high.csv"}, 2 = {upper = 7.0}}""",
    "own files of one name, and an agent without": """
        problem = {kind = "completion", radius = 5.0, symmetric = true}
        data = {test = "held/triples.csv", format = "triples", missing = [-1, "?"]}
        agents = {a = {file = "triples.csv"}, b = {file = "held/triples.csv"}, c = {}}
        method = {name = "rlc", r0 = 0.25, seed = 7, oracle = "exact"}""",
    "regression with gaps": """
        problem = {kind = "regression", radius = 1.0, target = "target"}
        data = {file = "table.csv", agents = 2}""",
    "sparse classification": """
        problem = {kind = "classification", radius = 1.0, negative = [0]}
        data = {file = "sparse.txt", agents = 2}""",
    "localization on its own network": """
        problem = {kind = "localization", anchors = "anchors.csv"}
        data = {file = "triples.csv"}""",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "run.toml"


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("case", RUNS)
def test_a_moved_bundle_gives_its_agent_just_what_run_would(fleet, tmp_path, case):
    run_file = write(tmp_path / "source", FILES | {"run.toml": RUNS[case]})
    job = load_job(read_settings(run_file), run_file)
    expected = [(fingerprints(own), pack(own.test), own.options, own.seed) for own in job.agents]
    fleet.deploy(run_file)
    shutil.rmtree(tmp_path / "source")
    for who, folder in fleet.bundles.items():
        bundle = Bundle.read(folder.rename(tmp_path / f"moved{who}"))
        assert bundle.who == who
        assert bundle.spec().state() == job.spec(fleet.spec.run).state() | {
            "privacy": {"encrypt": True}
        }
        if who != COORDINATOR:
            own = bundle.agent_data()
            assert (fingerprints(own), pack(own.test), own.options, own.seed) == expected[who]


def test_a_bundle_holds_nothing_of_anyone_elses(fleet, tmp_path):
    run_file = write(tmp_path, FILES | {"run.toml": RUNS["dealt, with bounds and a test file"]})
    fleet.deploy(run_file, "mqtts://localhost")
    common = {"compose.yml", "bundle.toml", "password", "ca.crt", "rcagents.service"}
    assert {who: files_in(folder) - common for who, folder in fleet.bundles.items()} == {
        COORDINATOR: set(),
        0: {"data/share.json", "data/high.csv", "data/triples.csv"},
        1: {"data/share.json", "data/high.csv"},
        2: {"data/share.json"},
    }
    assert (fleet.bundles[0] / "data/triples.csv").read_text() == FILES["held/triples.csv"]
    assert (fleet.bundles[1] / "data/high.csv").read_text() == FILES["own/high.csv"]
    assert list(Bundle.read(fleet.bundles[2]).agent_data().records["values"]) == [1.21, 1.32]
    everything = {name: (fleet.root / name).read_bytes() for name in files_in(fleet.root)}
    for folder in fleet.bundles.values():
        secret = folder / "password"
        holders = [name for name, content in everything.items() if secret.read_bytes() in content]
        assert holders == [secret.relative_to(fleet.root).as_posix()]
        assert (secret.stat().st_mode & 0o777, folder.stat().st_mode & 0o777) == (0o600, 0o700)
    keys = [name for name, content in everything.items() if b"BEGIN PRIVATE" in content]
    assert keys == ["broker/server.key"]
    assert (fleet.root / keys[0]).stat().st_mode & 0o777 == 0o600


@given(
    numbers=arrays(np.float64, array_shapes(min_side=0), elements=st.floats(allow_nan=False)),
    indices=arrays(np.int64, array_shapes(min_side=0)),
    labels=st.lists(st.text()),
)
def test_a_share_comes_back_bit_for_bit(tmp_path_factory, numbers, indices, labels):
    records = {"a": numbers, "b": {"at": indices}, "labels": labels, "gap": np.array([np.nan])}
    path = tmp_path_factory.getbasetemp() / "share.json"
    path.write_bytes(share_text(records).encode())
    assert pack(read_share(path)) == pack(records)


def test_a_factory_travels_with_the_modules_it_imports_and_no_data(fleet, tmp_path):
    files = {
        "run.toml": 'problem = {kind = "custom", factory = "mine:make"}\ndata.agents = 2',
        "mine.py": "import numpy, helper\ndef make(name):\n    from tools.deep import x",
        "helper.py": "import mine",
        "tools/deep.py": "from . import other",
        "tools/private.csv": "",
        "unused.py": "",
    }
    fleet.deploy(write(tmp_path / "source", files))
    common = {"compose.yml", "bundle.toml", "password", "rcagents.service"}
    assert files_in(fleet.bundles[1]) - common == {"mine.py", "helper.py", "tools/deep.py"}
    assert files_in(fleet.bundles[COORDINATOR]) == common


def test_deploying_again_keeps_the_earlier_results_and_secrets(fleet):
    run_file = write_run(fleet.folder)
    fleet.deploy(run_file)
    with replacing(fleet.bundles[0] / "out/solution.npy") as file:
        file.write(b"precious")
    edit(fleet.bundles[0] / "bundle.toml", "network", timeout=5.0)
    before = {name: (fleet.root / name).read_bytes() for name in files_in(fleet.root)}
    with locked(fleet.bundles[1] / "out/.lock"), pytest.raises(InputError, match="b is running"):
        fleet.deploy(run_file)
    fleet.deploy(run_file)
    assert {name: (fleet.root / "earlier/1" / name).read_bytes() for name in before} == before
    assert (fleet.bundles[0] / "password").read_bytes() != before["agents/a/password"]


def test_deploy_leaves_other_peoples_files_and_its_own_inputs_alone(fleet):
    write(fleet.root, {"docker-compose.yml": "mine"})
    with pytest.raises(InputError, match="is in the way"):
        fleet.deploy(write_run(fleet.folder))
    (fleet.root / "docker-compose.yml").unlink()
    fleet.deploy(write_run(fleet.folder))
    run_file = fleet.folder / "run.toml"
    edit(run_file, "agents", a={"file": str(fleet.bundles[0] / "data/site0.csv")})
    with pytest.raises(InputError, match="would move the input"):
        fleet.deploy(run_file)


@pytest.mark.parametrize(
    ("url", "bridges", "words"),
    [
        ("memory", [], "must be written as mqtt://"),
        ("mqtt://0.0.0.0", [], "no machine can connect"),
        ("mqtt://two words", [], "not a host name"),
        ("mqtt://:secret@localhost", [], "no user name"),
        ("mqtt://a%3Ab:secret@localhost", [], "user name"),
        ("mqtt://localhost", ["a"], "NAME=URL"),
        ("mqtt://localhost", ["z=mqtt://localhost:2"], 'no agent "z"'),
        ("mqtt://localhost", ["a=mqtts://localhost:2"], "must both be"),
        ("mqtt://localhost", ["a=mqtt://localhost"], "names the main broker"),
        ("mqtt://me:secret@localhost", ["a=mqtt://localhost:2"], "own accounts"),
    ],
)
def test_a_bad_broker_is_refused_before_anything_is_written(fleet, url, bridges, words):
    with pytest.raises(InputError, match=words) as refusal:
        fleet.deploy(write_run(fleet.folder), url, bridges)
    assert "secret" not in str(refusal.value)
    assert not fleet.root.exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", "later release"),
        ("rounds =", "ronds =", 'did you mean "rounds"'),
        ("url =", "uri =", r'\[broker\]: unknown key "uri"; did you mean "url"'),
        ('agent = "a"', 'agent = "z"', "not among the agents"),
        ("[1, 2]]", "[1, 9]]", "do not connect"),
        ('id = "', 'id = "#', r"\[run\]: id"),
        ('file = "password"', 'file = "lost"', "password in .*lost cannot be read"),
    ],
)
def test_a_mistake_in_a_bundle_is_named(fleet, old, new, words):
    fleet.deploy(write_run(fleet.folder))
    path = fleet.bundles[0] / "bundle.toml"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        Bundle.read(fleet.bundles[0]).broker()


def test_the_environment_comes_before_the_bundle(fleet, monkeypatch):
    fleet.deploy(write_run(fleet.folder))
    (fleet.bundles[0] / "password").unlink()
    monkeypatch.setenv("RCAGENTS_PASSWORD", "from outside")
    broker = Bundle.read(fleet.bundles[0]).broker("mqtt://localhost:7")
    assert (broker.port, broker.password) == (7, "from outside")
    assert broker.username == f"{fleet.spec.run}-agent-0"


def test_state_of_another_deployment_or_other_data_is_not_resumed(fleet):
    def run_agent():
        bundle = Bundle.read(fleet.bundles[0])
        with Workspace.of(bundle) as workspace:
            return take_part(Service(bundle, workspace, BrokerOptions()))

    fleet.deploy(write_run(fleet.folder))
    edit(fleet.bundles[0] / "bundle.toml", "network", timeout=0.1)
    with pytest.raises(RunError, match="no connection to the broker"):
        run_agent()
    (fleet.bundles[0] / "out/state/1.checkpoint").touch()
    with (fleet.bundles[0] / "data/site0.csv").open("a") as file:
        file.write("r1,c1,5\n")
    with pytest.raises(InputError, match='the data of agent "a" changed'):
        run_agent()
    edit(fleet.bundles[0] / "bundle.toml", "run", id="another")
    with pytest.raises(InputError, match="belongs to an earlier deployment"):
        run_agent()


def test_systemd_accepts_the_units(fleet):
    fleet.deploy(write_run(fleet.folder))
    for folder in ("broker", "coordinator", "agents/a"):
        unit = fleet.root / folder / "rcagents.service"
        verify = tool("systemd-analyze"), "verify", "--recursive-errors=no", unit
        assert str(unit) not in run("sh", "-c", '"$@" 2>&1', "sh", *verify)


def test_the_package_needs_what_the_project_needs(fleet):
    fleet.deploy(write_run(fleet.folder))
    ours, its = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (Path(__file__).parents[2], fleet.root / "package")
    )
    assert sorted(its["dependencies"]) == sorted(ours["dependencies"])
    assert its["scripts"] == ours["scripts"]
