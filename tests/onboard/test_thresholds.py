import numpy as np
import pytest

from onboard.detection.thresholds import m1_threshold, m3_pass_rate, m3_threshold, noise_variance
from tests.onboard.scenes import batches, circle, cloud, flight


def test_m1_thresholds_follow_the_gamma_law():
    assert (m1_threshold(1e-3), m1_threshold(1e-6)) == pytest.approx((9.233, 16.688), abs=1e-3)


@pytest.mark.parametrize(
    ("m3", "several", "single"), [(0.1, 0.127, 0.685), (0.2, 0.253, 0.956), (0.4, 0.491, 1.0)]
)
def test_m3_keeps_the_published_shares(m3, several, single):
    assert m3_pass_rate(m3, 0.61) == pytest.approx(several, abs=0.003)
    assert m3_pass_rate(m3, 0.01) == pytest.approx(single, abs=0.003)
    assert m3_threshold(several) == pytest.approx(m3, abs=0.003)


@pytest.mark.parametrize("bright_share", [0, 0.25])
def test_bright_cells_do_not_bias_the_noise_estimate(bright_share):
    rng = np.random.default_rng(0)
    m1 = 3 * rng.gamma(2, size=(300, 300)) + 1e3 * (rng.random((300, 300)) < bright_share)
    assert noise_variance(m1.astype(np.float32), 2) == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(("pfa", "polarizations"), [(1e-2, ("HH",)), (1e-4, ("HH",)), (1e-3, ("HH", "VV"))])
def test_noise_passes_m1_at_the_requested_rate(pfa, polarizations):
    noise = flight([], track=circle(sweep_deg=360), polarizations=polarizations)
    counters = batches(*noise, hop_deg=16, pfa=pfa, m3=1, detect="pixels")[1].counters
    print(f"{counters['candidates'] / counters['cells'] / pfa:.2f} times the requested {pfa:g}")
    assert counters["candidates"] / counters["cells"] == pytest.approx(pfa, rel=0.25)


def test_noise_alone_gives_no_peaks():
    assert len(cloud(*flight([], track=circle(sweep_deg=360)))) == 0


def test_measured_m3_of_single_scatterers_follows_its_law():
    grid = [(x, y, 0) for x in np.arange(-3, 3.1, 0.75) for y in np.arange(-3, 3.1, 0.75)]
    # The taper costs 1.83 dB, which leaves the model's 20 dB.
    points = cloud(*flight(grid, track=circle(sweep_deg=360), snr_db=21.83), hop_deg=16, m3=1)
    assert np.median(points["snr_db"]) == pytest.approx(20, abs=0.4)
    assert [np.mean(points["m3"] <= m3) for m3 in (0.1, 0.2, 0.4)] == pytest.approx(
        [0.685, 0.956, 1], abs=0.03
    )
