"""A run's summary in plain sentences, for the terminal and the page."""

from rcagents.core.types import State
from rcagents.core.wording import counted

_OPENINGS = {
    "converged": "Converged after {rounds}",
    "settled": "Settled after {rounds}: the answer stopped moving before it could be certified",
    "round_limit": "Stopped at the limit of {rounds}",
    "interrupted": "Interrupted after {rounds}",
    "failed": "Failed after {rounds}",
}


def headline(summary: State) -> str:
    """How the run ended, the gap, and the held-out error."""
    rounds = f"{counted(summary['rounds'], 'round')} of {summary['method']}"
    opening = _OPENINGS[summary["status"]].format(rounds=rounds)
    if summary["status"] == "round_limit" and not summary["tolerance"]:
        opening = f"Made the {rounds} that were asked for"
    figures = [
        form.format(summary[key])
        for key, form in (
            ("objective", "objective {:.7g}"),
            ("gap", "gap {:.2g}"),
            ("test_rmse", "held-out RMSE {:.4g}"),
            ("test_accuracy", "held-out accuracy {:.1%}"),
        )
        if summary.get(key) is not None
    ]
    if summary["status"] == "failed":
        return f"{opening}: {summary['reason']}."
    return f"{opening}{'; ' * bool(figures)}{', '.join(figures)}."


def warnings(summary: State, resumable: bool = True) -> list[str]:
    """Whose data is missing; how far a run is from its tolerance, and what to try."""
    lines = []
    if missing := summary["missing_agents"]:
        names = ", ".join(f'"{name}"' for name in missing)
        lines.append(f"The answer leaves out the data of {names}, lost during the run.")
    tolerance = summary["tolerance"]
    if summary["status"] not in ("round_limit", "settled") or not tolerance:
        return lines
    off = [
        f"the {key.replace('_', ' ')} is {summary[key]:.2g}"
        for key in ("gap", "violation", "consensus_error")
        if (summary[key] or 0) > tolerance
    ]
    if summary["gap"] is None:
        off.insert(0, f"{summary['method']} has no lower bound")
    reasons = " and ".join(off) or "later stages of the run are still to come"
    advice = _advice(summary, resumable)
    return [*lines, f"The tolerance of {tolerance:g} was not certified: {reasons}. {advice}"]


def _advice(summary: State, resumable: bool) -> str:
    if summary["gap"] is not None and summary["gap"] < -1:
        return "The bound is far above the objective, so the sets may have no point in common."
    if summary["status"] == "settled":
        return "More rounds are unlikely to change the answer."
    how = f": --resume --rounds {4 * summary['rounds']} goes on from here" * resumable
    advice = f"Try more rounds{how}."
    if summary["settings"]["method"]["name"] not in ("auto", "rlc-block"):
        advice += " A new run with the method auto is usually far faster."
    return advice
