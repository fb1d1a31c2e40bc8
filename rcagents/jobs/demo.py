"""The paper's example as a run file with its data, and how close a solution is to its truth."""

from pathlib import Path

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.files import read_text
from rcagents.jobs.paper import AGENTS, UPPER, paper_example
from rcagents.results.files import write_table
from rcagents.runtime.storage.disk import replacing

FILES = ("run.toml", *(f"data/{name}.csv" for name in (*range(AGENTS), "truth", "links")))
ROUNDS = 2000

_RUN_FILE = """\
# The example of Yu and Açıkmeşe's paper, drawn with seed {seed}.
version = 1

[problem]
kind = "completion"
symmetric = true
radius = {radius!r}  # the nuclear norm of the true distances
lower = 0.0
upper = {upper!r}
diagonal = 0.0

[data]
test = "data/truth.csv"

[graph]
file = "data/links.csv"

[method]
name = "rc"
rounds = {rounds}
tolerance = 0.0
"""


def write_demo(folder: Path, seed: int) -> Path:
    """Write the run file and its data, and return the run file's path."""
    example, header = paper_example(seed), ("from", "to", "distance")
    text = _RUN_FILE.format(seed=seed, radius=example.radius, upper=UPPER, rounds=ROUNDS)
    for agent in range(AGENTS):
        records = [(str(a), str(b), value) for a, b, value in example.records(agent)]
        write_table(folder / "data" / f"{agent}.csv", [header, *records])
        text += f'\n[agents.{agent}]\nfile = "data/{agent}.csv"\n'
    pairs = zip(*np.triu_indices(AGENTS, 1), strict=True)
    truth = [(str(a), str(b), float(example.distances[a, b])) for a, b in pairs]
    write_table(folder / "data" / "truth.csv", [header, *truth])
    links = [(str(a), str(b)) for a, b in example.edges]
    write_table(folder / "data" / "links.csv", [("from", "to"), *links])
    with replacing(folder / "run.toml", "w") as file:
        file.write(text)
    return folder / "run.toml"


def keep_demo(folder: Path, seed: int) -> None:
    """Write the example unless it is there already, as when a demo is resumed."""
    if not (folder / "run.toml").exists():
        write_demo(folder, seed)
    elif f"drawn with seed {seed}." not in read_text(folder / "run.toml"):
        raise InputError(f"cannot resume: {folder} holds no demo with seed {seed}; give its --seed")


def closeness(answer: Answer, seed: int) -> str:
    example = paper_example(seed)
    order = [int(label) for label in answer.labels["rows"]]
    errors = np.empty((AGENTS, AGENTS))
    errors[np.ix_(order, order)] = answer.solution
    errors -= example.distances
    measured = np.zeros((AGENTS, AGENTS), dtype=bool)
    measured[tuple(np.transpose(example.edges))] = True
    unmeasured = np.triu(~measured, 1)
    noise = (example.measured - example.distances)[measured]

    def rms(values: Array) -> float:
        return float(np.sqrt(np.mean(values**2))) if values.size else 0.0

    return (
        f"Distances are off the truth by {rms(errors[measured]):.3f} (RMS) on the "
        f"{measured.sum()} measured pairs, whose noise was {rms(noise):.3f}, and by "
        f"{rms(errors[unmeasured]):.3f} on the {unmeasured.sum()} others; "
        f"the mean distance is {example.distances[np.triu_indices(AGENTS, 1)].mean():.3f}.\n"
        "Distances are not of low rank, so this example says little about unmeasured pairs; "
        'to find positions, use kind = "localization".'
    )
