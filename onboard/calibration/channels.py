"""One channel's gain and delay against another's. Any bright return tells them, since both see it alike.

A delay of many cells is found by correlating the channels' images, and what is left from each return's
envelope.
"""

from collections.abc import Sequence

import numpy as np
from numpy import fft

from onboard.arrays import Complexes, Floats
from onboard.compression.taper import SPREAD
from onboard.detection.detections import SubapertureImage
from onboard.kernels.fft import fast_size
from onboard.model.pulses import LIGHT_M_PER_S
from onboard.scheduling.aperture import Aperture

NS_PER_M = 2e9 / LIGHT_M_PER_S
"""Of delay, for each meter of range."""
MOST_CELLS = 40
_SHIFTS_CELLS = np.arange(-MOST_CELLS, MOST_CELLS + 0.01, 0.125)
_LEAST_CELLS = 0.5
"""Within the main lobe, the envelopes tell the delay better."""
_LEAST_SIGMAS = 8.0
"""Of the correlation of unrelated images, whose neighboring pixels are not quite independent."""


def envelope_offsets_m(values: Complexes, slopes: Complexes, aperture: Aperture) -> Floats:
    """How much farther each envelope peaks than where `match_points` read its value and slope."""
    return np.asarray((slopes / (values + 1e-30)).real / (aperture.band_rad_per_m * SPREAD) ** 2)


def levels_db(values: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.abs(values) + 1e-30))


class CoarseDelays:
    """Correlates each channel's amplitude image with its reference's along the range, over many looks."""

    def __init__(self, references: Sequence[int]) -> None:
        """`references` [channel] are places among the images' channels."""
        self._references = list(references)
        self._sums = np.zeros((len(references), len(_SHIFTS_CELLS)))
        self._variances = np.zeros(len(references))
        self._cell_m = 0.0

    def add(self, subimage: SubapertureImage) -> None:
        amplitudes = np.abs(subimage.image.pixels).astype(np.float64)
        amplitudes -= amplitudes.mean(axis=2, keepdims=True)
        columns = amplitudes.shape[2]
        size = 2 * fast_size(columns)
        spectra = fft.rfft(amplitudes, size)
        # Sampled four times as finely, so that looks with different pixels add up on one peak.
        products = 4 * fft.irfft((spectra * spectra[self._references].conj()).sum(axis=1), 4 * size)
        self._cell_m = 2 * np.pi / subimage.aperture.band_rad_per_m
        column_m = subimage.image.pixel_m[0] * subimage.patch.plane_waves[0, 1, 1]
        shifts_cells = fft.fftshift(fft.fftfreq(4 * size)) * size * column_m / self._cell_m
        for total, own in zip(self._sums, fft.fftshift(products, axes=1), strict=True):
            total += np.interp(_SHIFTS_CELLS, shifts_cells, own, left=0, right=0)
        energies = (amplitudes**2).sum(axis=(1, 2))
        self._variances += energies * energies[self._references] / amplitudes[0].size

    def merge(self, other: "CoarseDelays") -> None:
        self._sums, self._variances = self._sums + other._sums, self._variances + other._variances
        self._cell_m = other._cell_m or self._cell_m

    @property
    def delays_m(self) -> Floats:
        """[channel] how much farther it puts every echo. Zero if that is under half a cell, or not clear."""
        return self.shared_delays_m(1)

    def shared_delays_m(self, polarizations: int) -> Floats:
        """[antenna] the same, for channels that come as [polarization, antenna] and share their cables."""
        sums = self._sums.reshape(polarizations, -1, len(_SHIFTS_CELLS)).sum(axis=0)
        variances = self._variances.reshape(polarizations, -1).sum(axis=0)
        cells, is_clear = (
            _SHIFTS_CELLS[sums.argmax(axis=1)],
            sums.max(axis=1) > _LEAST_SIGMAS * np.sqrt(variances),
        )
        return np.where(is_clear & (np.abs(cells) > _LEAST_CELLS), cells * self._cell_m, 0.0)
