import pytest

from rcagents.core.errors import InputError
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runtime.faults import Faults
from rcagents.runtime.mqtt.broker import Broker


def test_faults_are_read_with_units_and_names():
    text = "drop=0.1, duplicate=.05,delay=20ms,crash=a@b@200,crash=coordinator@5,lose=c@9,seed=1"
    assert Faults.parse(text, ["c", "a@b"]) == Faults(
        0.1, 0.05, 0.0, 0.02, [(1, 200), (COORDINATOR, 5)], [(0, 9)], 1
    )


@pytest.mark.parametrize("text", ["drop=2", "drop", "delay=20", "crash=x@1", "crash=a", "burn=1"])
def test_a_bad_fault_is_named(text):
    with pytest.raises(InputError, match=text):
        Faults.parse(text, ["a"])


def test_a_url_gives_its_parts_and_shows_no_password():
    broker = Broker.parse("mqtts://me:p%40ss@[::1]")
    assert (broker.address, broker.username, broker.password) == (
        "mqtts://[::1]:8883",
        "me",
        "p@ss",
    )
    assert "p@ss" not in repr(broker)


@pytest.mark.parametrize(
    "url", ["localhost", "http://u:secret@h", "mqtt://u:secret/x@h", "mqtt://"]
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="mqtt://") as refusal:
        Broker.parse(url)
    assert "secret" not in str(refusal.value)
