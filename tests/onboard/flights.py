"""Small flights with tiles, and ways to run them."""

from dataclasses import replace

import msgspec
import numpy as np
from scipy.spatial import KDTree

from onboard import PulseBlock
from sim import Simulator
from tests.onboard import scenes
from tests.sim.flights import strip

TRUTH = [(31.0, -6.0, 0.0), (40.0, 0.5, 1.5), (52.0, 5.0, 3.0), (66.0, -2.0, 0.5), (83.0, 3.0, 2.0)]
RADAR = {"center_hz": 4e9, "pulses_per_s": 200, "noise_db": -7}
GUSTS = {"gust_m": 0.15, "gust_deg": 1.5}


def fly(points_m=TRUTH, *, radar=None, seed=1, **changes):
    """A collection and all its pulses, with about 45 dB in a look at 57 m."""
    source = Simulator(strip(*points_m, radar=RADAR | (radar or {}), **changes), seed)
    return source.collection, PulseBlock.join(list(source.blocks()))


def batches(collection, blocks, **settings):
    return scenes.batches(collection, blocks, **{"aperture_deg": None} | settings)


def cloud(collection, blocks, **settings):
    return scenes.cloud(collection, blocks, **{"aperture_deg": None} | settings)


def without_beam(collection, block):
    return msgspec.structs.replace(collection, beam_deg=None), replace(block, boresight=None)


def moved(block, shift_m=(0, 0, 0), turn=None):
    turn = np.eye(3) if turn is None else turn
    boresight = None if block.boresight is None else block.boresight @ turn.T
    return replace(
        block, tx_m=block.tx_m @ turn.T + shift_m, rx_m=block.rx_m @ turn.T + shift_m, boresight=boresight
    )


def assert_finds(points, truth=TRUTH, *, least_looks=5):
    """Each scatterer is seen often, and each look lies within its own error bars of one."""
    error_m, nearest = KDTree(truth).query(scenes.xyz(points))
    assert np.bincount(nearest, minlength=len(truth)).min() >= least_looks
    assert np.median(error_m) < 0.05
    assert (error_m < 0.02 + 5 * points["sigma_height_m"]).mean() > 0.98
    assert error_m[points["snr_db"] > 20].max() < 0.5
