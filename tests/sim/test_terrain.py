"""Hills, buildings and ponds, seen by a slow backprojection that shares nothing with the processor."""

import numpy as np
import pytest
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from sim import Simulator, load_scenario
from sim.scenario import Block, Clutter, Hill, Pond
from tests.sim.flights import HILLSIDE, hillside


@pytest.fixture(scope="module")
def simulator():
    return Simulator(hillside(scatterers=(), radar={}))


@pytest.fixture(scope="module")
def pulses(simulator):
    return PulseBlock.join(list(simulator.blocks()))


def focused(pulses, x_m, y_m, z_m):
    """[antenna, place] from the 2 m of track abeam of each place."""
    places_m = np.stack(np.broadcast_arrays(x_m, y_m, z_m), axis=-1).reshape(-1, 3)
    frequency_hz = pulses.start_hz[0, 0] + pulses.step_hz[0, 0] * np.arange(pulses.signal.shape[2])
    values = []
    for place_m in places_m:
        near = np.argsort(np.abs(pulses.tx_m[0, :, 1] - place_m[1]))[:100]
        near.sort()
        paths_m = [np.linalg.norm(ends_m[:, near] - place_m, axis=2) for ends_m in (pulses.tx_m, pulses.rx_m)]
        delay_s = (sum(paths_m) - 2 * pulses.reference_m[:, near]) / LIGHT_M_PER_S
        matched = pulses.signal[:, near] * np.exp(2j * np.pi * delay_s[..., None] * frequency_hz)
        values.append(matched @ np.hanning(len(frequency_hz)) @ np.hanning(len(near)))
    return np.transpose(values)


def around(x_m, y_m, half_m=1.5):
    """Axes that broadcast to [y, x]."""
    offsets_m = np.linspace(-half_m, half_m, 7)
    return x_m + offsets_m, y_m + offsets_m[:, None]


def power_db(pulses, x_m, y_m, z_m=0):
    return 10 * np.log10(np.mean(np.abs(focused(pulses, x_m, y_m, z_m)[0]) ** 2))


def test_the_true_surface_has_the_hill_the_roof_and_the_pond(simulator):
    height_m = simulator.true_heights_m([33, 47, 50, 57, 70], [-8, 0, 10])
    assert height_m[0, 2:4] == pytest.approx([3, 3 / np.e])
    assert height_m[2, 1] == height_m[2, 2] == pytest.approx(3 + 3 * np.exp(-4), abs=0.01)
    assert np.isnan(height_m).tolist() == [[0, 0, 0, 0, 1], [1, 0, 0, 0, 1], [0, 0, 0, 0, 1]]


def test_a_building_turns_counterclockwise():
    block = Block(center_m=(45, 0), size_m=(20, 2), height_m=5, heading_deg=45)
    simulator = Simulator(hillside(clutter=Clutter(center_m=(45, 0), size_m=(20, 20), buildings=(block,))))
    assert simulator.true_heights_m([40, 50], [-5, 5]).tolist() == [[5, 0], [0, 5]]


@pytest.mark.parametrize(
    "place_m", [(50, -8), (45, -8), (48, 10), (30, 10)], ids=["top", "slope", "roof", "level"]
)
def test_the_antennas_agree_on_the_true_surface_and_not_below_it(simulator, pulses, place_m):
    x_m, y_m = around(*place_m)
    z_m = simulator.true_heights_m(x_m, y_m[:, 0])

    def coherence(z_m):
        first, second = focused(pulses, x_m, y_m, z_m)
        return np.vdot(second, first) / np.linalg.norm(first) / np.linalg.norm(second)

    assert abs(coherence(z_m)) > 0.9
    assert abs(np.angle(coherence(z_m))) < 0.1
    assert abs(np.angle(coherence(z_m - 1))) > 0.3


def test_water_and_shadow_are_dark_and_a_wall_lies_over_the_ground(pulses):
    level_db = power_db(pulses, *around(33, -12))
    assert power_db(pulses, *around(33, 0)) < level_db - 25
    # The roof ends at x = 52 m and is 3 m high: it appears up to 49.7 m, and hides the ground up to 56.3 m.
    assert power_db(pulses, *around(53, 10)) < power_db(pulses, *around(60, 10)) - 25
    # The near wall is at 42 m. With the roof, it appears from 39.1 m on, and so triples the ground's echo.
    x_m, y_m = 40.5 + np.linspace(-0.8, 0.8, 5), np.linspace(7, 13, 20)[:, None]
    assert power_db(pulses, x_m, y_m) - power_db(pulses, x_m, y_m - 24) == pytest.approx(4.8, abs=2)


def test_a_hollow_does_not_hide_itself():
    ground = replace(
        HILLSIDE, buildings=(), ponds=(), hills=(Hill(center_m=(40, 0), height_m=-2, radius_m=9),)
    )
    simulator = Simulator(hillside(clutter=ground, scatterers=(), radar={}))
    pulses, (x_m, y_m) = PulseBlock.join(list(simulator.blocks())), around(40, 0)
    floor_db = power_db(pulses, x_m, y_m, simulator.true_heights_m(x_m, y_m[:, 0]))
    assert floor_db == pytest.approx(power_db(pulses, *around(40, 15)), abs=3)


def test_ground_that_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match="all water"):
        Simulator(hillside(clutter=Clutter(size_m=(4, 4), ponds=(Pond(center_m=(0, 0), radius_m=9),))))
    tower = Block(center_m=(0, 0), size_m=(1e5, 1e5), height_m=30)
    with pytest.raises(InputError, match="its buildings small"):
        Simulator(hillside(clutter=Clutter(size_m=(4, 4), buildings=(tower,))))
    with pytest.raises(InputError, match="must stay above"):
        Simulator(
            hillside(clutter=replace(HILLSIDE, hills=(Hill(center_m=(45, 0), height_m=50, radius_m=9),)))
        )
    with pytest.raises(InputError, match=r"add a \[clutter\]"):
        Simulator(load_scenario("small")).true_heights_m([0], [0])
