import asyncio
import os
import shutil
import uuid
from pathlib import Path

import psutil
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.forked import Shell, start_server
from tests.processes import MARK, Mosquitto, marked_processes
from tests.report.browser import chromium

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the limit covers it)

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets that RCAGENTS_DATA names."""
    folder = os.environ.get("RCAGENTS_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    if os.environ.get("CI"):
        pytest.fail("RCAGENTS_DATA must name the data folder in CI")
    pytest.skip("set RCAGENTS_DATA to the folder of public data sets")


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    mark = uuid.uuid4().hex
    os.environ[MARK] = mark
    yield
    del os.environ[MARK]
    # A child whose parent was killed needs a moment to notice.
    _, alive = psutil.wait_procs(marked_processes(mark), timeout=2)
    left = marked_processes(mark) if alive else []
    commands = [process.cmdline() for process in left]
    for process in left:
        process.kill()
    assert not commands


@pytest.fixture
def mosquitto(tmp_path_factory):
    broker = Mosquitto(tmp_path_factory.mktemp("mosquitto")).start()
    yield broker
    retained = asyncio.run(broker.retained())
    broker.kill()
    assert retained == []


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with chromium(program, tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="session", autouse=True)
def fork_server():
    """Started before any test marks its processes, as it outlives each of them."""
    start_server()


@pytest.fixture
def shell(tmp_path, tmp_path_factory):
    commands = Shell(tmp_path, tmp_path_factory.mktemp("streams"))
    yield commands
    commands.close()
