"""The returns in a ground image that pass m1: what one antenna can say without heights."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.ifsar.background import TILE_CELLS, measure_background, tiles_of
from onboard.polarimetry import polarimetric_columns
from onboard.pulses import Polarization


def detect_returns(
    image: Samples,
    axes_m: tuple[Floats, Floats],
    visible: Bools,
    pixels_per_cell: float,
    m1_on_noise: float,
    polarizations: Sequence[Polarization | None],
) -> Records:
    """The maxima of `image` [polarization, y, x] above their local threshold, strongest first."""
    m1 = (image.real**2 + image.imag**2).sum(axis=0)
    tile_pixels = round(TILE_CELLS * pixels_per_cell)
    background = measure_background(m1, float(m1.max()), len(image), m1_on_noise, tile_pixels)
    tiles = tiles_of(background, m1.shape)
    passed = visible & (m1 > background.threshold[tiles]) & (m1 == ndimage.maximum_filter(m1, 3))
    rows, columns = np.nonzero(passed)
    columns_by_name = {
        "x": axes_m[0][columns],
        "y": axes_m[1][rows],
        "rcs_db": 10 * np.log10(m1[passed]),
        "snr_db": 10 * np.log10(m1[passed] / background.variance[tiles][passed]),
        "azimuth_deg": np.zeros(len(rows)),
        "subaperture": np.zeros(len(rows), np.int64),
    }
    if len(image) > 1:
        columns_by_name |= polarimetric_columns(image[:, passed].T, polarizations)
    returns = np.empty(len(rows), [(name, values.dtype) for name, values in columns_by_name.items()])
    for name, values in columns_by_name.items():
        returns[name] = values
    return returns[np.argsort(-m1[passed])]
