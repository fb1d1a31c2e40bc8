import csv
import json
import threading

import numpy as np
import pytest
from paho.mqtt import client as paho

from rcagents.core.errors import InputError
from rcagents.deploy.build.deployment import deploy
from rcagents.deploy.bundle import Bundle
from rcagents.jobs.settings import read_settings
from rcagents.launch.tuning import tune
from rcagents.report import write_report
from rcagents.runtime.mqtt.broker import Broker
from tests.problems.completion.runs import asked, ratings, run_file, solved
from tests.problems.sites import write

KEYS = {"center": "offsets", "radius": 20.0}


def predictions(folder, pairs):
    rows = asked("predict", folder, write(folder.parent / "pairs.csv", pairs))
    return [row[2] for row in rows], np.array([float(row[3]) for row in rows])


@pytest.mark.parametrize("keys", [{}, {"center": "mean"}, {"scale": "columns", "radius": 12.0}])
@pytest.mark.slow
def test_the_answer_is_that_of_the_same_run_in_the_open(tmp_path, keys):
    _, records = ratings(0)
    test = [*records[::7], ("newcomer", "item1", 3.0), ("customer4", "novelty", 2.0)]
    del records[::7]
    keys = KEYS | keys | {"test": test, "method": {"tolerance": 1e-7}}
    private, _ = solved(run_file(tmp_path, records, name="private", private_rows=True, **keys))
    public, _ = solved(run_file(tmp_path, records, name="public", **keys))
    assert private["objective"] == pytest.approx(public["objective"], rel=1e-6)
    assert private["test_rmse"] == pytest.approx(public["test_rmse"], rel=1e-4)
    (bases, ours), (same_bases, theirs) = (
        predictions(tmp_path / name, [record[:2] for record in test])
        for name in ("private", "public")
    )
    assert bases == same_bases and bases[-3:] == ["fitted", "unseen row", "unseen column"]
    assert ours == pytest.approx(theirs, abs=1e-3)
    errors = ours - [record[2] for record in test]
    assert private["test_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_row_is_in_one_agents_folder_and_nowhere_else(tmp_path):
    _, records = ratings(1, (9, 8))
    solved(run_file(tmp_path, records, test=records, private_rows=True, **KEYS))
    out = tmp_path / "run"
    write_report(out)
    places = {}
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        for row in range(9):
            if f"customer{row}".encode() in path.read_bytes():
                places.setdefault(row, set()).add(path.parent.name)
    assert places == {row: {str(row % 3)} for row in range(9)}
    assert not [*out.rglob("*.npy")]
    assert np.load(out / "factors.npz")["U"].shape[0] == 0
    assert np.load(out / "agents/1/factors.npz")["U"].shape[0] == 3

    everyone, own = asked("recommend", out), asked("recommend", out / "agents/1")
    assert own and own == [row for row in everyone if int(row[0][8:]) % 3 == 1]
    pairs = write(tmp_path / "pairs.csv", [("customer1", "item0"), ("customer2", "item0")])
    assert [row[2] for row in asked("predict", out / "agents/1", pairs)] == ["fitted", "unseen row"]


@pytest.mark.slow
def test_a_listener_on_every_topic_hears_no_row_in_a_run_or_in_tune(tmp_path, mosquitto):
    heard, marks = [], {"start": threading.Event(), "end": threading.Event()}
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: marks["start"].set()

    def hear(client, _, message):
        heard.append(message.topic.encode() + message.payload)
        if message.topic == "end":
            marks["end"].set()

    client.on_message = hear
    client.connect("127.0.0.1", mosquitto.port)
    client.subscribe("#")
    client.loop_start()
    assert marks["start"].wait(60)
    _, records = ratings(2, (16, 20), 0.9)
    path = run_file(
        tmp_path, records, test=records[::5], private_rows=True, data={"agents": 2}, **KEYS
    )
    path.write_text(path.read_text() + "[privacy]\nencrypt = false\n")
    solved(path, broker=mosquitto.url, workers=1)
    tune(path, tmp_path / "tuned", mosquitto.url, 1)
    client.publish("end")
    assert marks["end"].wait(60)
    client.disconnect()
    client.loop_stop()

    traffic = b"".join(heard)
    assert b"item19" in traffic and b"customer" not in traffic
    part = np.load(tmp_path / "run/agents/1/factors.npz")
    secrets = [*part["U"].ravel(), *part["row_offsets"], *(record[2] for record in records)]
    for form in "<f8", ">f8":
        assert not [secret for secret in secrets if np.array(secret, form).tobytes() in traffic]


def test_a_deployment_gives_no_site_anothers_rows_not_even_in_the_test_file(tmp_path, caplog):
    _, records = ratings(3, (6, 8), 0.9)
    broker = Broker.parse("mqtt://127.0.0.1:1883")  # only written down
    deploy(run_file(tmp_path, records, test=records, private_rows=True), broker, tmp_path / "dealt")
    for agent in range(3):
        folder = tmp_path / "dealt/agents" / str(agent)
        text = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
        assert {row for row in range(6) if f"customer{row}".encode() in text} == {agent, agent + 3}
        data = Bundle.read(folder).agent_data()
        assert data.test["values"].tolist() == data.records["values"].tolist()
    path = run_file(tmp_path, own=[records[:9], records[20:]], test=records, private_rows=True)
    deploy(path, broker, tmp_path / "own")
    assert not [*(tmp_path / "own").rglob("*test.csv")] and "score its own" in caplog.text


def test_two_shops_may_each_have_a_customer_of_one_name(tmp_path):
    own = [[("ann", "tea", value), ("ann", "jam", 3.0)] for value in (1.0, 5.0)]
    solved(run_file(tmp_path, own=own, private_rows=True))
    pairs = write(tmp_path / "pairs.csv", [("ann", "tea")])
    for shop, value in ("shop0", 1.0), ("shop1", 5.0):
        assert float(asked("predict", tmp_path / "run/agents" / shop, pairs)[0][3]) == (
            pytest.approx(value)
        )
    with pytest.raises(InputError, match="agents/shop0 and agents/shop1 each have"):
        asked("predict", tmp_path / "run", pairs)


def test_each_agent_fills_its_own_rows_of_a_table(tmp_path):
    rows = [[f"patient{n}", n, "" if n == 4 else 2 * n, f"note {n}"] for n in range(8)]
    write(tmp_path / "table.csv", [["name", "a", "b", "remark"], *rows])
    solved(run_file(tmp_path, private_rows=True, radius=99.0, data={"file": "table.csv"}))
    assert not (tmp_path / "run/filled.csv").exists()
    with (tmp_path / "run/agents/1/filled.csv").open() as file:
        _, first, gap, last = csv.reader(file)
    assert (first, last) == (["patient1", "1", "2", "note 1"], ["patient7", "7", "14", "note 7"])
    assert float(gap[2]) == pytest.approx(8, abs=1e-3)
    assert json.loads((tmp_path / "run/labels.json").read_text())["rows"] == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"symmetric": True}, "remove one of the two"),
        ({"lower": 1.0}, "use clip"),
        ({"clip": [5.0, 1.0]}, "the lower first"),
    ],
)
def test_keys_that_cannot_go_together_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_settings(run_file(tmp_path, ratings(0)[1], private_rows=True, **keys))


def test_a_method_that_would_send_the_rows_is_refused(tmp_path):
    path = run_file(tmp_path, ratings(0)[1], private_rows=True, method={"name": "rlc-block"})
    with pytest.raises(InputError, match='private_rows needs the method "factored"'):
        solved(path)
