"""Rounds a second on the paper's example (ten agents, 10 × 10, `rc`), and bytes on slow links."""

import asyncio
import subprocess
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from benchmarks import scale
from benchmarks.harness import ROOT, Bench, disropt, execute, program, table
from rcagents.core.topology import Topology
from rcagents.jobs.demo import write_demo
from rcagents.jobs.paper import AGENTS, paper_example
from tests.runtime.proxies import Proxy

_NEIGHBOURS = list(Topology(range(AGENTS), paper_example(0).edges).neighbours.values())


def paper_run(bench: Bench, rounds: int, window: int = 10) -> dict[str, Any]:
    folder = bench.folder / "example"
    text = write_demo(folder, 0).read_text().replace('"data/', f'"{folder}/data/')
    tables = tomllib.loads(text)
    tables["method"]["rounds"] = rounds
    return tables | {"network": {"window": window}}


def _message_size(bench: Bench) -> int:
    return round(bench.run(paper_run(bench, 20)).per_round("bytes_sent") / AGENTS)


def _bare_round(port: int, size: int, rounds: int, apart: bool) -> float:
    orders = {"port": port, "size": size, "rounds": rounds, "apart": apart}
    return float(execute(program("bare", neighbours=_NEIGHBOURS, **orders)).output) / rounds


def rates(bench: Bench) -> str:
    rounds, size = bench.rounds(1500), _message_size(bench)

    def ours(workers: int) -> float:
        return 1 / bench.run(paper_run(bench, rounds), workers=workers).per_round("seconds")

    def bare(apart: bool) -> float:
        return 1 / _bare_round(bench.broker.port, size, rounds, apart)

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
def _slow_link(bench: Bench, delay: float) -> Iterator[int]:
    """The port of a link to the broker that takes `delay` each way."""
    command, pipe = program("proxy", port=bench.broker.port, delay=delay), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=ROOT) as proxy:
        yield int(proxy.stdout.readline())


def links(bench: Bench) -> str:
    """A trip is the delay there and back. A bare exchange adds the cost of MQTT itself."""
    size = _message_size(bench)

    def rows(delay: float) -> list[list[object]]:
        def ours(window: int) -> float:
            tables = paper_run(bench, bench.rounds(10 * round(0.05 * (1 + window) / delay)), window)
            return bench.run(tables, url=f"mqtt://127.0.0.1:{port}").per_round("seconds")

        with _slow_link(bench, delay) as port:
            bare = partial(_bare_round, port, size, bench.rounds(round(2 / delay)), apart=False)
            sides = {"bare": bare, 10: partial(ours, 10), 1: partial(ours, 1)}
            seconds = bench.medians(sides, repeats=3)
        trip = seconds.pop("bare")
        return [
            [f"{1000 * delay:g} ms", window, 1 / each, each / (2 * delay), each / trip]
            for window, each in seconds.items()
        ]

    header = ["each way", "`window`", "rounds/s", "a round, in trips", "in bare exchanges"]
    return table(header, [row for delay in (0.005, 0.05) for row in rows(delay)])


def narrow(bench: Bench) -> str:
    """Three agents, a process each, whose every value needs longer than the timeout to pass."""

    async def through(side: int, up: int | None, down: int | None) -> tuple[Any, ...]:
        tables = scale._for(1, scale._completion(bench, side, 3)) | {"network": {"timeout": 10.0}}
        tables["method"]["name"] = "projected-gradient"
        async with Proxy(bench.broker.port, up, down) as proxy:
            run = await asyncio.to_thread(bench.run, tables, workers=3, url=proxy.url)
        return run.summary, proxy.carried["up"], proxy.carried["down"]

    def rows(speed: int, side: int) -> Iterator[list[object]]:
        calm, sent, received = asyncio.run(through(side, None, None))
        for way, speeds in {
            "up": (speed, None),
            "down": (None, speed),
            "both": (speed,) * 2,
        }.items():
            summary, up, down = asyncio.run(through(side, *speeds))
            same = "yes" if summary["objective"] == calm["objective"] else "NO"
            ratios = f"{up / sent:.3f}", f"{down / received:.3f}"
            yield [speed // 1000, way, 8 * side**2 / speed, summary["seconds"], *ratios, same]

    header = ["KB/s", "slow way", "seconds a value", "a run", "bytes up", "down", "same objective"]
    return table(header, [*rows(50_000, 270), *rows(500_000, 850)])
