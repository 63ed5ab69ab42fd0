import numpy as np
import pytest

from onboard import Settings, form_picture
from onboard.compression.taper import NOISE_GAIN
from sim.scenario import Antenna, Clutter, Navigation, Target
from tests.onboard.scenes import circle, flight

ONE = (Antenna(),)


def test_a_receiver_has_its_gain_and_phase_at_the_bands_center_and_its_delay_as_a_slope():
    antennas = Antenna(), Antenna(gain_db=2, phase_deg=40, delay_ns=0.1)
    block = flight([(1, 2, 0.5)], antennas=antennas, snr_db=None)[1]
    ratio = block.signal[1, 7] / block.signal[0, 7]
    offset_hz = block.start_hz[0, 0] + block.step_hz[0, 0] * np.arange(len(ratio)) - 10e9
    assert ratio == pytest.approx(
        10**0.1 * np.exp(1j * np.radians(40) - 2j * np.pi * offset_hz * 1e-10), abs=1e-5
    )


def test_navigation_error_changes_the_record_of_both_antennas_and_not_the_echoes():
    track = circle(sweep_deg=360, pulses_per_deg=2)
    true = flight([(1, 2, 0)], track=track)[1]
    told = flight([(1, 2, 0)], track=track, navigation=Navigation(error_m=0.02, scale_deg=3))[1]
    error_m = told.tx_m - true.tx_m
    assert told.signal.tobytes() == true.signal.tobytes()
    assert error_m[0] == pytest.approx(error_m[1], abs=1e-9)
    assert error_m[0].std(axis=0) == pytest.approx([0.02] * 3, rel=0.25)


def ground_power(**scene):
    collection, block = flight([], antennas=ONE, snr_db=None, track=circle(start_deg=-8), **scene)
    picture = form_picture(collection, [block], Settings(extent_m=6))
    return picture.magnitude**2, *np.meshgrid(picture.x_m, picture.y_m)


def test_level_clutter_is_speckle_of_the_given_strength():
    power = ground_power(clutter=Clutter(size_m=(7, 7), sigma0_db=-12))[0]
    cell_m2 = 0.2998 / 5.6 * 0.02998 / 2 / np.radians(16) / 0.75 * NOISE_GAIN**2
    assert power.mean() == pytest.approx(10**-1.2 * cell_m2, rel=0.08)
    assert power.std() == pytest.approx(power.mean(), rel=0.1)


def test_the_antennas_see_the_same_clutter():
    first, second = flight([], snr_db=None, clutter=Clutter(size_m=(0.5, 0.5)))[1].signal
    assert abs(np.vdot(first, second)) > 0.98 * np.linalg.norm(first) * np.linalg.norm(second)


def test_a_wall_casts_a_shadow_as_long_as_its_height_says(tmp_path):
    (tmp_path / "wall.obj").write_text("v 0 -2 0\nv 0 2 0\nv 0 2 1\nv 0 -2 1\nf 1 2 3\nf 1 3 4\n")
    wall = Target(mesh=str(tmp_path / "wall.obj"), specular_db=-200, fittings_per_m=0, blemishes_per_m2=0)
    power, x, y = ground_power(clutter=Clutter(size_m=(7, 7), sigma0_db=10), targets=(wall,))
    length_m = 1 / np.tan(np.radians(30))
    inside, beyond = (power[(abs(y) < 1) & (abs(x + length_m + step) < 0.15)].mean() for step in (-0.3, 0.3))
    assert inside < beyond / 100


def test_hills_steeper_than_the_look_cast_shadows():
    power = ground_power(clutter=Clutter(size_m=(9, 9), relief_m=0.4, relief_scale_m=1.2))[0]
    assert np.mean(power < power.mean() / 1000) > 0.02
