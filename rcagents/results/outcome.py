"""A run's summary in plain sentences, for the terminal and the page."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from rcagents.core.types import State
from rcagents.core.wording import counted
from rcagents.protocol.stopping.rules import SENTENCES

_OPENINGS = {
    "converged": "Converged after {rounds}",
    "settled": "Settled after {rounds}",
    "round_limit": "Stopped at the limit of {rounds}",
    "interrupted": "Interrupted after {rounds}",
    "failed": "Failed after {rounds}",
}
_RESULT = "Result: "  # a finding that says how good the answer is, in the user's units
_CLEAR_Z = 2.5
_HARDLY_BETTER = 0.995  # the best of many radii gains that much by chance
_FINEST_SHARE = 1e-6
_USUAL_TOLERANCE = 1e-4  # for a run that was given none
_SCORES = {
    "test_rmse": ("RMSE", ".4g", "the mean"),
    "test_accuracy": ("accuracy", ".1%", "the commonest class"),
    "test_recall": ("recall at ten", ".1%", "the list of the most popular"),
}
_SLOW = ("rc", "rlc", "defw", "projected-gradient")


def closeness(objective: float, bound: float | None, nearby: str | None = None) -> str | None:
    """Such as "within 0.3% of the best possible", rounded up; None if there is no such claim."""
    if bound is None or (objective > 0) != (bound > 0) or not (objective and bound):
        return None
    share = max(abs(objective - bound) / min(abs(objective), abs(bound)), _FINEST_SHARE)
    if share >= 1:
        return None
    digits = Context(prec=1 if share < 0.01 else 2, rounding=ROUND_CEILING)
    percent = f"{digits.create_decimal(f'{100 * share:.9g}'):f}%"
    if nearby:
        return f"and no {nearby} fits better by more than {percent}"
    return f"within {percent} of the best possible"


def _nearby(summary: State) -> str | None:
    """What the lower bound covers, if that is not every answer."""
    if summary["kind"] == "localization":
        return "layout nearby"
    return "point up to a million times as long" if summary.get("local_bound") else None


def contradiction(summary: State) -> str | None:
    """Why a run that reached an answer has no proof of it."""
    return summary.get("reason") if summary["objective"] is not None else None


def in_order(summary: State, findings: Sequence[str]) -> tuple[list[str], list[str]]:
    """What stands before the warnings, and what after. Only a proven result may lead."""
    result = [f"{_RESULT}{', '.join(found)}."] if (found := _scores(summary)) else []
    if not result and summary.get("tuning_baseline"):
        result.append(f"{_RESULT}{_in_the_search(summary)}.")
    result += [it for it in findings if it.startswith(_RESULT)]
    result[1:] = [f"Also, {it.removeprefix(_RESULT)}" for it in result[1:]]
    notes = [it for it in findings if not it.startswith((_RESULT, "Warning: "))]
    ending = [headline(summary, with_scores=False)]
    if result and summary["status"] == "converged" and not contradiction(summary):
        return result, notes + ending
    return ending + result, notes


def headline(summary: State, with_scores: bool = True) -> str:
    """How the run ended, what is proven, and the held-out error."""
    rounds = f"{counted(summary['rounds'], 'round')} of {summary['method']}"
    opening = _OPENINGS[summary["status"]].format(rounds=rounds)
    if summary["status"] == "failed":
        return f"{opening}: {summary['reason']}."
    if summary["status"] == "round_limit" and not summary["tolerance"]:
        opening = f"Made the {rounds} that were asked for"
    if summary["objective"] is None:
        return f"{opening}."
    figures = [
        form.format(summary[key])
        for key, form in (
            ("objective", "objective {:.7g}"),
            ("gap", "gap {:.2g}"),
        )
        if summary.get(key) is not None
    ]
    scores = _scores(summary) if with_scores else []
    return f"{opening}, {_claim(summary)}; {', '.join([*scores, *figures])}."


def _scores(summary: State) -> list[str]:
    found = []
    for key, (name, form, guess) in _SCORES.items():
        if summary.get(key) is not None:
            found.append(f"held-out {name} {summary[key]:{form}}")
            if "test_baseline" in summary:
                found[-1] += f" ({guess} gives {summary['test_baseline']:{form}})"
    return found + ([f"AUC {summary['test_auc']:.3f}"] if "test_auc" in summary else [])


def _in_the_search(summary: State) -> str:
    loss, guessing = summary["tuning_loss"], summary["tuning_baseline"]
    opening = "on the records that the search held back,"
    if summary["kind"] == "classification":
        return f"{opening} the mean loss is {loss:.3g} (the classes' shares give {guessing:.3g})"
    if summary["method"] == "subspace":
        recalls = f"{1 - loss:.1%} of the choices (the most popular, {1 - guessing:.1%})"
        return f"{opening} the lists find {recalls}"
    return f"{opening} the error is {math.sqrt(loss / guessing):.2f} times that of the mean"


def _ranks_well(summary: State) -> bool:
    """Whether the AUC is clearly above chance, as it can be where events are too rare to call."""
    share = summary["test_baseline"]
    pairs = summary.get("test_records", 0) * share * (1 - share)
    return bool((summary.get("test_auc", 0.0) - 0.5) * math.sqrt(12 * pairs) > _CLEAR_Z)


def _beside_the_guess(summary: State) -> list[str]:
    if "test_baseline" not in summary and summary.get("tuning_baseline"):
        if summary["tuning_loss"] < _HARDLY_BETTER * summary["tuning_baseline"]:
            return []
        return [
            "Warning: at no radius did the model predict held-back records better than the plain "
            "guess. Check the data, and any keys that were given under [problem]."
        ]
    for key, (name, form, guess) in _SCORES.items():
        if key in summary and "test_baseline" in summary:
            lead = (summary[key] - summary["test_baseline"]) * (-1 if key == "test_rmse" else 1)
            is_perfect = summary[key] == (key != "test_rmse")
            if (
                lead <= 0
                and not is_perfect
                and not ("test_auc" in summary and _ranks_well(summary))
            ):
                return [
                    f"Warning: on the test file, the {name} of {summary[key]:{form}} is no better "
                    f"than that of {guess}. Check the data, and leave radius out to have it chosen."
                ]
    return []


def warnings(summary: State, resumable: bool = True) -> list[str]:
    """Whose data is missing; what is proven of a run that fell short, and what to try."""
    lines = _beside_the_guess(summary) if summary["tolerance"] else []
    if missing := summary["missing_agents"]:
        names = ", ".join(f'"{name}"' for name in missing)
        lines.append(f"The answer leaves out the data of {names}, lost during the run.")
        if summary["agents"][0] in missing and not summary.keys() & _SCORES:
            lines[-1] += " The first agent scores any test file, so there is no held-out score."
    if reason := contradiction(summary):
        return [*lines, f"Do not trust this answer: {reason}."]
    tolerance = summary["tolerance"]
    if summary["status"] == "converged" and "relative_gap" not in summary and _is_open(summary):
        advice = "Release 0.1.0 could stop too early; run it again."
        return [*lines, f"{_proven(summary)} {advice}"]
    if summary["status"] not in ("round_limit", "settled") or not tolerance:
        return lines
    off = [
        f"the {key.replace('_', ' ')} is {summary[key]:.2g}"
        for key in ("gap", "violation", "consensus_error")
        if (summary[key] or 0) > tolerance
    ]
    if summary["gap"] is None:
        off.insert(0, f"{summary['method']} has no lower bound")
    elif not off and _is_open(summary):
        off.append(
            f"the lower bound is not within {100 * math.sqrt(tolerance):.2g}% of the objective"
        )
    reasons = " and ".join(off) or "the lower bound is not yet close enough"
    sentences = [
        f"The tolerance of {tolerance:g} was not certified: {reasons}.",
        _proven(summary),
        _advice(summary, resumable),
    ]
    return [*lines, " ".join(filter(None, sentences))]


def with_warnings(summary: State, about_data: Sequence[str], resumable: bool = False) -> State:
    """The coordinator's summary, whose warnings are those on privacy, with all others too."""
    found = [*about_data, *summary["warnings"], *warnings(summary, resumable)]
    return summary | {"warnings": list(dict.fromkeys(found))}


def all_warnings(summary: State, findings: Sequence[str], resumable: bool = True) -> list[str]:
    """Also of an earlier release's summary, which does not list them."""
    if "warnings" in summary:
        return list(summary["warnings"])
    return [*(it for it in findings if it.startswith("Warning: ")), *warnings(summary, resumable)]


def told_to_hub(summary: State) -> list[str]:
    """A hub learns how many warnings there are, and not what they say."""
    counts = summary.get("warning_counts", {"shared": 0, "sites": {}})
    lines = [
        f'Warning: the site "{name}" has {counted(count, "warning")} about its own data; see its '
        "outcome.json."
        for name, count in counts["sites"].items()
    ]
    if counts["shared"]:
        number = counted(counts["shared"], "warning")
        lines.append(f"Warning: the sites have {number} about the data; see any outcome.json.")
    return lines


def about_shrunk_sites(summary: State, last: State) -> list[str]:
    before = last.get("records") or {}
    return [
        f'Warning: the site "{name}" has {counted(count, "record")}, and had {before[name]:,} '
        "in the last run. Check that its file was written to the end."
        for name, count in summary["records"].items()
        if count is not None and count < 0.9 * (before.get(name) or 0)
    ]


def _claim(summary: State) -> str:
    if contradiction(summary):
        return "with nothing proven, as the problem contradicts itself"
    converged = summary["status"] == "converged"
    if not converged and summary["violation"] > (summary["tolerance"] or _USUAL_TOLERANCE):
        if not summary["tolerance"]:
            return f"which leave a violation of {summary['violation']:.2g}"
        return "not yet within the constraints"
    close = closeness(summary["objective"], summary["lower_bound"], _nearby(summary))
    if close and (converged or summary["gap"] >= -_FINEST_SHARE):
        return close
    if converged and "relative_gap" in summary:
        # Release 0.2.0 did not record the rule.
        return SENTENCES[summary.get("stop") or ("exact_fit" if _is_open(summary) else "certified")]
    return "with no proof that it is near the best possible"


def _is_open(summary: State) -> bool:
    objective = summary["objective"]
    return bool(
        abs(objective - summary["lower_bound"]) > math.sqrt(summary["tolerance"]) * abs(objective)
    )


def _proven(summary: State) -> str:
    objective, bound = summary["objective"], summary["lower_bound"]
    if bound is None:
        return ""
    other = _nearby(summary) or "answer"
    proven = f"It is proven only that no {other} has an objective below {bound:.6g}"
    return f"{proven}; this one has {objective:.6g}."


def _advice(summary: State, resumable: bool) -> str:
    if summary["gap"] is not None and summary["gap"] < -1:
        return "The bound is far above the objective, so the sets may have no point in common."
    if summary["kind"] == "custom" and summary.get("warning_counts", {}).get("sites"):
        return ""  # an agent has named the cause
    if summary["status"] == "settled":
        return SENTENCES[summary.get("stop") or "standstill"]
    how = f": --resume --rounds {4 * summary['rounds']} goes on from here" * resumable
    advice = f"Try more rounds{how}."
    if summary["settings"]["method"]["name"] != "auto" and summary["method"] in _SLOW:
        advice += " A new run with the method auto is usually far faster."
    return advice
