import numpy as np
import pytest

from onboard import form_picture
from onboard.detection.cfar import blocks_of, measure_cfar_map
from onboard.detection.thresholds import m1_threshold
from sim.scenario import Clutter, Scatterer
from stream.files import open_pulses
from tests.onboard.scenes import batches, circle, cloud, flight, misses


def pass_rate(m1, channels, pfa):
    m1 = m1.astype(np.float32)
    background = measure_cfar_map(m1, m1.max(), channels, m1_threshold(pfa, channels), 16)
    return np.mean(m1 > background.threshold[blocks_of(background, m1.shape)]) / pfa


@pytest.mark.parametrize("coherence", [0, 0.3, 0.5, 0.9, 1])
@pytest.mark.parametrize("polarimetric_eigenvalues", [[1], [2.4, 0.45, 0.15]], ids=["single", "grass"])
def test_the_threshold_follows_the_channels_coherence(coherence, polarimetric_eigenvalues):
    rng = np.random.default_rng(0)
    eigenvalues = [1 - coherence + 2 * coherence * each for each in (*polarimetric_eigenvalues, 0, 0, 0)]
    channels = 2 * len(polarimetric_eigenvalues)
    m1 = sum(each * rng.exponential(size=(800, 800)) for each in eigenvalues[:channels])
    assert 0.4 < pass_rate(m1, channels, 1e-4) < 2


@pytest.mark.parametrize("pattern", ["fields", "waves"])
def test_the_threshold_follows_the_clutters_brightness(pattern):
    y, x = np.ogrid[:1000, :1000]
    level_db = {"fields": 10 * ((x // 170 + y // 230) % 3), "waves": 8 * np.sin(x / 40) * np.sin(y / 55)}[
        pattern
    ]
    m1 = 10 ** (level_db / 10) * np.random.default_rng(0).exponential(size=(1000, 1000))
    assert 0.4 < pass_rate(m1, 2, 1e-4) < 2.5


@pytest.fixture(scope="module", params=[0, 0.25], ids=["level", "hills and shadows"])
def grass(request):
    clutter = Clutter(size_m=(7, 7), sigma0_db=-10, relief_m=request.param, relief_scale_m=1)
    return flight([], track=circle(sweep_deg=96), snr_db=55, clutter=clutter)


@pytest.mark.parametrize("pfa", [1e-3, 1e-4])
def test_simulated_clutter_passes_at_the_requested_rate(grass, pfa):
    counters = batches(*grass, hop_deg=8, pfa=pfa, detect="pixels", extent_m=4, heights_m=(-0.4, 0.4))[
        1
    ].counters
    print(f"{counters['candidates'] / counters['cells'] / pfa:.2f} times the requested {pfa:g}")
    assert 1 / 3 < counters["candidates"] / counters["cells"] / pfa < 3


def test_clutter_alone_gives_next_to_no_points(grass):
    assert len(cloud(*grass, hop_deg=16)) <= 2


def test_reflectors_stand_out_of_clutter():
    truth = [(1, 1, 0), (-1.5, 0.5, 1), (0.3, -1.2, 0.4)]
    reflectors = [Scatterer(position_m=at, rcs_db=-8) for at in truth]
    points = cloud(*flight(reflectors, snr_db=55, clutter=Clutter(size_m=(6, 6), sigma0_db=-10)))
    assert len(points) == 3
    assert np.abs(misses(points, truth)).max() < 0.15


def test_a_patch_of_clutter_is_known_under_a_target_in_every_other_tile():
    truth = np.random.default_rng(1).uniform([-2.7, -2.7, 0], [2.7, 2.7, 0.3], (30, 3))
    reflectors = [Scatterer(position_m=tuple(at), rcs_db=-5) for at in truth]
    points = cloud(*flight(reflectors, snr_db=50, clutter=Clutter(size_m=(6, 6), sigma0_db=-10)))
    assert 27 <= len(points) <= 31


def test_on_gotcha_the_cars_and_reflectors_are_found_and_the_grass_is_left(shared):
    source = open_pulses([shared / "data" / "gotcha"])
    found = form_picture(source.collection, source.blocks(), detect=True).returns
    x, y = found["x"], found["y"]
    assert np.hypot(x + 15.6, y - 21.6).min() < 0.2
    assert np.count_nonzero((x > 0) & (y > 20)) <= 6
    for car_x, car_y in [(14, -18), (22, -18), (30, -19), (24, -27), (32, -28), (37, -41)]:
        assert np.count_nonzero(np.hypot(x - car_x, y - car_y) < 2.5) >= 3
