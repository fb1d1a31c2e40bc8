"""Finds the step size at which each DISROPT variant needs the fewest rounds. Agents are threads.

python -m benchmarks.peer_tuning DATA
"""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import mpi4py
import numpy as np

from benchmarks.models import ERROR, MODELS, Model
from rcagents.runfile.graphs import named_graph

mpi4py.rc.initialize = False

from disropt.communicators import Communicator  # noqa: E402

from benchmarks.peer import VARIANTS, Variant, agent_on  # noqa: E402

# cvxpy is not safe in threads, so agents take turns.
_turn = threading.Lock()


class _Queues(Communicator):
    def __init__(self, rank: int, links: dict[tuple[int, int], SimpleQueue[Any]]) -> None:
        self.rank, self._links = rank, links

    def neighbors_exchange(
        self, value: Any, sources: list[int], sinks: list[int], each_its_own: bool, _: object
    ) -> dict[int, Any]:
        for sink in sinks:
            self._links[self.rank, sink].put(deepcopy(value[sink] if each_its_own else value))
        _turn.release()
        try:
            return {source: self._links[source, self.rank].get(timeout=10) for source in sources}
        finally:
            _turn.acquire()


def rounds_needed(model: Model, variant: Variant, step: float, most: int) -> int | None:
    """The first round after which the agents' average is within the error."""
    neighbours = list(named_graph(None, len(model.shares)).neighbours.values())
    links: dict[tuple[int, int], SimpleQueue[Any]] = {
        (a, b): SimpleQueue() for a, others in enumerate(neighbours) for b in others
    }
    agents = [agent_on(neighbours, _Queues(rank, links)) for rank in range(len(neighbours))]

    def run(agent: Any) -> Any:
        with _turn:
            return variant.build(agent, model)(most, step)

    with ThreadPoolExecutor(len(agents)) as pool:
        try:
            averages = np.mean(list(pool.map(run, agents)), axis=0)
        except (ValueError, Empty):  # an agent's solver gave up, and its neighbours waited in vain
            return None
    errors = [model.error(model.loss(x)) for x in averages]
    return next((k for k, error in enumerate(errors, 1) if error <= ERROR), None)


def tune(model: Model, variant: Variant) -> str:
    best, most = None, variant.most_rounds
    for step in variant.steps:
        if (rounds := rounds_needed(model, variant, step, most)) and (not best or rounds < most):
            best, most = step, rounds
    return f"step {best}, {most} rounds" if best else f"more than {most} rounds"


if __name__ == "__main__":
    for name, load in MODELS.items():
        model = load(Path(sys.argv[1]))
        for title, variant in VARIANTS.items():
            if variant.for_logistic or not model.logistic:
                print(f"{name}, {title}: {tune(model, variant)}", flush=True)
