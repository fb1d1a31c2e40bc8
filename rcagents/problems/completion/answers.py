"""A completion's answer: what all agents share, and what each keeps to itself."""

from dataclasses import replace

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import State
from rcagents.core.wording import counted, some
from rcagents.files.limits import MOST_CELLS
from rcagents.methods.factored.problem import EXACT_UP_TO, FAILURE_CHANCE, Factors
from rcagents.problems.completion import page
from rcagents.problems.completion.facts import CompletionFacts
from rcagents.problems.completion.keys import CompletionKeys
from rcagents.problems.completion.predictions import Predictor
from rcagents.problems.completion.records import FILLED, aside_of, filled, row_times
from rcagents.problems.entries import placed

_OF_ROWS = ("U", "row_groups", "row_offsets")


def writes_whole(keys: CompletionKeys, shape: tuple[int, int]) -> bool:
    return keys.dense and not keys.private_rows and shape[0] * shape[1] <= MOST_CELLS


def answer_of(
    keys: CompletionKeys,
    records: State,
    facts: CompletionFacts,
    predictor: Predictor,
    options: State,
) -> Answer:
    matrix, cells = predictor.matrix, placed(records, facts.labels)
    in_factors, whole = isinstance(matrix.fitted, Factors), writes_whole(keys, matrix.shape)
    aside = aside_of(records)
    answer = Answer(
        None,
        facts.labels,
        predictor.model
        | {"options": options, "symmetric": keys.symmetric, "radius": facts.radius}
        | {
            "apart": facts.apart,
            "never_negative": [] if facts.never_negative is None else facts.never_negative.tolist(),
        },
        findings=_findings(keys, facts, matrix.fitted, with_rows=True, sheet=aside.get("sheet")),
        own={
            "known": page.thumbnail(cells.mirrored() if keys.symmetric else cells, matrix.shape),
            "rows": cells.rows.astype(np.int32),
            "columns": cells.columns.astype(np.int32),
        },
        factors=matrix.arrays() if in_factors or not whole else {},
    )
    if whole:
        blocks = matrix.row_blocks()
        answer = replace(answer, solution=blocks if in_factors else blocks.rows(slice(None)))
    if aside.get("sheet") and aside["whole"]:
        answer = replace(answer, own_tables={FILLED: filled(answer, aside["sheet"], [records])})
    if not keys.private_rows:
        return answer
    return replace(
        answer,
        labels=answer.labels | {"rows": []},
        model=answer.model | {key: [[], answer.model[key][1]] for key in ("effects", "unseen")},
        findings=_findings(keys, facts, matrix.fitted, with_rows=False),
        factors=answer.factors | {key: answer.factors[key][:0] for key in _OF_ROWS},
        parts={"": answer},
    )


def _findings(
    keys: CompletionKeys,
    facts: CompletionFacts,
    fitted: object,
    with_rows: bool,
    sheet: State | None = None,
) -> list[str]:
    findings = [f"Warning: {warning}" for warning in facts.warnings]
    told = {"row": with_rows, "column": not keys.symmetric}
    for axis, unseen in zip(told, facts.unseen, strict=False):
        if len(unseen) and told[axis]:
            names = some([facts.labels[f"{axis}s"][index] for index in unseen])
            timed = axis == "row" and sheet and row_times(sheet) is not None
            findings.append(
                f"No entry is known in {counted(len(unseen), axis)} ({names}); "
                + (f"{FILLED} interpolates them in time, but other " if timed else "")
                + "predictions there rest on averages."
            )
    if not isinstance(fitted, Factors) or (facts.admm and min(facts.shape) <= EXACT_UP_TO):
        return findings
    if fitted.cut_short:
        limit = "rank allows" if keys.rank else "the memory set aside for them allows"
        findings.append(
            "Warning: the fit stops short of the optimum, which has more factors than the "
            f"{facts.rank} that {limit}. To come closer, set a higher rank under [problem]."
        )
    return [
        *findings,
        f"The answer has {counted(fitted.left.shape[1], 'factor')}. Its lower bound comes from a "
        f"random test, whose chance of failure is below {FAILURE_CHANCE:g}.",
    ]
