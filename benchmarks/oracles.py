"""python -m benchmarks.oracles [TABLE ...] prints the rounds that users' own problems take."""

import logging
import sys
from collections.abc import Iterator
from types import SimpleNamespace

from rcagents.runtime import blas

blas.claim_process()

import networkx as nx  # noqa: E402
import numpy as np  # noqa: E402
from scipy.linalg import eigh  # noqa: E402

from benchmarks.harness import table  # noqa: E402
from rcagents import Local, sets, solve  # noqa: E402
from rcagents.losses import Linear  # noqa: E402
from tests.methods import own_problems as own  # noqa: E402

MOST_ROUNDS = 1_000
SEEDS = range(5)
Row = list[object]


def rounds(examples: list[own.Stated], judged: bool = False) -> str:
    """The range over the examples. A `judged` answer must be within 1% of cvxpy's."""
    counts = []
    for example in examples:
        summary = example.solve(rounds=MOST_ROUNDS).summary
        if summary.status != "converged":
            return f"over {MOST_ROUNDS:,}" if summary.rounds == MOST_ROUNDS else summary.status
        if judged and abs(summary.objective - example.optimum) > 0.01 * abs(example.optimum):
            return "wrong"
        counts.append(summary.rounds)
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def with_and_without_newton(examples: list[own.Stated], judged: bool = False) -> list[str]:
    private = [own.changed(example, share_correlations=False) for example in examples]
    return [rounds(examples, judged), rounds(private, judged)]


def least() -> Iterator[Row]:
    yield ["problem", "unknowns", "rounds", "without Newton steps"]
    makers = {
        f"congestion on {name}": lambda seed, name=name: own.congestion(name, seed)
        for name in own.POLYTOPES
    }
    makers |= {"D-optimal design": own.design, "entropy": own.entropy, "Poisson": own.poisson}
    for title, make in makers.items():
        examples = [make(seed) for seed in SEEDS]
        yield [
            title,
            examples[0].agents[0].domain.shape[0],
            *with_and_without_newton(examples, True),
        ]


def curved() -> Iterator[Row]:
    yield ["domain, by its lmo", "method", "20 rounds", "100", "400"]
    balls = {"l2 ball": sets.L2Ball(300, 1), "l5 ball": sets.LpBall(300, 1, 5)}
    balls |= {"15 × 15 spectraplex": sets.Spectraplex(15)}
    examples = {title: own.fit(own.by_lmo(ball), reach=2) for title, ball in balls.items()}
    examples["30 × 25 nuclear ball"] = own.low_rank_by_lmo((30, 25))
    for title, example in examples.items():
        for name in ("auto", "rlc"):
            network = example.network(name)
            gaps = [relative_gap(example, network.run(n).average) for n in (20, 80, 300)]
            yield [title if name == "auto" else "", name, *(f"{gap:.0e}" for gap in gaps)]


def relative_gap(example: own.Stated, x: np.ndarray) -> float:
    slope = sum(local.loss.value_and_gradient(x)[1] for local in example.agents)
    gap = np.vdot(slope, x - example.agents[0].domain.lmo(slope))
    return max(float(gap / example.objective(x)), 1e-16)


def scales() -> Iterator[Row]:
    yield ["least squares on", "features", "rounds", "without Newton steps"]
    domains = {
        "an l1 ball, 50 unknowns": sets.L1Ball(50, 3),
        "an l2 ball, 20": sets.L2Ball(20, 3),
        "a box by its lmo, 30": own.by_lmo(sets.Box(-1, 1, 30)),
    }
    features = {
        "a million times apart": {"scale": 1e6},
        "correlated 0.99999": {"correlation": 0.99999, "noise": 1e-3},
    }
    for title, domain in domains.items():
        for words, keys in features.items():
            examples = [own.fit(domain, seed, reach=0.5 + 0.4 * seed, **keys) for seed in SEEDS]
            yield [title, words, *with_and_without_newton(examples)]


def starts() -> Iterator[Row]:
    yield ["problem", "cold", "from the optimum"]
    for title, make in own.FOR_WARM_STARTS.items():
        example = make()
        warm = example.starting_at(example.solve(tolerance=1e-8).solution)
        yield [title, rounds([example]), rounds([warm])]


def large() -> Iterator[Row]:
    """A max-cut relaxation of 100 nodes on five agents, with an lmo of a plain eigenvector."""
    size, edges = 100, list(nx.gnm_random_graph(100, 270, seed=0).edges)

    def lmo(direction: np.ndarray) -> np.ndarray:
        vector = eigh(direction + direction.T, subset_by_index=[0, 0])[1]
        return size * vector @ vector.T

    domain, agents = SimpleNamespace(shape=(size, size), diameter=size * 2**0.5, lmo=lmo), {}
    for agent in range(5):
        graph = nx.empty_graph(size)
        graph.add_edges_from(edges[agent::5])
        cost = Linear(-nx.laplacian_matrix(graph).toarray() / 4)
        agents[agent] = Local(cost, domain, sets.Box(diagonal=1.0))
    with blas.one_thread():
        found = {
            name: solve(agents, nx.cycle_graph(5), name, rounds=200, tolerance=0, broker="memory")
            for name in ("rlc", "auto")
        }
    yield ["method", "time a round", "violation after 200"]
    for name, result in found.items():
        ratio = result.summary.seconds / found["rlc"].summary.seconds
        yield [name, ratio, f"{result.summary.violation:.0e}"]


TABLES = {make.__name__: make for make in (least, curved, scales, starts, large)}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"no such table: {', '.join(sorted(unknown))}; they are {', '.join(TABLES)}")
    logging.getLogger("rcagents").setLevel(logging.ERROR)
    for name in sys.argv[1:] or TABLES:
        header, *rows = TABLES[name]()
        print(table(list(map(str, header)), rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
