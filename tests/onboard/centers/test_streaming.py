import numpy as np
import pytest

from sim.scenario import Scatterer
from tests.onboard.scenes import batches, circle, flight


def test_batches_carry_the_centers_of_their_strongest_regions_whatever_the_blocks():
    scene = [Scatterer(position_m=(n - 1, 2 * n - 2, n), rcs_db=-5 * n) for n in range(3)]
    collection, block = flight(scene, track=circle(sweep_deg=24))
    whole, cut = (batches(collection, each, hop_deg=8, centers=2)[0] for each in (block, block.split(37)))
    assert [batch.centers["subaperture"].tolist() for batch in whole] == [[0, 0], [1, 1]]
    assert np.array(whole[1].centers[["x", "y", "z"]].tolist()) == pytest.approx(
        np.array([(-1, -2, 0), (0, 0, 1)]), abs=0.04
    )
    assert whole[1].centers.tobytes() == cut[1].centers.tobytes()
    assert batches(collection, block)[0][0].centers is None
