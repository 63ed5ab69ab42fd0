"""The height map, from pulses. Its steps are in test_terrain_steps.py."""

import numpy as np
import pytest
from scipy.ndimage import maximum_filter, minimum_filter

from onboard import DemProcessor, PulseBlock, Settings, SurfaceMerger
from onboard.geometry.reference import LEVEL, ReferenceSurface
from sim import Simulator
from sim.scenario import Antenna, Clutter, Hill, Radar, Scenario
from tests.onboard import scenes
from tests.onboard.flights import moved, without_beam
from tests.sim.flights import PAIR, hillside
from tools.advice import run_warnings
from tools.ground.outputs import save_surface


class Flight:
    def __init__(self, scenario):
        self.simulator = Simulator(scenario)
        self.posts_m = np.reshape([each.position_m for each in scenario.scatterers], (-1, 3))
        self.collection, self.block = (
            self.simulator.collection,
            PulseBlock.join(list(self.simulator.blocks())),
        )

    def errors_m(self, surface, shift_m=(0, 0, 0)):
        """[y, x] NaN within a cell of a wall or a shore, and at the reflectors, which are raised."""
        truth_m = self.simulator.true_heights_m(surface.x_m - shift_m[0], surface.y_m - shift_m[1])
        filled_m = np.nan_to_num(truth_m, nan=-100)
        is_smooth = maximum_filter(filled_m, 3) - minimum_filter(filled_m, 3) < 1.5 * surface.cell_m
        for x_m, y_m, _ in self.posts_m + shift_m:
            is_smooth &= np.hypot(surface.x_m - x_m, surface.y_m[:, None] - y_m) > 2
        return np.where(is_smooth, surface.height_m - truth_m - shift_m[2], np.nan)


def measure(collection, blocks, reference=LEVEL, threads=None, **settings):
    settings = Settings(**{"terrain": True, "points": False, "cell_m": 1.0} | settings)
    processor, merger = DemProcessor(reference, collection, settings, threads=threads), SurfaceMerger()
    blocks = [blocks] if isinstance(blocks, PulseBlock) else blocks
    for batch in [each for block in blocks for each in processor.push(block)] + processor.finish():
        if batch.surface:
            merger.add(batch.surface)
    return merger.surface(), processor.counters


def assert_is_the_ground(errors_m, surface, least_cells=500, most_in_doubt=0.0):
    is_scored = np.isfinite(errors_m)
    errors_m, sigmas_m = np.abs(errors_m[is_scored]), surface.sigma_m[is_scored]
    assert len(errors_m) > least_cells
    assert np.median(errors_m) < 0.05
    assert np.mean(errors_m > 1) < 0.01 + most_in_doubt
    assert np.mean((errors_m > 1) & (sigmas_m < 1)) < 0.01
    assert 0.85 < np.mean(errors_m < 2 * sigmas_m) < 0.998


def level_at(height_m):
    return ReferenceSurface((-500.0, -500.0), 1000.0, np.full((2, 2), float(height_m)), np.ones((2, 2), bool))


@pytest.fixture(scope="module")
def flight():
    return Flight(hillside())


@pytest.fixture(scope="module")
def measured(flight):
    return measure(flight.collection, flight.block)


def test_heights_stand_where_the_ground_does_within_their_sigmas(flight, measured):
    surface, counters = measured
    assert_is_the_ground(flight.errors_m(surface), surface)
    assert run_warnings(counters) == []
    assert surface.cells_in_doubt < 0.01 * surface.measured_cells


def test_neither_a_slope_toward_the_radar_nor_steep_near_ground_is_taken_for_layover(measured):
    surface = measured[0]
    assert np.isfinite(surface.height_m[np.abs(surface.y_m + 6) < 2][:, np.abs(surface.x_m - 42) < 15]).all()


def test_brightness_is_the_grounds_cross_section_for_a_square_meter(measured):
    surface = measured[0]
    on_boresight = surface.brightness_db[np.abs(surface.y_m) < 4][:, np.abs(surface.x_m - 40) < 2]
    # The simulator's echoes have their stated strength at the middle of the range window.
    assert np.nanmedian(on_boresight) == pytest.approx(-12 + 40 * np.log10(70 / 57), abs=3)


def test_water_and_shadow_stay_empty(measured):
    surface = measured[0]
    x_m, y_m = np.meshgrid(surface.x_m, surface.y_m)
    is_water = np.hypot(x_m - 33, y_m) < 3
    # Behind the wall at x = 52 m, and south of the range sidelobes of the reflector at y = 12 m.
    is_shadow = (np.abs(x_m - 54) < 1.1) & (np.abs(y_m - 8.5) < 1)
    assert is_water.sum() > 20
    assert np.isnan(surface.height_m[is_water | is_shadow]).mean() > 0.9


def test_a_second_side_fills_the_first_ones_shadow():
    path_m = (0, -20, 40), (0, 24, 40), (94, 24, 40), (94, -20, 40)
    flight = Flight(hillside(track={"waypoints_m": path_m, "speed_m_per_s": 8}))
    surface, _ = measure(flight.collection, flight.block, site_m=(48, 64, 0, 17))
    x_m, y_m = np.meshgrid(surface.x_m, surface.y_m)
    is_shadow = (np.abs(x_m - 55) < 0.1) & (np.abs(y_m - 10) < 2.1)
    assert np.abs(surface.height_m[is_shadow]).max() < 0.3


def test_blocks_threads_and_points_change_no_height(flight, measured):
    surface, _ = measure(flight.collection, flight.block.split(77), threads=1, points=True)
    for band in ("height_m", "sigma_m"):
        np.testing.assert_array_equal(getattr(surface, band), getattr(measured[0], band))


@pytest.mark.parametrize("height_m", [-9, 8])
def test_ground_that_lies_a_cycle_from_the_reference_is_found_by_the_range_shift(flight, height_m):
    shift_m = 1000, -2000, height_m
    surface, _ = measure(flight.collection, moved(flight.block, shift_m))
    assert_is_the_ground(flight.errors_m(surface, shift_m), surface, least_cells=300, most_in_doubt=0.05)


def test_ground_far_above_the_origin_is_found_on_a_dem(flight):
    shift_m = 0, 0, 300
    surface, _ = measure(flight.collection, moved(flight.block, shift_m), level_at(302), dem="hill.tif")
    assert_is_the_ground(flight.errors_m(surface, shift_m), surface)


def test_heights_count_from_the_dem(flight):
    block = moved(flight.block, (0, 0, 300))
    settings = Settings(dem="hill.tif", heights_m=(0.5, 1.8))
    processor = DemProcessor(level_at(300), flight.collection, settings)
    points = np.concatenate([batch.points for batch in processor.push(block) + processor.finish()])
    assert len(points) > 5
    assert 300.5 <= points["z"].min() <= points["z"].max() <= 301.8


@pytest.mark.parametrize("delay_ns", [0.05, 0.26])
def test_a_wrong_delay_is_told_and_never_hidden_in_a_small_sigma(flight, delay_ns, tmp_path, caplog):
    surface, _ = measure(flight.collection, flight.block, delay_ns=delay_ns)
    save_surface(tmp_path / "surface.npz", surface)
    assert "ifsar calibrate" in caplog.text
    errors_m = np.abs(flight.errors_m(surface))
    assert surface.cells_in_doubt > 0.9 * surface.measured_cells
    assert np.sum((errors_m > 1) & (surface.sigma_m < 1)) < 0.05 * np.isfinite(errors_m).sum()


def test_a_dem_settles_the_cycle_though_the_delay_is_wrong(flight):
    surface, _ = measure(flight.collection, flight.block, level_at(0.5), dem="site.tif", delay_ns=0.05)
    assert np.nanmedian(np.abs(flight.errors_m(surface))) < 0.05
    assert np.nanmedian(surface.sigma_m) < 0.2


def test_without_a_boresight_the_ground_is_on_its_own_side_alone():
    flight = Flight(hillside(track={"gust_m": 0.15, "gust_deg": 1.5}))
    surface, _ = measure(*without_beam(flight.collection, flight.block))
    assert np.isfinite(surface.height_m[:, surface.x_m < 20]).sum() < 0.01 * surface.measured_cells
    assert_is_the_ground(flight.errors_m(surface), surface)


def test_a_third_antenna_changes_no_height(flight):
    three = Flight(hillside(antennas=(*PAIR, Antenna(offset_m=(0, 0.4, -0.4), transmits=False))))
    surface, _ = measure(three.collection, three.block)
    assert_is_the_ground(three.errors_m(surface), surface)


def test_a_spotlight_collection_gives_its_region():
    ground = Clutter(size_m=(24, 24), sigma0_db=-10, hills=(Hill(center_m=(2, -3), height_m=2, radius_m=6),))
    radar = Radar(center_hz=10e9, bandwidth_hz=600e6, samples=160, noise_db=0)
    flight = Flight(
        Scenario(
            radar=radar,
            track=scenes.circle(pulses_per_deg=40, sweep_deg=8),
            antennas=scenes.PAIR,
            clutter=ground,
        )
    )
    surface, _ = measure(flight.collection, flight.block, cell_m=None)
    assert 0.2 < surface.cell_m < 2
    assert_is_the_ground(flight.errors_m(surface), surface, least_cells=200)


def test_noise_gives_no_surface_and_the_run_says_why():
    flight = Flight(hillside(clutter=None, scatterers=()))
    surface, counters = measure(flight.collection, flight.block)
    assert surface is None
    assert "no height map" in run_warnings(counters)[0]
