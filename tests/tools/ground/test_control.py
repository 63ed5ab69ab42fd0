"""Who can change an aircraft's settings: through a station, and through its viewer."""

from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from onboard.model.settings import Settings
from stream.journal import Journal
from stream.links.controlling import ControlLink, NoAnswer
from stream.links.endpoints import Endpoint
from stream.links.keys import create_keys, load_keys, public_keys
from stream.links.point_sender import PointSender
from stream.runners.control import Controls
from stream.store import Store
from stream.wire.control import Control, Request
from tests.stream.peers import DEADLINE_S, running
from tests.system.test_serving import post
from tools.cli.children import free_endpoints
from tools.ground.server import Viewer
from tools.ground.station import Station


@pytest.fixture
def air(tmp_path):
    """An aircraft between flights, whose pilot may control and whose guest may watch."""
    (address,), names = free_endpoints(1), ("aircraft", "pilot", "guest")
    public, secret = zip(*(create_keys(tmp_path / name) for name in names), strict=True)
    keys = replace(load_keys(secret[0], public[1:]), controllers=public_keys(public[1:2]))
    pilot, guest = (Endpoint(address, load_keys(each, public[:1])) for each in secret[1:])
    with Journal(tmp_path / "journal.db") as journal, PointSender(Endpoint(address, keys)) as sender:
        controls = Controls(journal, sender, Settings(pfa=1e-3), can_record=False)

        def attend(stop):
            while not stop.wait(0.01):
                controls.attend(None)

        with running(attend):
            yield SimpleNamespace(journal=journal, sender=sender, controls=controls, pilot=pilot, guest=guest)


def test_only_a_key_that_may_control_changes_anything(air):
    with ControlLink(air.guest) as guest, ControlLink(air.pilot) as pilot:
        assert "may only watch" in guest.control(Control(m1=20.0), DEADLINE_S).message
        assert not pilot.control(Control(m1=20.0, record=True), DEADLINE_S).accepted
        assert not pilot.control(Control(downlink_bits_per_s=1.0), DEADLINE_S).accepted
        assert air.controls.settings == Settings(pfa=1e-3)
        assert pilot.control(Control(m1=20.0, downlink_bits_per_s=1e6), DEADLINE_S).accepted
        assert (air.controls.settings, air.sender.bits_per_s) == (Settings(m1=20.0), 1e6)
        assert pilot.control(Control(reset=True), DEADLINE_S).standing == Control()
        assert (air.controls.settings, air.sender.bits_per_s) == (Settings(pfa=1e-3), None)


def test_controls_are_off_unless_enabled():
    endpoint = Endpoint(*free_endpoints(1))
    with ControlLink(endpoint) as link:
        with pytest.raises(NoAnswer, match="may or may not"):
            link.control(Control(m1=20.0), 0.01)
        with PointSender(endpoint) as sender:
            assert "takes no controls" in link.control(Control(m1=20.0), DEADLINE_S).message
    assert not sender.take_requests()


def test_controls_outlast_a_restart_but_not_new_options_and_a_repeat_changes_nothing(air):
    def restarted(settings, *requests):
        link = SimpleNamespace(endpoint=air.sender.endpoint, bits_per_s=None, set_budget=lambda _: None)
        link.take_requests, link.answer = lambda: dict(enumerate(requests)), lambda *_: None
        controls = Controls(air.journal, link, settings, can_record=False)
        controls.attend(None)
        return controls.settings

    first, second = Request("a", Control(m3=0.1)), Request("b", Control(m3=0.3))
    assert restarted(Settings(), first, second) == restarted(Settings(), first) == Settings(m3=0.3)
    assert restarted(Settings(m3=0.5)) == Settings(m3=0.5)


def test_only_the_viewers_own_page_can_send_a_control(air, tmp_path):
    with ExitStack() as stack:
        station = Station([air.pilot], stack.enter_context(Store.create(path := tmp_path / "store.db")))
        viewer = stack.enter_context(Viewer(path, port=0, links=station.links, send_control=station.control))
        watcher = stack.enter_context(Viewer(path, port=0, links=station.links))
        stack.enter_context(running(lambda stop: station.run(stop, once=False)))
        url, change = viewer.url + "api/control/0", {"heights_m": [0, 9]}
        for origin in ("http://example.com", "null", watcher.url.rstrip("/")):
            assert post(url, change, Origin=origin) == 403
        assert post(url, change, Host="example.com") == 403
        assert post(url, change, **{"Sec-Fetch-Site": "same-site"}) == 403
        assert post(url, change, **{"Content-Type": "text/plain"}) == 415
        assert post(watcher.url + "api/control/0", change) == 403
        assert post(url, change | {"aperture_deg": 3}) == 400
        assert post(viewer.url + "api/control/1", change) == 404
        assert air.controls.settings.heights_m is None
        assert post(url, change, Origin=viewer.url.rstrip("/"))["standing"] == change
        assert air.controls.settings.heights_m == (0, 9)
