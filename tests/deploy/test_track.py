"""`rcagents track`, as a process on a real broker."""

import asyncio
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from rcagents.files import ReadOptions
from rcagents.files.formats.devices import Range
from rcagents.problems.localization import live
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.keys import LocalizationKeys
from tests.problems.localization.ranging import anchors_file, located, rmse
from tests.problems.localization.scenes import walk
from tests.processes import COMMAND, Mosquitto

EXAMPLE = Path(__file__).parents[2] / "examples" / "live"


@pytest.mark.slow
async def test_the_example_through_bad_messages_and_a_restart_and_its_log_replayed(fleet, shell):
    broker, out = Mosquitto(fleet.folder).start(), fleet.folder / "live"
    try:
        command = *COMMAND, "track", EXAMPLE / "run.toml", "--broker", broker.url, "--out", out
        track = await fleet.spawn(*command)
        await track.says("listening")
        broker.kill(), broker.start()
        await track.says("(?s)listening.*listening")
        async with broker.listening("where/#") as client, asyncio.timeout(60):
            for payload in b"\xff", b"{", b'{"distance": NaN}', b"[" * 60_000:
                await client.publish("hall/cart/north-east", payload)
            for name in pd.read_csv(EXAMPLE.parent / "tracking/anchors.csv").node:
                await client.publish(f"hall/=$1%/{name}", "7.7")
            message = await anext(client.messages)
        assert message.topic.value == "where/=%241%25"
        assert json.loads(message.payload)["node"] == "=$1%"
        player = await fleet.spawn(sys.executable, EXAMPLE / "play.py", broker.port)
        offs = [float(line.split()[-1]) for line in (await player.ends()).splitlines()]
        assert len(offs) == 50 and max(offs) < 0.25
        track.child.terminate()
        assert "51 positions from 208 messages, of which 4 were dropped" in await track.ends()
    finally:
        broker.kill()
    (log,) = out.glob("*.csv")
    text = (EXAMPLE / "run.toml").read_text().replace("..", str(EXAMPLE.parent))
    (fleet.folder / "run.toml").write_text(f'{text}[data]\nfile = "{log}"\nagents = 1\n')
    shell("run", "run.toml", "--broker", "memory")
    cart = pd.read_csv(fleet.folder / "out/tracks.csv").query("node == 'cart'")
    steps = np.arange(50) / 10
    assert rmse(cart[["x", "y"]].values, np.c_[6 + 4 * np.cos(steps), 4 + 3 * np.sin(steps)]) < 0.1


def followed(tracker, log):
    fixes = []
    for *link, time in log:
        tracker.hear([Range(*link)], str(time), time)
        fixes += tracker.fixes()
    return np.array([fix.point for fix in fixes]), np.array([fix.error for fix in fixes])


def tracker_for(earlier=None, **keys):
    return live.Tracker(
        AnchorFrame(LocalizationKeys(kind="localization", **keys), ReadOptions()), earlier
    )


def test_an_earlier_run_gives_the_delays_and_errors_become_honest(tmp_path):
    anchors, path, log = walk(0)
    log = [(tag, far, length + 0.2 * int(far[1]), time) for tag, far, length, time in log]
    earlier = located(log, anchors=anchors_file(tmp_path, anchors), moving=True, bias="each")
    points, errors = followed(tracker_for(earlier), log)
    assert rmse(points, path) < 0.11
    assert np.median(errors[100:]) == pytest.approx(rmse(points, path), rel=0.35)


def test_a_network_that_surveyed_itself_can_track():
    anchors, path, log = walk(1, count=30)
    lengths = cdist(anchors, anchors)
    survey = located([(f"A{a}", f"A{b}", lengths[a, b]) for a, b in np.argwhere(lengths)])
    points, _ = followed(tracker_for(survey), log)
    found = cdist(points, np.array(survey.model["positions"]))
    assert found == pytest.approx(cdist(path, anchors), abs=0.3)


def test_a_tag_that_hears_only_some_anchors_is_followed_and_old_tags_are_forgotten(
    tmp_path, monkeypatch
):
    anchors, path, log = walk(2, count=20)
    tracker = tracker_for(anchors=anchors_file(tmp_path, [*anchors, [50, 50]]))
    assert rmse(followed(tracker, log)[0], path) < 0.15
    monkeypatch.setattr(live, "_MOST_TAGS", 5)
    followed(tracker, [(f"passer-by {n}", "A0", 3.0, 9.0) for n in range(50)])
    assert len(tracker._tags) == 5
