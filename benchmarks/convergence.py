"""python -m benchmarks.convergence [METHOD ...] prints the table of rounds in docs/methods.md."""

import os
import sys
from pathlib import Path

from rcagents.runtime import blas

blas.claim_process()

import numpy as np  # noqa: E402

from tests.methods import examples  # noqa: E402

LEVELS = (1e-2, 1e-4, 1e-6)
BEST_RC = "rc, best r0"
ROWS = ("rlc-block", "rlc", "rc", BEST_RC, "defw", "projected-gradient")
MOST_ROUNDS = 3_000
# With a constraint, each round of defw runs an inner solver for up to 300 steps.
MOST_INNER_ROUNDS = 200
TRIAL_ROUNDS = 300
TRIAL_FACTORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)


def errors(example: examples.Example, name: str, most: int, r0: float | None) -> list[float]:
    """Per round, the larger of the relative error and the violation at the agents' average."""
    network = example.network(name, r0=r0)
    box = example.agents[0].constraint
    seen: list[float] = []
    while len(seen) < most and not (seen and seen[-1] <= LEVELS[-1]):
        x = network.run(1).average
        outside = np.linalg.norm(x - box.project(x)) / (np.linalg.norm(x) or 1.0) if box else 0.0
        seen.append(
            max(abs(example.objective(x) - example.optimum) / abs(example.optimum), float(outside))
        )
    return seen


def lately(seen: list[float]) -> float:
    """The typical error of the last tenth of the rounds."""
    return float(np.median(seen[-1 - len(seen) // 10 :]))


def row(example: examples.Example, label: str) -> list[str]:
    name, r0, most = label, None, MOST_ROUNDS
    if label == BEST_RC:
        name, rule = "rc", example.network("rc").methods[0].r0
        trials = {f: lately(errors(example, name, TRIAL_ROUNDS, f * rule)) for f in TRIAL_FACTORS}
        factor = min(trials, key=trials.__getitem__)
        r0, label = factor * rule, f"rc, best r0 ({factor:g} × the rule)"
    elif label == "defw" and example.agents[0].constraint:
        most = MOST_INNER_ROUNDS
    seen = errors(example, name, most, r0)
    firsts = [next((k for k, e in enumerate(seen, 1) if e <= level), None) for level in LEVELS]
    left = "" if firsts[-1] else f"{lately(seen):.0e} at {most:,}"
    return [label, *(f"{first:,}" if first else "–" for first in firsts), left]


def main() -> None:
    labels = sys.argv[1:] or ROWS
    if unknown := set(labels) - set(ROWS):
        sys.exit(f"no such row: {', '.join(sorted(unknown))}; the rows are {ROWS}")
    problems = {
        "paper, half radius": examples.paper(0, share=0.5),
        "bounded, low rank": examples.low_rank(0, examples.GRAPHS["ring"]),
    }
    if folder := os.environ.get("RCAGENTS_DATA"):
        problems["diabetes lasso"] = examples.diabetes(Path(folder))
        problems["heart logistic"] = examples.heart(Path(folder))
    else:
        print("Set RCAGENTS_DATA for the rows on real data.", file=sys.stderr)
    print("| problem | method | 1e-2 | 1e-4 | 1e-6 | error at the cap |")
    print("|---|---|--:|--:|--:|---|")
    for title, example in problems.items():
        for label in labels:
            cells = [title if label == labels[0] else "", *row(example, label)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
