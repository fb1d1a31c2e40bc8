"""Seconds to an error of 1e-4 on three linear models, beside DISROPT, with a process per agent."""

from functools import partial
from itertools import count

import numpy as np

from benchmarks.harness import Bench, disropt, table
from benchmarks.models import ERROR, MODELS, Model
from rcagents.runfile.graphs import named_graph

# Variant → its best step size, and the rounds that it then needs: see benchmarks.peer_tuning.
TUNED = {
    "diabetes": {
        "ADMM": (32.0, 16),
        "ADMM, as a QP": (45.3, 19),
        "subgradient in numpy, 1/k": (0.011, 384),
    },
    "heart": {"ADMM": (11.3, 8), "subgradient in numpy, 1/k": (0.044, 84)},
    # No step of the subgradient method arrives within 1,000 rounds.
    "correlated": {"ADMM": (0.35, 6), "ADMM, as a QP": (0.5, 7)},
}


def _rounds_needed(bench: Bench, model: Model) -> int:
    def within(rounds: int) -> bool:
        run = bench.run(
            model.run_file(bench.folder) | {"method": {"rounds": rounds, "tolerance": 0.0}}
        )
        return model.error(run.summary["objective"]) <= ERROR

    return next(filter(within, count(1)))


def _compare(bench: Bench, name: str) -> list[list[object]]:
    model = MODELS[name](bench.data)
    neighbours = list(named_graph(None, len(model.shares)).neighbours.values())

    def ours(method: dict[str, float]) -> list[float]:
        run = bench.run(model.run_file(bench.folder) | {"method": method}, workers=len(neighbours))
        assert model.error(run.summary["objective"]) <= ERROR
        return [run.summary["rounds"], run.solving_seconds, run.process.seconds]

    def theirs(variant: str, step: float, rounds: int) -> list[float]:
        orders = {"model": name, "data": str(bench.data), "variant": variant, "step": step}
        outcome, whole = disropt(neighbours=neighbours, rounds=rounds, **orders)
        assert model.error(model.loss(np.array(outcome["average"]))) <= ERROR
        return [rounds, outcome["seconds"], whole]

    told = {"rounds": _rounds_needed(bench, model), "tolerance": 0.0}
    sides = {"rcagents": partial(ours, told), "rcagents, to its own proof": partial(ours, {})}
    for variant, (step, rounds) in TUNED[name].items():
        sides[f"DISROPT: {variant}, {step:g}"] = partial(theirs, variant, step, rounds)
    found = bench.medians(sides)
    _, solving, whole = found["rcagents"]
    return [
        [name, who, int(own[0]), own[1], own[1] / solving, own[2], own[2] / whole]
        for who, own in found.items()
    ]


def linear(bench: Bench) -> str:
    header = ["problem", "who", "rounds", "seconds", "ratio", "whole command", "ratio"]
    return table(header, [row for name in MODELS for row in _compare(bench, name)])
