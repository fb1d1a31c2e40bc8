"""python -m benchmarks.certificates [FAMILY ...] checks the stop and the bound against cvxpy.

It prints the table in docs/stopping.md, and fails if any run claimed more than is true.
"""

import logging
import statistics
import sys
import tempfile
from pathlib import Path

from rcagents.runtime import blas

blas.claim_process()

from tests.methods.sweep import FAMILIES, Trial  # noqa: E402

STATUSES = ("converged", "settled", "round_limit")
HEADER = (
    *("family", "problems", *STATUSES),
    *("exact", "worst excess", "bounds above the optimum", "median rounds", "most rounds"),
)


def is_wrong(trial: Trial) -> bool:
    """All these problems are sound, so a contradiction is a false alarm."""
    off = (trial.excess > 0.01 and not trial.is_exact) or trial.outside > 1e-4
    false_claim = (trial.summary["status"] == "converged" and off) or trial.bound_is_above
    alarm = "reason" in trial.summary or trial.summary["warning_counts"]["sites"]
    return bool(false_claim or alarm)


def row(name: str, trials: list[Trial]) -> list[object]:
    ended = {
        status: [trial for trial in trials if trial.summary["status"] == status]
        for status in STATUSES
    }
    claimed = ended["converged"]
    rounds = [trial.summary["rounds"] for trial in trials]
    return [
        *(name.replace("_", " "), len(trials), *map(len, ended.values())),
        sum(trial.is_exact for trial in trials),
        f"{max((trial.excess for trial in claimed if not trial.is_exact), default=0):.3%}",
        sum(trial.bound_is_above for trial in trials),
        *(f"{statistics.median(rounds):,.0f}", f"{max(rounds):,}"),
    ]


def main() -> None:
    families = {family.__name__: family for family in FAMILIES}
    if unknown := set(sys.argv[1:]) - set(families):
        sys.exit(f"no such family: {min(unknown)}; choose from {', '.join(families)}")
    logging.getLogger("rcagents").setLevel(logging.ERROR)
    print(f"| {' | '.join(HEADER)} |\n|---|{'--:|' * (len(HEADER) - 1)}")
    wrong = 0
    for name in sys.argv[1:] or families:
        trials = []
        for seed in range(FAMILIES[families[name]]):
            with tempfile.TemporaryDirectory() as folder:
                trials.append(trial := families[name](seed, Path(folder)))
            wrong += is_wrong(trial)
            if is_wrong(trial) or trial.summary["status"] != "converged":
                keys = ("status", "rounds", "objective", "lower_bound", "reason")
                ending = ", ".join(f"{key} {trial.summary.get(key)}" for key in keys)
                mark = "WRONG: " * is_wrong(trial)
                print(f"{mark}{name} {seed}: {ending}, optimum {trial.optimum}", file=sys.stderr)
        print(f"| {' | '.join(map(str, row(name, trials)))} |", flush=True)
    if wrong:
        sys.exit(f"{wrong} runs claimed more than is true")


if __name__ == "__main__":
    main()
