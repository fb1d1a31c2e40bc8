import random
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from rcagents.core.errors import InputError
from rcagents.methods.factored import pattern
from rcagents.problems.completion.matrix import Completed
from rcagents.runtime.faults import Faults
from tests.problems.completion.runs import CompletionWorld, job_of, ratings, run_file, solved
from tests.protocol.schedules import disturb


@pytest.fixture
def unshared_rows(monkeypatch):
    """Small problems too keep at home the rows that one agent alone has."""
    monkeypatch.setattr(pattern, "_LEAST_UNSHARED_ROWS", 1)
    monkeypatch.setattr(pattern, "_LEAST_UNSHARED_SHARE", 0.0)


def drawn_problem(seed, folder):
    """Of any shape, unit, graph and spread, with repeats, and a ball that may or may not bind."""
    draw = np.random.default_rng(seed)
    form, agents = ("plain", "symmetric", "private_rows")[seed % 3], int(draw.integers(1, 6))
    shape = (int(draw.integers(2, 9)),) * 2 if form == "symmetric" else draw.integers(1, 10, 2)
    count = int(draw.integers(2, 2 * np.prod(shape) + 3))
    rows, columns = (draw.integers(length, size=count) for length in shape)
    left, right = (draw.normal(size=(length, 2)) for length in shape)
    matrix = left @ (left * [1, -1] if form == "symmetric" else right).T + draw.choice([0, 3])
    values = matrix[rows, columns] + draw.choice([0.02, 0.5]) * draw.normal(size=count)
    radius = float(draw.choice([0.1, 0.5, 0.8, 3.0]) * np.linalg.norm(matrix, "nuc"))
    unit = float(draw.choice([1e-20, 1.0, 1e25]))

    x = cp.Variable(tuple(map(int, shape)), symmetric=form == "symmetric")
    loss = cp.sum_squares(x[rows, columns] - values)
    optimum = cp.Problem(cp.Minimize(loss), [cp.normNuc(x) <= radius]).solve(cp.CLARABEL)
    by_row = form == "private_rows" or draw.random() < 0.3
    holders = (
        rows % agents if by_row else draw.choice(agents, count, p=draw.dirichlet([1] * agents))
    )
    records = np.array([rows, columns, values * unit], dtype=object).T
    path = run_file(
        folder,
        own=[records[holders == agent].tolist() for agent in range(agents)],
        radius=radius * unit,
        data={"format": "triples"},
        graph={"kind": str(draw.choice(["path", "star", "ring", "complete"]))},
        **{form: True} if form != "plain" else {},
    )
    return path, optimum * unit**2, radius * unit


def check_against_cvxpy(seed, folder):
    path, optimum, radius = drawn_problem(seed, folder)
    job = job_of(path)
    world = CompletionWorld.of(job).ran()
    summary, rounding = world.summary, 1e-7 * world.summary["start_objective"]
    assert (summary["method"], summary["status"]) == ("factored", "converged")
    assert summary["lower_bound"] <= optimum + rounding
    assert optimum - rounding <= summary["objective"] <= 1.01 * optimum + rounding

    loss, blocks = 0.0, []
    for data, answer in zip(job.agents, world.answers, strict=True):
        blocks.append(Completed.of(answer).block(np.arange(len(answer.labels["rows"]))))
        if records := data.records:
            rows, columns = (
                [
                    answer.labels[axis].index(records[f"{axis[:-1]}_labels"][n])
                    for n in records[axis]
                ]
                for axis in ("rows", "columns")
            )
            loss += np.square(blocks[-1][rows, columns] - records["values"]).sum()
    whole = np.vstack(blocks) if job.settings.problem.private_rows else blocks[0]
    assert loss == pytest.approx(summary["objective"], abs=1e-5 * rounding)
    assert np.linalg.norm(whole, "nuc") <= radius * (1 + 1e-9)
    if job.settings.problem.symmetric:
        assert whole == pytest.approx(whole.T, abs=1e-12 * radius)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_the_objective_is_cvxpys_and_the_bound_is_not_above_it(seed, tmp_path):
    check_against_cvxpy(seed, tmp_path)


@pytest.mark.parametrize("seed", range(12, 21))
def test_the_same_holds_where_unshared_rows_stay_at_home(seed, tmp_path, unshared_rows):
    check_against_cvxpy(seed, tmp_path)


@pytest.mark.parametrize("slack", [1.0, 2.0, 1e6])
def test_a_low_rank_matrix_is_recovered_even_in_too_large_a_ball(tmp_path, slack):
    matrix, records = ratings(0, (40, 30), 0.6, noise=0.0)
    radius = slack * float(np.linalg.norm(matrix, "nuc"))
    summary, answer = solved(run_file(tmp_path, records, radius=radius))
    assert summary["status"] == "converged" and summary["rounds"] <= 150
    assert answer.solution == pytest.approx(matrix, abs=1e-5)


def test_a_tight_tolerance_is_met_although_messages_have_few_digits(tmp_path):
    path = run_file(tmp_path, ratings(1)[1], center="offsets", method={"tolerance": 1e-10})
    summary = CompletionWorld.of(job_of(path)).ran().summary
    assert summary["status"] == "converged" and 0 <= summary["gap"] <= 1e-10


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_run_that_its_rank_holds_back_ends_soon_and_says_so(tmp_path, symmetric):
    _, records = ratings(2, (20, 20), rank=5)
    records = [(row[8:], column[4:], value) for row, column, value in records]
    keys = {"center": "mean", "radius": 70.0, "symmetric": symmetric}
    summary, answer = solved(run_file(tmp_path, records, rank=2, **keys))
    best, free = solved(run_file(tmp_path, records, name="free", rank=20, **keys))
    assert summary["status"] == "settled" and summary["rounds"] <= 100
    assert summary["lower_bound"] <= best["objective"] < 0.9 * summary["objective"]
    assert answer.factors["U"].shape[1] == 2
    assert "short of the optimum" in answer.findings[0] and "rank" in answer.findings[0]
    assert len(free.findings) == 1 and "chance of failure is below 1e-09" in free.findings[0]


def test_a_rank_that_suffices_is_not_blamed(tmp_path):
    _, records = ratings(0, (20, 15), 0.8, noise=0.0)
    summary, answer = solved(run_file(tmp_path, records, rank=3, radius=500.0))
    assert summary["status"] == "converged" and len(answer.findings) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_fault_leaves_every_bit_as_it_was(tmp_path, seed, unshared_rows):
    _, records = ratings(seed, (12, 25), 0.2)
    path = run_file(
        tmp_path,
        records,
        radius=8.0,
        center="offsets",
        private_rows=seed % 2 == 0,
        method={"rounds": 23, "tolerance": 0.0},
        network={"window": 3, "packet_limit": 1024},
    )
    clean = CompletionWorld.of(job_of(path)).ran()

    async def script(world):
        for round_ in (4, 11, 17):
            await world.reach(round_)
            await world.kill(who := world.everyone[(seed + round_) % 4])
            world.start(who)

    faults = Faults(drop=0.02, duplicate=0.02, delay=0.002, seed=seed)
    world = CompletionWorld.of(job_of(path), faults=faults)
    assert world.ran(script).outcome() == clean.outcome()
    assert world.summary["recoveries"]
    world = CompletionWorld.of(job_of(path)).ran(partial(disturb, random.Random(seed)))
    assert world.outcome() == clean.outcome()


@pytest.mark.parametrize("private", [False, True])
def test_when_the_root_is_dropped_the_rest_solve_their_own_problem(
    tmp_path, private, unshared_rows
):
    _, records = ratings(3)
    own = [[record for record in records if int(record[0][8:]) % 3 == n] for n in range(3)]
    keys = {"center": "offsets", "radius": 12.0, "private_rows": private}
    network = {"on_loss": "drop", "timeout": 5.0, "window": 2}

    async def lose_the_root(world):
        await world.reach(6)
        await world.kill(0)

    world = CompletionWorld.of(job_of(run_file(tmp_path, own=own, network=network, **keys)))
    summary = world.ran(lose_the_root).summary
    rest = CompletionWorld.of(job_of(run_file(tmp_path, own=own[1:], **keys))).ran().summary
    assert (summary["status"], summary["missing_agents"]) == ("converged", ["shop0"])
    assert summary["objective"] == pytest.approx(rest["objective"], rel=1e-3)


def test_bounds_on_entries_rule_it_out(tmp_path):
    _, records = ratings(0, (5, 4))
    path = run_file(tmp_path, records, lower=0.0, method={"rounds": 1})
    assert solved(path)[0]["method"] == "admm"
    with pytest.raises(InputError, match="without lower, upper or diagonal"):
        solved(run_file(tmp_path, records, lower=0.0, method={"name": "factored"}))
