"""Which pulses go together, and in what order, on flights that know nothing of the origin."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stream.files.alignment import as_flown
from stream.files.channel_pulses import ChannelPulses, Geometry
from stream.files.frequencies import fit_frequency_grid
from stream.files.pairing import NO_PULSE
from tests.stream.files.samples import FREQUENCY_HZ, track_m

PULSES = np.arange(600)
FRAMES = [(0, (0, 0, 0)), (0, (-10, 0, 0)), (180, (10, 3000, -20)), (73, (-4000, 2500, 100))]


def line_m(along_m, aside_m=0.0, up_m=50.0):
    return np.column_stack(np.broadcast_arrays(along_m, aside_m, up_m)).astype(float)


FLIGHTS_M = {
    "line": line_m(0.04 * PULSES),
    "hover": line_m(0.05 * (PULSES - 400).clip(0)),
    "there and back": line_m(10 * np.sin(PULSES / 150)),
    "raster": line_m(0.1 * np.abs(PULSES % 100 - 50), up_m=2 + 0.1 * (PULSES // 50)),
    "clockwise orbit": track_m(-0.5 * PULSES, 45, 60) + np.array([30, 20, 0]),
}


def moved(positions_m, frame):
    return Rotation.from_euler("z", frame[0], degrees=True).apply(positions_m) + frame[1]


def channel(positions_m, time_s=None, **fields):
    count = len(positions_m)
    geometry = Geometry.on_grid(
        positions_m, positions_m, np.full(count, 90.0), fit_frequency_grid(FREQUENCY_HZ)
    )
    geometry = geometry._replace(**fields, **({} if time_s is None else {"time_s": time_s}))
    return ChannelPulses(
        antenna=0, polarization=None, pulses=count, samples=8, read_geometry=geometry.take, read_signal=None
    )


def rows_of(*channels, is_timed=False):
    alignment = as_flown(channels, is_timed=is_timed)
    return alignment.rows(alignment.columns(0, len(alignment)), len(channels))


def on_lever(flight_m, lever_m):
    """A second antenna on a platform that yaws, pitches and flexes."""
    attitude = Rotation.from_euler("zy", np.column_stack([PULSES / 200, 0.2 * np.sin(PULSES / 30)]))
    return flight_m + attitude.apply(lever_m) + np.random.default_rng(0).normal(0, 0.005, flight_m.shape)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("flight", FLIGHTS_M)
def test_one_platform_stays_in_step_and_in_order(flight, frame, caplog):
    for lever_m in [(0, 0.1, 0.3), (1.5, 0, 0.3), (-18, 2, 0)]:
        pair_m = [moved(own_m, frame) for own_m in (FLIGHTS_M[flight], on_lever(FLIGHTS_M[flight], lever_m))]
        pair_m[1][7], pair_m[1][90] = np.nan, 1e4
        for time_s in (None, PULSES / 100):
            alignment = as_flown([channel(own_m, time_s) for own_m in pair_m], is_timed=time_s is not None)
            assert (alignment.runs, alignment.table) == ((range(600),), None)
    assert not caplog.text


def test_only_an_untimed_circle_about_the_origin_with_no_beam_is_read_backwards():
    circle_m = track_m(-0.02 * PULSES)
    assert rows_of(channel(circle_m))[0, 0] == 599
    assert rows_of(channel(circle_m, boresight=-circle_m))[0, 0] == 0
    assert rows_of(channel(circle_m, PULSES / 100), is_timed=True)[0, 0] == 0
    assert rows_of(channel(line_m(0.04 * PULSES - 12, 5000)))[0, 0] == 0


def test_one_platform_s_channels_of_unequal_length_are_paired_by_time():
    time_s, kept = PULSES / 100, np.delete(PULSES, [0, 1, 300])
    other_m = on_lever(FLIGHTS_M["raster"], (1.5, 0, 0.3))
    channels = channel(FLIGHTS_M["raster"][kept], time_s[kept]), channel(other_m, time_s)
    alignment = as_flown(channels, is_timed=True)
    np.testing.assert_array_equal(alignment.table[1], PULSES)
    np.testing.assert_array_equal(np.flatnonzero(alignment.table[0] != NO_PULSE), kept)
    np.testing.assert_array_equal(alignment.time_s, time_s)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("shape", ["line", "circle"])
def test_separate_passes_are_paired_abreast_in_any_frame(shape, direction):
    places = [0.2 * PULSES, (40.03 + 0.2 * PULSES)[::direction]]
    if shape == "line":
        passes_m = [line_m(own, 2 * n + 0.3 * np.sin(own / (3 + n)), 50 + n) for n, own in enumerate(places)]
    else:
        passes_m = [track_m(own, 30 + n, 500 + np.sin(own / 3)[:, None]) for n, own in enumerate(places)]
    rows, *others = (rows_of(*(channel(moved(own_m, frame)) for own_m in passes_m)) for frame in FRAMES[1:])
    for other in others:
        np.testing.assert_array_equal(other, rows)
    both = (rows != NO_PULSE).all(axis=0)
    assert (both.sum(), rows[0, :600].tolist()) == (400, PULSES.tolist())
    np.testing.assert_allclose(places[1][rows[1, both]] - places[0][rows[0, both]], 0.03)


def test_times_tell_a_second_pass_from_a_lever_arm():
    first, second_m = channel(line_m(0.2 * PULSES), PULSES / 100), line_m(2 + 0.2 * PULSES, 1)
    assert rows_of(first, channel(second_m, PULSES / 100), is_timed=True)[:, 10].tolist() == [10, 10]
    assert rows_of(first, channel(second_m, 900 + PULSES / 100), is_timed=True)[:, 10].tolist() == [10, 0]


def test_each_pass_keeps_its_own_antennas_in_step_and_its_hover_in_order():
    there_m = line_m(0.2 * (PULSES - 100).clip(0) + np.random.default_rng(0).normal(0, 0.01, 600))
    back_m = line_m(100 - 0.2 * PULSES, 3)
    rows = rows_of(*(channel(own_m + np.array([x_m, 0, 0])) for own_m in (there_m, back_m) for x_m in (0, 1)))
    np.testing.assert_array_equal(rows[[0, 2]], rows[[1, 3]])
    np.testing.assert_array_equal(rows[0, rows[0] != NO_PULSE], PULSES)
    assert (rows != NO_PULSE).all(axis=0).sum() >= 499


@pytest.mark.parametrize("pulses", [600, 500])
def test_passes_that_turn_back_are_left_as_recorded_with_a_warning(pulses, caplog):
    rows = rows_of(channel(FLIGHTS_M["raster"]), channel(1.2 * FLIGHTS_M["raster"][:pulses]))
    np.testing.assert_array_equal(rows[:, :pulses], [PULSES[:pulses]] * 2)
    assert "paired as recorded" in caplog.text
