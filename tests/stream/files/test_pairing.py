import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream.files.pairing import NO_PULSE, from_largest_hole, pair_by_place

passes = st.builds(
    lambda start, step, pulses: start + step * np.arange(pulses),
    st.floats(0, 3),
    st.floats(0.05, 0.2) | st.floats(-0.2, -0.05),
    st.integers(1, 40),
)


@given(st.lists(passes, min_size=1, max_size=4))
def test_every_pulse_appears_once_in_order_and_near_its_partners(angles_deg):
    rows = pair_by_place(angles_deg)
    placed_deg = np.array(
        [np.where(own == NO_PULSE, np.nan, angle[own]) for own, angle in zip(rows, angles_deg, strict=True)]
    )
    for own_deg, angle_deg in zip(placed_deg, angles_deg, strict=True):
        np.testing.assert_array_equal(own_deg[~np.isnan(own_deg)], np.sort(angle_deg))
    assert (np.nanmax(placed_deg, axis=0) - np.nanmin(placed_deg, axis=0)).max() <= 0.25


def test_passes_half_a_pulse_apart_pair_up_throughout():
    jitter = np.random.default_rng(0).normal(0, 0.01, (2, 500))
    rows = pair_by_place([np.arange(500) + jitter[0], np.arange(500) + 0.5 + jitter[1]])
    assert (rows != NO_PULSE).all()


def test_a_whole_circle_starts_at_zero():
    circle_deg = np.delete(np.arange(0.05, 360, 0.1), 1000)
    np.testing.assert_allclose(from_largest_hole([circle_deg])[0], circle_deg)
