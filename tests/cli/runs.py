"""Small run files, and reading what a run leaves behind."""

import json

import numpy as np

from rcagents.protocol.wire.codec import Wire

IN_CLEAR = "[privacy]\nencrypt = false"  # for tests that read the messages
PROBLEM = 'kind = "completion"\nsymmetric = true\nradius = 40.0\nlower = 0.0\ndiagonal = 0.0'


def write_run(folder, size=8, agents=4, problem=PROBLEM, more="", known=0.6):
    """Distances between random towns, and a run file for completing them."""
    random = np.random.default_rng(0)
    points = random.random((size, 2))
    lines = [
        f"town {a},town {b},{np.linalg.norm(points[a] - points[b]):.4f}"
        for a in range(size)
        for b in range(a)
        if a == b + 1 or random.random() < known
    ]
    (folder / "known.csv").write_text("\n".join(["from,to,distance", *lines]) + "\n")
    text = f'[problem]\n{problem}\n[data]\nfile = "known.csv"\nagents = {agents}\n{more}\n'
    (folder / "run.toml").write_text(text)
    return folder / "run.toml"


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


def bits(out):
    """Everything in a results folder that must not depend on how the run went."""
    summary = summary_of(out)
    files = {str(path.relative_to(out)): path.read_bytes() for path in out.glob("agents/*/*.npy")}
    assert len(files) == len(summary["agents"])
    steady = ("status", "rounds", "r0", "objective", "lower_bound", "gap", "violation")
    files["solution"] = (out / "solution.npy").read_bytes()
    return files | {key: summary[key] for key in steady}


def decoded(message):
    topic = message.topic.value
    return Wire(topic.split("/")[1], 2**28).decode(topic, message.payload)


async def reaches(listener, round_):
    """Wait until agent 0, whose round topic is listened to, has published so many values."""
    async for _ in listener.messages:
        if (round_ := round_ - 1) <= 0:
            return
