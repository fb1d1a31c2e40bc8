"""Rounds a second on the paper's example: ten agents, 10 × 10, `rc`."""

import subprocess
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from benchmarks.harness import ROOT, Bench, disropt, execute, program, table
from rcagents.demo import write_demo
from rcagents.problems.paper import AGENTS, paper_example
from rcagents.topology import Topology

_NEIGHBOURS = list(Topology(range(AGENTS), paper_example(0).edges).neighbours.values())


def _example(bench: Bench, rounds: int, window: int = 10) -> dict[str, Any]:
    folder = bench.folder / "example"
    text = write_demo(folder, 0).read_text().replace('"data/', f'"{folder}/data/')
    tables = tomllib.loads(text)
    tables["method"]["rounds"] = rounds
    return tables | {"network": {"window": window}}


def rates(bench: Bench) -> str:
    rounds = bench.rounds(1500)
    size = round(bench.run(_example(bench, 20)).per_round("bytes_sent") / AGENTS)

    def ours(workers: int) -> float:
        return 1 / bench.run(_example(bench, rounds), workers=workers).per_round("seconds")

    def bare(apart: bool) -> float:
        orders = {"port": bench.broker.port, "size": size, "rounds": rounds, "apart": apart}
        return rounds / float(execute(program("bare", neighbours=_NEIGHBOURS, **orders)).output)

    def consensus() -> float:
        return (
            rounds / disropt(neighbours=_NEIGHBOURS, rounds=rounds, numbers=size // 8)[0]["seconds"]
        )

    apart, together = "a process per agent", "one process"
    rate = bench.medians(
        {
            apart: partial(ours, AGENTS),
            "bare aiomqtt, a process per agent": partial(bare, True),
            together: partial(ours, 1),
            "bare aiomqtt, one process": partial(bare, False),
            "DISROPT's Consensus, a process per agent": consensus,
        }
    )
    peers = [name for name in rate if name not in (apart, together)]
    pairs = zip((apart, together, together), peers, strict=True)
    return table(
        [f"rcagents, {size} bytes an agent and round", "rounds/s", "beside", "rounds/s", "ratio"],
        [[ours, rate[ours], peer, rate[peer], rate[ours] / rate[peer]] for ours, peer in pairs],
    )


@contextmanager
def _slow_link(bench: Bench, delay: float) -> Iterator[str]:
    command, pipe = program("proxy", port=bench.broker.port, delay=delay), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=ROOT) as proxy:
        yield f"mqtt://127.0.0.1:{int(proxy.stdout.readline())}"


def links(bench: Bench) -> str:
    def seconds(delay: float, window: int) -> float:
        tables = _example(bench, bench.rounds(10 * round((0.06 + 0.04 * window) / delay)), window)
        with _slow_link(bench, delay) as url:
            return bench.run(tables, url=url).per_round("seconds")

    cases = [(delay, window) for delay in (0.005, 0.05) for window in (10, 1)]
    cost = bench.medians({case: partial(seconds, *case) for case in cases}, repeats=3)
    return table(
        ["each way to the broker", "`window`", "rounds/s", "trips through the broker a round"],
        [
            [f"{1000 * delay:g} ms", window, 1 / each, each / (2 * delay)]
            for (delay, window), each in cost.items()
        ],
    )
