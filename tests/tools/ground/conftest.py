import pytest

from stream.store import Store
from tests.tools.ground.viewing import Tab, ring_batch
from tools.bench.station import find_chromium, headless_chromium
from tools.ground.server import Viewer


@pytest.fixture
def store(tmp_path):
    """Still being written, with four rings of 50 points from one platform."""
    with Store.create(tmp_path / "flight.db") as store:
        platform = store.add_platform("north", endpoint="radio")
        for number in range(4):
            store.append(platform, ring_batch(number))
        yield store


@pytest.fixture
def viewer(store, tmp_path):
    with Viewer(tmp_path / "flight.db", port=0) as viewer:
        yield viewer


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("chromium is not on PATH")
    with headless_chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser):
    tab = Tab(browser)
    yield tab
    tab.page.close()
