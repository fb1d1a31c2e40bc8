"""Made-up completions, run in this process: on the simulated network, or into a folder."""

import csv
import io
from contextlib import redirect_stdout

import numpy as np
import tomli_w

from rcagents.cli import queries
from rcagents.jobs.job import load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import launch
from rcagents.problems.completion.kind import Completion
from rcagents.protocol.wire.packing import pack
from rcagents.results.files import read_answer
from tests.problems.sites import write
from tests.protocol.simulation import UNSTEADY, World


def ratings(seed, shape=(30, 20), share=0.5, noise=0.3, rank=2):
    """A matrix around 3, and noisy records of it with labels that nothing else resembles."""
    random = np.random.default_rng(seed)
    matrix = 3 + random.normal(size=(shape[0], rank)) @ random.normal(size=(rank, shape[1]))
    rows, columns = np.nonzero(random.random(shape) < share)
    values = matrix[rows, columns] + noise * random.normal(size=len(rows))
    cells = zip(rows, columns, values.tolist(), strict=True)
    return matrix, [(f"customer{row}", f"item{column}", value) for row, column, value in cells]


def run_file(folder, records=None, *, own=(), test=None, name="run", **tables):
    """Of one file of triples that is dealt out, or of each agent's `own`, or of data["file"]."""
    folder.mkdir(exist_ok=True)

    def triples(stem, rows):
        return write(folder / f"{name}-{stem}.csv", [("user", "item", "rating"), *rows]).name

    data = ({} if own else {"agents": 3}) | tables.pop("data", {})
    data |= {key: triples(key, rows) for key, rows in (("file", records), ("test", test)) if rows}
    agents = {f"shop{n}": {"file": triples(n, rows)} if rows else {} for n, rows in enumerate(own)}
    tables = {key: tables.pop(key, {}) for key in ("method", "graph", "network")} | {
        "problem": {"kind": "completion", "radius": 25.0} | tables
    }
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps(tables | {"data": data, "agents": agents}))
    return path


def job_of(path):
    return load_job(read_settings(path), path, quietly=True)


def solved(path, job=None, **options):
    """Run into the folder of the same name. Returns the summary and the answer."""
    out, options = path.with_suffix(""), {"broker": "memory", "page": False} | options
    summary = launch(job or job_of(path), out, **options)
    return summary, read_answer(out, with_parts=True)[1]


def asked(command, *arguments, **options):
    """The rows that `rcagents predict` or `recommend` prints, without the header."""
    with redirect_stdout(io.StringIO()) as printed:
        getattr(queries, command)(*arguments, **options)
    return list(csv.reader(io.StringIO(printed.getvalue())))[1:]


class CompletionWorld(World):
    @classmethod
    def of(cls, job, **options):
        sites = [Completion(data) for data in job.agents]
        return cls(job.spec("test"), sites, **{"plan": job.plan} | options)

    def ran(self, *scripts):
        assert set(self.run(*scripts).values()) == {0}, self.stops
        return self

    @property
    def answers(self):
        """Each agent's, with its private rows."""
        answers = [ending.answer for _, ending in sorted(self.endings.items())]
        return [next(iter(answer.parts.values()), answer) for answer in answers]

    def outcome(self):
        summary = {key: value for key, value in self.summary.items() if key not in UNSTEADY}
        return pack([summary, [answer.factors for answer in self.answers]])

    def _ended(self, ending):
        self.endings[ending.agent] = ending
