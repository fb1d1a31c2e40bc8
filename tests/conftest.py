import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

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
