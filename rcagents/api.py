"""`solve` and `solve_async`."""

import asyncio
import threading
from collections.abc import Coroutine, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

from rcagents import methods
from rcagents.core.local import Local
from rcagents.core.types import Array
from rcagents.launch.result import Result
from rcagents.launch.solving import OnProgress, solve_here
from rcagents.methods.user.method import Method
from rcagents.runfile.reading import validated
from rcagents.runfile.tables import MethodTable
from rcagents.runtime import loop


def solve(
    agents: Mapping[Any, Local],
    graph: Any,
    method: str | type[Method] = "auto",
    rounds: int = 10_000,
    tolerance: float = 1e-4,
    r0: float | None = None,
    broker: str | None = None,
    *,
    oracle: Literal["exact", "approximate"] | None = None,
    kappa: float = 1.0,
    seed: int = 0,
    start: Result | Array | None = None,
    on_progress: OnProgress | None = None,
    faults: str = "",
) -> Result:
    """Minimize the sum of the agents' losses over all their domains and constraints.

    Every agent and the coordinator run in this process. It works inside a running loop too, as in
    a notebook. Check `result.summary.status`: only "converged" means that the answer is certified.

    Args:
        agents: A dict from each agent's name to its `Local`.
        graph: A connected networkx graph on those names.
        method: "auto", a method's name such as "rc", or a subclass of `Method`.
        rounds: The most updates to make.
        tolerance: The run ends once its gap and violation are within this, and its objective is
            proven to be within √tolerance of the best possible. With 0 it makes all `rounds`.
        r0: The scale of the penalty on disagreement. By default it comes from the data.
        broker: An MQTT URL, "memory" for no broker, or None for the embedded one.
        oracle: "exact" or "approximate", for `rc` and `rlc`. By default it goes by size.
        kappa: How inexact the approximate oracle may be.
        seed: Seeds every random choice.
        start: An earlier `Result`, or an array, to begin at. It is moved into each domain.
        on_progress: Gets each row of the history, with the columns as attributes. If it returns
            True, the run ends as "interrupted", and the result has what there is.
        faults: Disturbs the run on purpose, for example "drop=0.1,crash=0@200".

    Raises:
        InputError: An argument is wrong.
        RunError: The run failed. An exception in your own code is its cause.
    """
    solving = solve_async(
        *(agents, graph, method, rounds, tolerance, r0, broker),
        oracle=oracle,
        kappa=kappa,
        seed=seed,
        start=start,
        on_progress=on_progress,
        faults=faults,
    )
    with suppress(RuntimeError):
        running = None
        running = asyncio.get_running_loop()
    return loop.run(solving) if running is None else _run_beside(solving)


async def solve_async(
    agents: Mapping[Any, Local],
    graph: Any,
    method: str | type[Method] = "auto",
    rounds: int = 10_000,
    tolerance: float = 1e-4,
    r0: float | None = None,
    broker: str | None = None,
    *,
    oracle: Literal["exact", "approximate"] | None = None,
    kappa: float = 1.0,
    seed: int = 0,
    start: Result | Array | None = None,
    on_progress: OnProgress | None = None,
    faults: str = "",
) -> Result:
    """`solve` as a coroutine, with the same arguments. It does not block the running loop."""
    keys: dict[str, Any] = {"name": method if isinstance(method, str) else "auto"}
    keys |= {"rounds": rounds, "tolerance": tolerance, "r0": r0}
    keys |= {"oracle": oracle, "kappa": kappa, "seed": seed}
    keys = {key: getattr(value, "item", lambda v=value: v)() for key, value in keys.items()}
    table = validated(MethodTable, keys, "solve")
    with ExitStack() as stack:
        if isinstance(method, str):
            methods.load(method, Path.cwd())
        else:
            table = table.model_copy(update={"name": stack.enter_context(methods.lending(method))})
        return await solve_here(
            agents, graph, table, broker=broker, start=start, on_progress=on_progress, faults=faults
        )


def _run_beside(solving: Coroutine[Any, Any, Result]) -> Result:
    """Run on a loop of its own, in a thread that does not outlive an interruption."""
    outcome: Future[Result] = Future()
    started: Future[asyncio.Task[Result]] = Future()

    async def main() -> Result:
        started.set_result(asyncio.create_task(solving))
        return await started.result()

    def work() -> None:
        try:
            outcome.set_result(loop.run(main()))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        return outcome.result()
    finally:
        task = started.result()
        with suppress(RuntimeError):  # its loop has closed already
            task.get_loop().call_soon_threadsafe(task.cancel)
        thread.join()
