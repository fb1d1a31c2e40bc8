import pytest

from tests.deploy.fleet import Fleet
from tests.deploy.hosts import Network


@pytest.fixture
async def fleet(tmp_path):
    fleet = Fleet(tmp_path)
    yield fleet
    await fleet.close()


@pytest.fixture
def network():
    network = Network()
    yield network
    network.close()
