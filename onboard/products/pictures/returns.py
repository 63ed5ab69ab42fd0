"""The returns in a ground image that pass m1: what one antenna can say without heights."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from onboard.arrays import Bools, Floats, Ints, Records, Samples, Singles
from onboard.detection.cfar import BLOCK_CELLS, blocks_of, measure_cfar_map
from onboard.model.pulses import Polarization
from onboard.products.polarimetry import polarimetric_columns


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
    block_pixels = round(BLOCK_CELLS * pixels_per_cell)
    cfar = measure_cfar_map(m1, float(m1.max()), len(image), m1_on_noise, block_pixels)
    blocks = blocks_of(cfar, m1.shape)
    passed = visible & (m1 > cfar.threshold[blocks]) & (m1 == ndimage.maximum_filter(m1, 3))
    rows, columns = np.nonzero(passed)
    noise = cfar.variance[blocks][passed]
    x_m, y_m = _peak_m(m1, rows, columns, axes_m[0]), _peak_m(m1.T, columns, rows, axes_m[1])
    return list_returns(x_m, y_m, image[:, passed], noise, polarizations)


def _peak_m(m1: Singles, rows: Ints, columns: Ints, axis_m: Floats) -> Floats:
    """Between the columns: the top of a Gaussian through each maximum and its two neighbors."""
    inner = columns.clip(1, len(axis_m) - 2)
    before, here, after = np.log(np.maximum(m1[rows, inner + np.array([[-1], [0], [1]])], 1e-37))
    offset = (after - before) / (2 * np.maximum(2 * here - before - after, 1e-6)) * (inner == columns)
    return np.asarray(axis_m[columns] + offset * (axis_m[1] - axis_m[0]))


def list_returns(
    x_m: Floats, y_m: Floats, amplitude: Samples, noise: Floats, polarizations: Sequence[Polarization | None]
) -> Records:
    """A table of the returns with `amplitude` [polarization, return], strongest first."""
    m1 = (amplitude.real**2 + amplitude.imag**2).sum(axis=0)
    columns = {
        "x": x_m,
        "y": y_m,
        "rcs_db": 10 * np.log10(m1),
        "snr_db": 10 * np.log10(m1 / np.maximum(noise, 1e-38)),
        "azimuth_deg": np.zeros(len(m1)),
        "subaperture": np.zeros(len(m1), np.int64),
    }
    if len(amplitude) > 1:
        columns |= polarimetric_columns(amplitude.T, polarizations)
    returns = np.empty(len(m1), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        returns[name] = values
    return returns[np.argsort(-m1)]
