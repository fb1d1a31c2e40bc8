"""Shared limits: the stop beside cvxpy, second plans, many cars, and the time beside DISROPT."""

import logging
import statistics
from functools import partial

import numpy as np

from benchmarks.harness import ROOT, Bench, disropt, table
from rcagents.methods.prices.method import Prices
from rcagents.protocol.wire.packing import pack
from rcagents.runfile.graphs import named_graph
from tests.methods.prices import problems

_SEEDS = range(600, 620)  # the tests and the method's constants used others
_ERROR = 1e-3
_CARS, _PER_CAR = 10, 0.85
_STEPS, _PEER_ROUNDS = (0.03, 0.1, 0.3), 1500  # DISROPT's step is one of these over k^0.6


def beside_cvxpy(bench: Bench) -> str:
    logging.getLogger("rcagents").setLevel(logging.ERROR)
    rows = []
    for name, family in problems.FAMILIES.items():
        found = []
        for problem in map(family, _SEEDS):
            result, (optimum, prices) = problem.solve(), problem.reference()
            summary, worth = result.summary, np.abs(result.solution)
            off = np.abs(result.prices - prices) @ worth / (np.abs(prices) @ worth)
            above = summary.lower_bound > optimum + 1e-7 * abs(optimum)
            error = abs(summary.objective / optimum - 1)
            found.append((summary.status == "converged", above, summary.rounds, error, off))
        converged, above, rounds, errors, offs = zip(*found, strict=True)
        prices_off = f"{max(offs):.2%}" if name in problems.UNIQUE_PRICES else "not unique"
        counts = sum(converged), int(sum(above)), int(statistics.median(rounds)), max(rounds)
        rows.append([name, *counts, f"{max(errors):.3%}", prices_off])
    header = "family", "converged", "bounds above", "median rounds", "most", "worst error", "prices"
    return table(header, rows)


def cars(bench: Bench) -> str:
    plans = []
    for seed in _SEEDS:
        first = problems.charging(seed, 60, 0.8).solve()
        second = problems.charging(seed, 60, 0.8, changed=3).solve(start=first)
        plans.append(
            (
                problems.charging(seed, 50, 0.8).solve().summary.rounds,
                first.summary.rounds,
                second.summary.rounds,
            )
        )
    fifty, cold, warm = np.array(plans).T
    text = (
        f"Fifty cars take {fifty.min()} to {fifty.max()} rounds. With 3 of 60 cars changed, a "
        f"second plan takes {np.median(warm / cold):.2f} of the first one's rounds in the median, "
        f"at most half on {(2 * warm <= cold).sum()} seeds of {len(cold)}, and "
        f"{max(warm / cold):.2f} at worst."
    )
    sizes: list[int] = []
    evaluate = Prices.evaluate

    def noting(self: Prices) -> object:
        sizes.append(len(pack(self.state())))
        return evaluate(self)

    Prices.evaluate, rows = noting, []
    for count in 50, 1000:
        sizes.clear()
        summary = problems.charging(_SEEDS[0], count, 0.8).solve().summary
        sent = summary.bytes_sent / count / summary.rounds
        rows.append([count, summary.status, summary.rounds, sent, int(statistics.median(sizes))])
    Prices.evaluate = evaluate
    return f"{text}\n\n{table(['cars', 'status', 'rounds', 'bytes a round', 'state'], rows)}"


def car(name: str) -> object:
    return problems.charging(0, _CARS, _PER_CAR).agents[int(name)]


def beside_disropt(bench: Bench) -> str:
    optimum, _ = problems.charging(0, _CARS, _PER_CAR).reference()
    neighbours = list(named_graph(None, _CARS).neighbours.values())

    def ours() -> list[float]:
        (bench.folder / "cars.py").write_text(
            f"import sys\nsys.path.append({str(ROOT)!r})\nfrom benchmarks.sharing import car\n"
        )
        tables = {"problem": {"kind": "custom", "factory": "cars:car"}, "data": {"agents": _CARS}}
        run = bench.run(tables | {"method": {"tolerance": _ERROR}}, workers=_CARS, beside="cars.py")
        summary = run.summary
        error = max(abs(summary["objective"] / optimum - 1), summary["violation"])
        return [summary["rounds"], error, run.solving_seconds]

    def theirs(step: float) -> list[float]:
        orders = {"cars": _CARS, "per_car": _PER_CAR, "rounds": _PEER_ROUNDS, "step": step}
        outcome, _ = disropt(neighbours=neighbours, module="peer_cars", **orders)
        cost, over = np.array(outcome["errors"]).T
        errors = np.maximum(np.abs(cost / optimum - 1), over)
        rounds = 1 + int(np.argmax(errors <= _ERROR)) if errors.min() <= _ERROR else len(errors)
        return [rounds, errors[:rounds].min(), outcome["seconds"] * rounds / len(errors)]

    sides = {"rcagents, to its certificate": ours}
    sides |= {f"DISROPT's dual subgradient, {step:g}": partial(theirs, step) for step in _STEPS}
    found = bench.medians(sides, repeats=1)
    seconds = found["rcagents, to its certificate"][2]
    rows = [
        [name, int(own[0]), f"{own[1]:.1e}", own[2], own[2] / seconds]
        for name, own in found.items()
    ]
    return table(["who", "rounds", "least error", "seconds", "ratio"], rows)
