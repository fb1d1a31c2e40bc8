"""The generated broker lets each participant do its part and nothing else."""

import os
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import psutil
import pytest

from rcagents.deploy.build.certificates import LIFETIME, Authority
from rcagents.protocol.wire.topics import COORDINATOR
from tests.deploy.fleet import edit, undisturbed, write_run
from tests.deploy.hosts import run, tool
from tests.processes import MOSQUITTO, free_port


@pytest.fixture
def secured(fleet):
    fleet.deploy(write_run(fleet.folder), f"mqtts://localhost:{free_port()}")
    return fleet


@pytest.mark.parametrize("login", [{"username": None, "password": None}, {"password": "guess"}])
async def test_the_broker_refuses_anonymous_clients_and_wrong_passwords(secured, login):
    await secured.start_broker()
    async with secured.client(0):
        pass
    with pytest.raises(aiomqtt.MqttCodeError, match="Not authorized"):
        async with secured.client(0, **login):
            pass


async def test_each_writes_only_as_itself_and_reads_only_its_neighbours(secured):
    """Everyone publishes to every topic, and everyone listens to everything."""
    await secured.start_broker()
    prefix, everyone = f"rcagents/{secured.spec.run}/", [COORDINATOR, 0, 1, 2]
    names = ["command/all", "claim/coordinator"]
    names += [f"{kind}/{n}" for kind in ("command", "claim", "round", "report") for n in range(3)]
    names += [f"link/{a}/{b}" for a in range(3) for b in range(3)]

    async def hears(who):
        heard = set()
        async with secured.client(who) as listener:
            await listener.subscribe("#")
            for sender in everyone:
                async with secured.client(sender) as client:
                    for name in names:
                        await client.publish(prefix + name, str(sender), qos=1)
            await listener.publish(secured.spec.topics.claim(who), "end")
            async for message in listener.messages:
                if message.payload == b"end":
                    return heard
                heard.add((int(message.payload), message.topic.value.removeprefix(prefix)))
        return None

    def orders(agent):
        return {(-1, "command/all"), (-1, f"command/{agent}"), (agent, f"claim/{agent}")}

    # The graph is the path 0 - 1 - 2.
    assert await hears(0) == orders(0) | {(1, "round/1"), (1, "link/0/1")}
    assert await hears(2) == orders(2) | {(1, "round/1"), (1, "link/2/1")}
    both_sides = {(0, "round/0"), (0, "link/1/0"), (2, "round/2"), (2, "link/1/2")}
    assert await hears(1) == orders(1) | both_sides
    reports = {(agent, f"report/{agent}") for agent in range(3)}
    assert await hears(COORDINATOR) == reports | {(-1, "claim/coordinator")}


def serve_certificate(fleet, authority, host="localhost", since=None):
    certificate, key = authority.issue([host], since)
    (fleet.root / "broker/server.crt").write_bytes(certificate)
    (fleet.root / "broker/server.key").write_bytes(key)


def trusted_authority(fleet):
    authority = Authority("trusted")
    (fleet.bundles[0] / "ca.crt").write_bytes(authority.certificate)
    return authority


def add_to_broker(fleet, text):
    with (fleet.root / "broker/mosquitto.conf").open("a") as file:
        file.write(text)


def deny(fleet, pattern):
    acl = fleet.root / "broker/acl"
    text, count = re.subn(f"topic {pattern}\n", "", acl.read_text())
    assert count
    acl.write_text(text)


SPOILERS = {
    "check the user name and password": lambda f: (f.bundles[0] / "password").write_text("guess"),
    "not trusted: unable to get local issuer": lambda f: serve_certificate(f, Authority("other")),
    "not trusted: certificate has expired": lambda f: serve_certificate(
        f, trusted_authority(f), since=datetime.now(UTC) - 2 * LIFETIME
    ),
    "not trusted: Hostname mismatch": lambda f: serve_certificate(
        f, trusted_authority(f), host="elsewhere.example"
    ),
    "its ACL denies it": lambda f: deny(f, ".*"),
}


@pytest.mark.parametrize("cause", SPOILERS)
@pytest.mark.slow
async def test_a_service_that_is_kept_out_names_the_cause(secured, cause):
    password = (secured.bundles[0] / "password").read_text()
    SPOILERS[cause](secured)
    await secured.start_broker()
    output = await (await secured.service(0)).ends(3)
    assert cause in output.splitlines()[-1]
    assert "for 60 s" not in output  # it did not take the timeout to find out
    assert password not in output and "guess" not in output


@pytest.mark.slow
async def test_an_acl_that_denies_a_neighbours_topics_is_named(fleet):
    fleet.deploy(write_run(fleet.folder, names=("a", "b")))
    deny(fleet, r"read \S+/(round/0|link/1/0)")
    await fleet.start_broker()
    await fleet.start()
    assert "check the broker's ACL" in await fleet.running[COORDINATOR].ends(3)


@pytest.mark.slow
async def test_an_acl_that_denies_reports_or_commands_is_named(fleet):
    fleet.deploy(write_run(fleet.folder, names=("a", "b")))
    deny(fleet, r"write \S+/report/0")
    deny(fleet, r"read \S+/command/1\ntopic read \S+/command/all")
    await fleet.start_broker()
    await fleet.start()
    await fleet.running[0].says("does not hear this agent; check the broker's ACL")
    await fleet.running[COORDINATOR].says('agent "b" is heard but does not hear .* ACL')


@pytest.mark.slow
async def test_a_missing_client_certificate_and_a_missing_s_get_hints(secured):
    add_to_broker(secured, "cafile ca.crt\nrequire_certificate true\n")
    uncertified = await secured.service(0)
    await uncertified.says("waiting for the broker")
    await secured.start_broker()
    plain = await secured.service(1, "--broker", secured.url.replace("mqtts", "mqtt"))
    await uncertified.says("client certificate")
    await plain.says("speaks TLS")


@pytest.mark.slow
async def test_the_users_own_authority_and_client_certificates_work(fleet, tmp_path, monkeypatch):
    def certify(name, *options):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"
        files = "-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"
        run(tool("openssl"), "req", "-x509", *key, *files, *options, cwd=tmp_path)

    certify("ca", "-addext", "keyUsage=keyCertSign")
    leaf = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    certify("server", *leaf, "-addext", "subjectAltName=DNS:localhost")
    certify("client", *leaf)
    with monkeypatch.context() as patch:
        patch.setenv("RCAGENTS_CA_FILE", str(tmp_path / "ca.crt"))
        text = fleet.deploy(write_run(tmp_path), f"mqtts://localhost:{free_port()}")
    assert "put its certificate and key at broker/server.crt and broker/server.key" in text
    for name in ("server.crt", "server.key"):
        shutil.copy(tmp_path / name, fleet.root / "broker")
    add_to_broker(fleet, "cafile ca.crt\nrequire_certificate true\n")
    files = {"cert_file": str(tmp_path / "client.crt"), "key_file": str(tmp_path / "client.key")}
    for bundle in fleet.bundles.values():
        edit(bundle / "bundle.toml", "broker", **files)
    await fleet.start_broker()
    await fleet.start()
    assert await fleet.finish() == undisturbed()


@pytest.mark.slow
async def test_an_existing_brokers_password_stays_in_private_files(fleet, tmp_path):
    port, password = free_port(), "p@ss/word #1"
    text = fleet.deploy(write_run(tmp_path), f"mqtt://me:p%40ss%2Fword%20%231@127.0.0.1:{port}")
    await fleet.start_broker()
    (fleet.bundles[0] / "password").rename(tmp_path / "secret")
    elsewhere = os.environ | {"RCAGENTS_PASSWORD_FILE": str(tmp_path / "secret")}
    fleet.running[0] = await fleet.service(0, env=elsewhere)
    await fleet.start(COORDINATOR, 1, 2)
    assert await fleet.finish() == undisturbed()
    said = text + "".join(process.output for process in fleet.running.values())
    assert password not in said and "p%40ss" not in said
    files = [path for path in fleet.root.rglob("*") if path.is_file()]
    holders = [path for path in files if re.search(rb"p(@|%40)ss", path.read_bytes())]
    assert {(path.name, path.stat().st_mode & 0o777) for path in holders} == {("password", 0o600)}


async def test_the_broker_also_starts_as_an_ordinary_user_on_loopback_only(secured):
    ordinary = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    with TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(secured.root / "broker", scratch, dirs_exist_ok=True))
        for path in (folder, *folder.iterdir()):
            os.chown(path, ordinary.get("user", -1), ordinary.get("group", -1))
        broker = await secured.spawn(MOSQUITTO, "-c", "mosquitto.conf", cwd=folder, **ordinary)
        await broker.says(r"version \S+ running")
        async with secured.client(0):
            sockets = psutil.Process(broker.child.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
