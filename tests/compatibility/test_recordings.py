"""A flight.toml that was once read keeps its meaning."""

from pathlib import Path

import numpy as np

from stream.files import open_pulses
from tests.stream.files.recordings.cards import error_db, expected_signal, place_m, read

STORED = Path(__file__).with_name("recording-1") / "flight.toml"
COUNTS = 500
"""Of each echo in the stored samples."""


def test_a_stored_recording_gives_its_scene():
    block = read(STORED)
    assert open_pulses(STORED).collection.origin.latitude_deg == 46.5
    assert error_db(block.signal / COUNTS, expected_signal(block)) < -40
    middles_s = 100.0008 + 0.002 * np.arange(8)
    np.testing.assert_allclose(block.rx_m[1], place_m(middles_s, (-0.1, 0.1, 0.15)), atol=1e-4)
