"""The compose files, read by Compose and run without Docker: see engine.py."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rcagents.deploy.example import repository_files
from tests.deploy.engine import Engine, Image, compose_config, own_service
from tests.deploy.fleet import AWKWARD, outcome_of_deployment, outcome_of_run, write_run
from tests.deploy.hosts import run, tool

REPOSITORY = Path(__file__).parents[2]
USER = 1234  # whoever cloned the repository


def test_the_committed_files_are_what_the_generator_writes():
    for name, text in repository_files().items():
        assert (REPOSITORY / name).read_text() == text, "python -m rcagents.deploy.example files ."
    assert os.listdir(REPOSITORY / "broker") == ["mosquitto.conf"]


def test_no_port_is_published_and_only_the_setup_is_root():
    services = compose_config(REPOSITORY)
    assert len(services) == 13
    assert not any("ports" in service for service in services.values())
    assert services.pop("setup")["network_mode"] == "none"
    assert services["broker"]["restart"].startswith("on-failure")
    for service in services.values():
        assert service["user"] == "10001:10001"
        assert service["healthcheck"]["test"]
    mounts = [volume for service in services.values() for volume in service["volumes"]]
    assert len({mount.split(":")[0] for mount in mounts}) == len(mounts) == 13


@pytest.mark.parametrize(
    ("url", "inside", "has_broker"),
    [
        ("mqtt://127.0.0.1:1999", "mqtt://broker:1999", True),
        ("mqtts://hub.example", "mqtts://hub.example:8883", True),
        ("mqtt://me:secret@localhost", "mqtt://localhost:1883", False),
    ],
)
@pytest.mark.slow
def test_a_deployments_compose_file_finds_its_folders_and_broker(fleet, url, inside, has_broker):
    fleet.deploy(write_run(fleet.folder, AWKWARD), url)
    assert "secret" not in (fleet.root / "docker-compose.yml").read_text()
    services = compose_config(fleet.root)
    assert ("broker" in services) == has_broker
    for number in range(len(AWKWARD)):
        service = services[f"agent-{number}"]
        source, target, _ = service["volumes"][0].split(":")
        assert Path(source) == fleet.bundles[number]
        assert target == f"{service['working_dir']}/{service['command'][1]}"
        assert service["environment"]["RCAGENTS_BROKER"] == inside
        assert (service.get("network_mode") == "host") != has_broker
        assert (Path(service["build"]["context"]) / "Dockerfile").is_file()
        assert re.fullmatch(rf"agent-{number}-[A-Za-z0-9-]+", service["container_name"])
        assert f"agent-{number}" in services["coordinator"]["depends_on"]


def test_the_image_has_our_versions_and_the_users_packages_before_our_code(fleet):
    shutil.copytree(REPOSITORY / "examples/charging", fleet.folder / "cars")
    (fleet.folder / "cars/requirements.txt").write_text("cvxpy\n")
    fleet.deploy(fleet.folder / "cars/run.toml")
    package = fleet.root / "package"
    assert (package / "requirements.txt").read_text() == "cvxpy\n"
    assert f"numpy=={np.__version__}\n" in (package / "versions.txt").read_text()
    before_code = (package / "Dockerfile").read_text().partition("COPY rcagents")[0]
    assert "-r /src/requirements.txt -c /src/versions.txt ||" in before_code


def fresh_clone(folder):
    folder.mkdir()
    for name in (
        "docker-compose.yml",
        "Dockerfile",
        ".dockerignore",
        "pyproject.toml",
        "README.md",
    ):
        shutil.copy(REPOSITORY / name, folder)
    for name in ("broker", "rcagents"):
        shutil.copytree(REPOSITORY / name, folder / name, ignore=lambda *_: ["__pycache__"])
    return folder


def give(folder, user):
    run("chown", "-R", f"{user}:{user}", folder)


def in_image(image, folder, *command):
    view = [*image.root(), "--tmpfs", "/tmp", "--bind", folder, "/work", "--chdir", "/work"]
    return run(tool("bwrap"), *view, *command, env=image.environment)


async def all_end(engine, status=0):
    """Returns what the broker says, which is the last to end."""
    for name, container in engine.containers.items():
        if name != "broker":
            await container.ends(0 if name == "setup" else status)
    last_words = await engine.containers["broker"].ends(0)
    assert "terminating" in last_words
    return last_words


@pytest.mark.timeout(1200)
@pytest.mark.slow
async def test_docker_compose_up_in_a_fresh_clone_and_in_a_deployment(network, fleet, monkeypatch):
    """Both in one test, because building the image takes longer than either."""
    clone = fresh_clone(fleet.folder / "clone")
    give(clone, USER)
    image = Image(fleet.folder / "image").build(clone)
    assert not image.user.startswith("0")
    engine, out = Engine(compose_config(clone), image, network, fleet), clone / "out-compose"

    await engine.up()
    await engine.containers["coordinator"].says(r"round \d+ of 2,000")
    assert await engine.is_healthy("agent-3")
    seen = run(*engine.execute("agent-3", "find", "/work", "-name", "password"))
    assert seen == "/work/out-compose/agents/3/password\n"
    engine.signal("agent-3", signal.SIGKILL, generation=1)
    engine.signal("broker", signal.SIGHUP)
    assert not (out / "agents/3/out/solution.npy").exists()
    last_words = await all_end(engine)
    assert "Reloading config" in last_words
    assert last_words.endswith("open out-compose/coordinator/out/report.html.\n")
    assert sum("2,000 rounds of rc" in it.output for it in engine.containers.values()) == 1
    assert not any("warning" in each.output.lower() for each in engine.containers.values())
    # The image's own numpy may be newer than ours.
    in_image(image, fleet.folder, "rcagents", "demo", "--broker", "memory", "--out", "demo")
    assert outcome_of_deployment(out) == outcome_of_run(fleet.folder / "demo")

    before = (out / "agents/0/out/solution.npy").read_bytes()
    monkeypatch.setenv("RCAGENTS_METHOD", "rlc")
    monkeypatch.setenv("RCAGENTS_ROUNDS", "20")
    engine.services = compose_config(clone)
    await engine.up()
    await all_end(engine)
    assert "20 rounds of rlc" in engine.containers["coordinator"].output
    assert (out / "earlier/1/agents/0/out/solution.npy").read_bytes() == before

    as_user = tool("setpriv"), f"--reuid={USER}", f"--regid={USER}", "--clear-groups"
    in_image(image, clone, *as_user, "cat", "out-compose/coordinator/out/report.html")
    in_image(image, clone, *as_user, "rm", "-r", "out-compose")

    site = write_run(fleet.folder / "site", ("São Paulo", "$x")).parent
    give(site, USER)
    url = "--broker", "mqtts://127.0.0.1"
    in_image(image, site, *as_user, "rcagents", "deploy", "run.toml", *url)
    in_image(image, site, "rcagents", "run", "run.toml", "--broker", "memory")
    engine = Engine(compose_config(site / "out-deploy"), image, network, fleet)
    assert {service["user"] for service in engine.services.values()} == {f"{USER}:{USER}"}
    # Its build context is installed over the first, which spares fetching every dependency again.
    shutil.rmtree(image.layer / "src/rcagents")
    image.build(Path(engine.services["coordinator"]["build"]["context"]))
    await engine.up()
    await all_end(engine)
    assert outcome_of_deployment(site / "out-deploy") == outcome_of_run(site / "out")

    assert "Sao-Paulo" in engine.services["agent-0"]["container_name"]
    (file,) = site.glob("out-deploy/agents/*/data/site1.csv")
    whole, summary = file.read_text(), site / "out-deploy/coordinator/out/summary.json"
    file.write_text(whole + "p,q,several\n")
    await engine.up()
    assert "no new result" in await all_end(engine, status=2)
    assert 'agent "$x" cannot use its files' in engine.containers["coordinator"].output
    assert engine.containers["agent-1"].output.count("site1.csv") == 1
    file.write_text(whole + whole.splitlines(keepends=True)[-1])
    await engine.up()
    await all_end(engine)
    assert json.loads(summary.read_text())["records"] == {"São Paulo": 12, "$x": 13}

    for name in os.environ.keys() & {"HTTPS_PROXY", "ALL_PROXY"}:
        monkeypatch.delenv(name)
    url = "--broker", "mqtts://hub.example", "--out", "apart"
    in_image(image, site, *as_user, "rcagents", "deploy", "run.toml", *url)
    await each_on_its_own_machine(site, image, network, fleet)


async def each_on_its_own_machine(site, image, network, fleet):
    root = site / "apart"
    folders = {"broker": root / "broker", "coordinator": root / "coordinator"}
    folders |= {f"agent-{n}": path for n, path in enumerate(sorted(root.glob("agents/*")))}
    services = {name: own_service(folder)[1] for name, folder in folders.items()}
    # The broker's container stands in for its machine, and so for the port that it publishes.
    assert "8883" in str(services["broker"].pop("ports"))
    services["broker"]["networks"] = {"default": {"aliases": ["hub.example"]}}
    engine = Engine(services, image, network, fleet)
    await engine.up()
    await engine.containers["coordinator"].ends(0)
    assert outcome_of_deployment(root) == outcome_of_run(site / "out")
    (file,) = root.glob("agents/*/data/site1.csv")
    file.write_text(file.read_text() + "r0,c0,1.5\n")
    await engine.start("coordinator")
    await engine.containers["coordinator"].ends(0)
    assert json.loads((root / "coordinator/out/summary.json").read_text())["records"]["$x"] == 13


@pytest.mark.parametrize(("has_ended", "seconds"), [(False, 1800), (True, 3)])
def test_a_broker_without_clients_stops_early_only_once_the_run_has_ended(
    tmp_path, has_ended, seconds
):
    """Its script, on a clock that counts and never waits."""
    script = compose_config(REPOSITORY)["broker"]["command"][-1]
    script = script.replace("/tmp/", f"{tmp_path}/").replace("/results/", f"{tmp_path}/")
    ending = f"echo 0 > {tmp_path}/.exit-status; touch -d tomorrow {tmp_path}/.exit-status\n"
    stand_ins = "sleep() { echo tick; }\nmosquitto() { exec tail -f /dev/null; }\n"
    said = run("sh", "-c", stand_ins + ending * has_ended + script.replace("/proc/net/", "/none/"))
    assert (said.count("tick"), "The run has ended" in said) == (seconds, has_ended)


@pytest.mark.timeout(1200)
@pytest.mark.slow
def test_the_demo_on_a_real_engine(tmp_path):
    def docker(*words, check=True):
        keys = {"cwd": clone, "env": os.environ | {"RCAGENTS_ROUNDS": "50"}, "check": check}
        return subprocess.run(["docker", *words], capture_output=True, text=True, **keys)

    clone = fresh_clone(tmp_path / "clone")
    asked = (["info"], ["compose", "version"])
    if not shutil.which("docker") or any(docker(*it, check=False).returncode for it in asked):
        pytest.skip("no Docker engine answers")
    project = "compose", "--project-name", f"rcagents-test-{os.getpid()}"
    try:
        assert "The run has ended" in docker(*project, "up", "--build").stdout
    finally:
        docker(*project, "down", "--rmi", "local", check=False)
    summary = json.loads((clone / "out-compose/coordinator/out/summary.json").read_text())
    assert summary["rounds"] == 50
