"""The command line in real processes that are forked with the slow imports already done."""

import multiprocessing
import os
import runpy
import sys
import tempfile
from multiprocessing import forkserver
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_PRELOADED = [
    *("pytest", "aiomqtt", "jinja2", "networkx", "pydantic.main", "scipy.linalg", "scipy.optimize"),
    *(
        "scipy.sparse.linalg",
        "typer",
        "rcagents.api",
        "rcagents.deploy.serve.service",
        "rcagents.report",
        "rcagents.launch",
        "rcagents.problems.completion.kind",
        "rcagents.problems.classification.kind",
        "rcagents.problems.regression.kind",
        "rcagents.methods.block.method",
    ),
]


def _main(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number in (1, 2):
        os.dup2(os.open(f"{streams}/{number}", os.O_WRONLY | os.O_APPEND), number)
    sys.argv = ["rcagents", *arguments]
    runpy.run_module("rcagents", run_name="__main__")


class Command:
    def __init__(self, arguments, folder, streams):
        self._streams = Path(tempfile.mkdtemp(dir=streams))
        for name in "12":
            (self._streams / name).touch()
        orders = [*map(str, arguments)], str(folder), dict(os.environ), str(self._streams)
        self.process = _CONTEXT.Process(target=_main, args=orders)
        self.process.start()

    @property
    def stdout(self):
        return (self._streams / "1").read_text()

    @property
    def stderr(self):
        return (self._streams / "2").read_text()

    def ends(self, status=0):
        self.process.join(280)
        assert self.process.exitcode == status, self.stderr
        return self

    def kill(self):
        self.process.kill()
        self.process.join()


class Shell:
    """Runs commands in one folder. Call it to run one to its end."""

    def __init__(self, folder, streams):
        self._folder, self._streams, self._started = folder, streams, []

    def start(self, *arguments):
        self._started.append(Command(arguments, self._folder, self._streams))
        return self._started[-1]

    def __call__(self, *arguments, status=0):
        return self.start(*arguments).ends(status)

    def close(self):
        for command in self._started:
            command.kill()


def start_server():
    _CONTEXT.set_forkserver_preload(_PRELOADED)
    forkserver.ensure_running()
