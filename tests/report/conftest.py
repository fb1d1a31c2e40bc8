import os
import shutil

import pytest

from tests.report.browser import chromium
from tests.report.runs import KINDS, run


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = "chromium", "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with chromium(program, tmp_path_factory.mktemp("profile")) as started:
        yield started


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    return {kind: run(kind, tmp_path_factory.mktemp(kind)) for kind in KINDS}


@pytest.fixture
def results(finished, tmp_path):
    """A copy of the results of a real run of this kind."""
    return lambda kind: shutil.copytree(finished[kind], tmp_path / kind)
