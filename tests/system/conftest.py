import pytest

from tests.system.rig import Rig, record


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recording"), sweep_deg=240)


@pytest.fixture
def rig(recording, tmp_path):
    with Rig(recording, tmp_path) as rig:
        yield rig
