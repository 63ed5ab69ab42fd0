from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.signal.windows import taylor

from onboard import PulseBlock, Settings
from onboard.compression.taper import SPREAD, even_offsets, taper
from onboard.imaging.backprojection import match_segments
from onboard.imaging.ground import form_ground_image
from onboard.imaging.patch import make_patch, project
from onboard.imaging.polar_format import FOR_DETECTION, FOR_PICTURES, form_patch
from onboard.products.pictures.picture import form_picture
from sim import Simulator, load_scenario
from sim.scenario import Antenna, Line
from stream.files import open_pulses
from tests.onboard.scenes import circle, flight, whole_aperture, without
from tools.bench.exact import error_db, exact_matched_filter

SCATTERERS = np.random.default_rng(3).uniform([-4, -4, 0], [4, 4, 2], (30, 3))
SHARED_TRANSMITTER = (Antenna(), Antenna(above_deg=0.2, transmits=False))


def test_taper_is_scipys_taylor_window():
    np.testing.assert_allclose(taper(even_offsets(77)), taylor(77, 4, 35, norm=False))


@pytest.mark.parametrize("samples", [192, 51, 7])
def test_segments_sum_to_the_exact_matched_filter_and_its_slope(samples):
    collection, block = flight(SCATTERERS, antennas=SHARED_TRANSMITTER, track=circle(range_m=100))
    block = replace(block, signal=block.signal[..., :samples])
    pool, aperture = whole_aperture(collection, block)
    rng, sight = np.random.default_rng(0), block.tx_m[0].mean(axis=0) / 100
    points = SCATTERERS[rng.integers(30, size=176)] + rng.normal(0, 0.02, (176, 3))
    points += np.outer(rng.normal(0, 4 / samples, 176), sight)
    sums = match_segments(pool, aperture, points.T.copy(), len(points)).sum(axis=1).reshape(2, -1, 2)
    for channel in (0, 1):
        exact = exact_matched_filter(block, channel, points)
        assert error_db(sums[channel, :, 0], exact) < -55
        ramp = 4j * np.pi * block.step_hz[0, 0] / 299_792_458 * (np.arange(samples) - samples // 2)
        slope = exact_matched_filter(replace(block, signal=block.signal * ramp), channel, points)
        # A slope error moves a peak by its ratio to the amplitude, in lobes.
        error = np.linalg.norm(sums[channel, :, 1] - slope) / np.linalg.norm(exact)
        assert error / (SPREAD * aperture.band_rad_per_m) < 0.01


@pytest.mark.parametrize(("quality", "limit_db"), [(FOR_DETECTION, -33), (FOR_PICTURES, -48)])
def test_polar_format_is_the_matched_filter_in_the_far_field(quality, limit_db):
    collection, block = flight(SCATTERERS, track=circle(range_m=1e7, direction="clockwise"))
    pool, aperture = whole_aperture(collection, block)
    patch = make_patch(aperture, np.array([0.5, -0.3, 0.0]))
    image = form_patch(pool, aperture, patch, (-4, 4), 4, quality)
    brightest = np.argsort(-np.abs(image.pixels[1]), axis=None)[:3000:10]
    rows, columns = np.unravel_index(brightest, image.pixels[1].shape)
    place_m = np.array(image.first_m) + np.stack([columns, rows], axis=1) * image.pixel_m
    measured = image.pixels[1, rows, columns] * np.exp(1j * image.carrier_rad_per_m * place_m[:, 0])
    assert (
        error_db(measured, exact_matched_filter(block, 1, patch.center_m + place_m @ patch.axes)) < limit_db
    )


def test_a_raised_point_lays_over_toward_the_radar():
    collection, block = flight([], track=circle(range_m=1e7, wander_m=0))
    patch = make_patch(whole_aperture(collection, block, aperture_deg=2)[1], np.zeros(3))
    down_m, cross_m, _ = project(patch, np.array([[0, 0, 2.0]]))[:, 0]
    assert (down_m, cross_m) == pytest.approx((-2 * np.tan(np.radians(30)), 0), abs=1e-3)


def picture_error_db(block, x_m, y_m, image, channel=0):
    """Over bright pixels and random ones alike, since each kind hides the other's errors."""
    rng = np.random.default_rng(0)
    bright = rng.choice(np.argsort(-np.abs(image), axis=None)[:3000], 150)
    errors = []
    for chosen in (bright, rng.choice(np.flatnonzero(image), 150)):
        rows, columns = np.unravel_index(chosen, image.shape)
        exact = exact_matched_filter(block, channel, np.stack([x_m[columns], y_m[rows], 0 * rows], axis=1))
        errors.append(error_db(image[rows, columns], exact))
    print(f"{max(errors):.1f} dB from the exact matched filter")
    return max(errors)


@pytest.mark.parametrize(
    ("range_m", "antennas"), list(product([60, 1000], [(Antenna(),), SHARED_TRANSMITTER]))
)
def test_ground_images_are_corrected_for_curvature(range_m, antennas):
    collection, block = flight(SCATTERERS, track=circle(range_m=range_m), antennas=antennas)
    x_m, y_m = np.linspace(-4.5, 4.5, 300), np.linspace(-3, 4, 251)
    image = form_ground_image(*whole_aperture(collection, block), x_m, y_m)[-1]
    assert image.all()
    assert picture_error_db(block, x_m, y_m, image, len(antennas) - 1) < -33


def test_a_straight_track_focuses_with_the_right_amplitude_and_phase():
    track = Line(range_m=200, elevation_deg=40, length_m=44, spacing_m=0.2, azimuth_deg=120, wander_m=0.5)
    collection, block = flight([(2, -1, 0)], track=track, snr_db=None)
    image = form_ground_image(
        *whole_aperture(collection, block), np.linspace(-4, 4, 201), np.linspace(-4, 4, 201)
    )
    assert image[0, 75, 150] == pytest.approx(1, abs=0.02)


def test_an_uneven_pulse_rate_raises_no_sidelobes():
    collection, block = flight([(0, 0, 0)], track=circle(pulses_per_deg=96, start_deg=-8), snr_db=None)
    pulse = np.arange(len(block))
    block = without(block, np.where(pulse < 900, pulse % 3 != 0, pulse % 2 != 0))
    y_m = np.linspace(0.15, 2, 200)
    assert np.abs(form_ground_image(*whole_aperture(collection, block), np.zeros(1), y_m)).max() < 10 ** (
        -33 / 20
    )


def test_vehicle_picture_agrees_with_the_exact_matched_filter():
    source = Simulator(load_scenario("vehicle"))
    block = next(source.blocks(500))
    picture = form_picture(source.collection, [block], Settings(aperture_deg=20))
    assert picture_error_db(block, picture.x_m, picture.y_m, picture.coherent[0]) < -30


def test_gotcha_picture_agrees_with_the_exact_matched_filter_and_the_known_reflector(shared):
    source = open_pulses([shared / "data" / "gotcha"])
    picture = form_picture(source.collection, source.blocks())
    block = PulseBlock.join(list(source.blocks()))
    assert picture_error_db(block, picture.x_m, picture.y_m, picture.coherent[0]) < -30
    central = picture.magnitude * (np.hypot(picture.x_m, picture.y_m[:, None]) < 50)
    row, column = np.unravel_index(central.argmax(), central.shape)
    assert (picture.x_m[column], picture.y_m[row]) == pytest.approx((-15.6, 21.6), abs=0.15)


def test_a_long_collection_gives_the_strongest_look_and_no_aliases():
    collection, block = flight([(4, 3, 0)], track=circle(sweep_deg=96), snr_db=None)
    picture = form_picture(collection, block.split(50), Settings(hop_deg=16))
    far = np.hypot(picture.x_m - 4, picture.y_m[:, None] - 3) > 0.3
    assert (picture.counters["subapertures"], picture.coherent) == (6, None)
    assert picture.magnitude.max() == pytest.approx(1, abs=0.12)
    assert picture.magnitude[far].max() < 0.03
