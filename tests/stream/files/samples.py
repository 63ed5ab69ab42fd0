"""Small pulses and clouds whose every value can be told from the others."""

import numpy as np

from onboard.model.points import Cloud, point_dtype
from onboard.model.pulses import PulseBlock
from stream.files import open_pulses

FREQUENCY_HZ = 9.3e9 + 1.4713e6 * np.arange(8)


def track_m(azimuth_deg, elevation_deg=45.0, range_m=10_158.3):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    east, north = np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation)
    return range_m * np.stack([east, north, np.full_like(east, np.sin(elevation))], axis=-1)


def telltale_signal(azimuth_deg, samples=8):
    """[..., sample] with the pulse's azimuth as real part and the sample's number as imaginary."""
    return (np.asarray(azimuth_deg)[..., np.newaxis] % 360 + 1j * np.arange(samples)).astype(np.complex64)


def azimuth_deg(block):
    """[channel, pulse], from the positions."""
    return np.degrees(np.arctan2(block.tx_m[..., 1], block.tx_m[..., 0])) % 360


def read_all(*paths, block_pulses=64, first_pulse=0):
    return PulseBlock.join(list(open_pulses(paths).blocks(block_pulses, first_pulse)))


def assert_samples_follow_positions(block):
    expected = telltale_signal(azimuth_deg(block), block.signal.shape[2])
    np.testing.assert_allclose(block.signal[block.valid], expected[block.valid], atol=1e-3)


def assert_same_pulses(found, expected):
    assert found.first_pulse == expected.first_pulse
    np.testing.assert_array_equal(found.valid, expected.valid)
    np.testing.assert_array_equal(found.time_s, expected.time_s)
    for name in ("signal", "tx_m", "rx_m", "reference_m", "start_hz", "step_hz"):
        np.testing.assert_allclose(
            getattr(found, name)[found.valid], getattr(expected, name)[found.valid], 1e-11
        )


def random_cloud(count, platforms=("north", "south"), seed=0, **variant):
    random = np.random.default_rng(seed)
    points = np.zeros(count, point_dtype(**variant))
    for name in points.dtype.names:
        is_float = points.dtype[name].kind == "f"
        points[name] = random.normal(0, 3, count) if is_float else random.integers(0, 4, count)
    points["platform"] = np.arange(count) % len(platforms)
    return Cloud(points, platforms)
