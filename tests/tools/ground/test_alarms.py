"""Each fault's sentence on the first screen, with real processes and Chromium."""

import signal

import numpy as np
import pytest
from playwright.sync_api import expect

from stream.store import Store
from tests.system.rig import Rig, assert_exits, event, record, set_file_limit
from tools.ground.server import Viewer

long = pytest.mark.long
FAULTY = slice(2 * 360, 7 * 360)
"""Of the pulses: five of the flight's twelve seconds."""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("alarms"), sweep_deg=216)


@pytest.fixture
def rig(recording, tmp_path):
    with Rig(recording, tmp_path) as rig:
        yield rig


def spoil(rig, fault):
    arrays = dict(np.load(rig.recording.path))
    fault(arrays)
    np.savez(path := rig.folder / "spoiled.npz", **arrays)
    rig.recording = rig.recording._replace(path=path)


def noise(like):
    return (np.random.default_rng(0).normal(size=(*like.shape, 2)) @ (1, 1j)) * like.std()


def dead(arrays):
    arrays["signal"][1, FAULTY] = 1e-3 * noise(arrays["signal"][1, FAULTY])


def noisy(arrays):
    arrays["signal"][1, FAULTY] += 30 * noise(arrays["signal"][1, FAULTY])


def clipping(arrays):
    values = arrays["signal"][0, FAULTY].view(np.float32)
    values[:] = values.clip(-values.std(), values.std())


def unlocked(arrays):
    """The second receiver's clock runs apart, which moves its echoes in Doppler and range."""
    own = arrays["signal"][1, FAULTY]
    own *= np.exp(2j * np.pi * (0.47 * np.arange(len(own))[:, None] + 0.4 * np.arange(own.shape[1])))


def no_fix(arrays):
    arrays["tx_m"][:, FAULTY] = arrays["rx_m"][:, FAULTY] = np.nan


def watch(rig, tab, *options):
    """Starts the station and the processor, and opens the page."""
    station = rig.start("ground", "--points", rig._routes[rig.points], "--store", rig.store)
    aircraft = rig.onboard(*options)
    tab.open(event(station, "viewer")["url"])
    event(aircraft, "ready")
    return station, aircraft


def expect_alarm(tab, words):
    expect(tab.page.locator("#alarms li", has_text=words)).to_be_in_viewport(ratio=1)


def expect_cleared(tab, words):
    expect(tab.page.locator("#cleared")).to_contain_text(words)
    expect(tab.page.locator("#alarms")).not_to_contain_text(words)


def expect_state(tab, part, state):
    expect(tab.page.locator(f"#states [data-part={part}]")).to_have_attribute("data-state", state)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (dead, "No echoes in antenna 2"),
        pytest.param(noisy, "Noise drowns the echoes in antenna 2", marks=long),
        pytest.param(clipping, "antenna 1 are clipping", marks=long),
        pytest.param(unlocked, "Low coherence", marks=long),
        pytest.param(no_fix, "Navigation is stale", marks=long),
    ],
)
def test_a_fault_of_the_pulses_is_shown_cleared_and_stored(rig, tab, fault, words):
    spoil(rig, fault)
    tab.page.set_viewport_size({"width": 390, "height": 844})
    station, aircraft = watch(rig, tab)
    expect_state(tab, "radar", "waiting")
    rig.replay("--speed", 1)
    expect_alarm(tab, words)
    expect_cleared(tab, words)
    assert_exits(0, aircraft)
    expect_state(tab, "radar", "ended")
    assert ("alarm" in station.latest, station.running) == (True, True)
    with Store.open(rig.store) as store:
        (alarm,) = (each for each in store.alarms(store.platforms()[0]) if words in each.message)
    assert alarm.cleared
    tab.assert_clean()


@long
def test_a_silent_radar_and_a_lost_downlink(rig, tab):
    radio = rig.proxy(rig.points)
    watch(rig, tab)
    source = rig.replay("--speed", 0.2, "--backlog", "1GB")
    expect_state(tab, "radar", "live")
    expect(tab.page.locator("#count")).not_to_have_text("0")

    source.process.send_signal(signal.SIGSTOP)
    expect_alarm(tab, "No pulses")
    expect_state(tab, "radar", "silent")
    expect_state(tab, "downlink", "live")
    expect(tab.page.locator("#rates")).to_contain_text("stale")
    source.process.send_signal(signal.SIGCONT)
    expect_cleared(tab, "No pulses")

    radio.allow(0)
    expect_alarm(tab, "The downlink is lost")
    expect_state(tab, "radar", "unknown")
    radio.allow()
    expect_cleared(tab, "The downlink is lost")


@long
def test_dropped_pulses_stay_on_the_screen_after_the_flight(rig, tab):
    watch(rig, tab)
    rig.replay("--speed", 3000, "--backlog", "300kB")
    expect_state(tab, "radar", "ended")
    expect_alarm(tab, "were dropped")


@long
def test_a_wrong_height_window_is_named_and_stays_with_the_stored_flight(rig, tab):
    _, aircraft = watch(rig, tab, "--heights", -2.5, -1.5)
    rig.replay("--speed", 2)
    expect_alarm(tab, "outside --heights")
    assert_exits(0, aircraft)
    with Viewer(rig.store, port=0) as viewer:
        tab.open(viewer.url)
        expect_alarm(tab, "outside --heights")


@long
def test_the_station_outlasts_a_refused_stream(rig, tab):
    spoil(rig, lambda arrays: arrays.update(tx_m=arrays["tx_m"][[0, 0]], rx_m=arrays["rx_m"][[0, 0]]))
    station, _ = watch(rig, tab)
    rig.replay()
    expect_alarm(tab, "The stream was refused")
    expect_state(tab, "processor", "failed")
    assert station.running


@long
def test_the_station_outlasts_its_full_disk(rig, tab):
    station, aircraft = watch(rig, tab)
    rig.replay("--speed", 1)
    expect(tab.page.locator("#count")).not_to_have_text("0")
    set_file_limit(station, 0)
    expect_alarm(tab, "station's disk is full")
    set_file_limit(station, 1 << 40)
    expect_cleared(tab, "station's disk is full")
    rig.assert_whole(aircraft)
