import shutil

import pytest

from tests.report.runs import KINDS, run


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    return {kind: run(kind, tmp_path_factory.mktemp(kind)) for kind in KINDS}


@pytest.fixture
def results(finished, tmp_path):
    """A copy of the results of a real run of this kind."""
    return lambda kind: shutil.copytree(finished[kind], tmp_path / kind)
