"""The forward model of a small image: point scatterers on a fine grid, seen through a band of wavenumbers."""

import numpy as np
from scipy import fft

from onboard.arrays import Bools, Floats, Ints, Samples, Singles
from onboard.kernels.jit import kernel
from onboard.products.sparse.problem import Gram


class Band:
    """A `LocalOperator` from amplitudes [channel, fine row, fine column] to spectra [channel, row, column].

    The spectrum is in FFT order, and is scaled by `seen`: a mask, or a medium's response.
    Each unknown's column has unit norm.
    """

    def __init__(self, seen: Bools | Samples, fine_shape: tuple[int, int], reach_pixels: int) -> None:
        """The Gram matrix fades out the overlaps of unknowns, to none at `reach_pixels` apart."""
        self._fine_shape, self._reach_pixels = fine_shape, reach_pixels
        self._gain: Samples = (seen / np.linalg.norm(seen)).astype(np.complex64)
        self._rows, self._columns = (
            np.rint(fft.fftfreq(size, 1 / size)).astype(int) % fine
            for size, fine in zip(seen.shape, fine_shape, strict=True)
        )
        self.norm_squared = float(np.prod(fine_shape) * np.abs(self._gain).max() ** 2)
        across, down = (_bohman(fft.fftfreq(size, 1 / size) / reach_pixels) for size in fine_shape)
        self._response = self.adjoint(self._gain[None])[0] * across[:, None] * down

    def forward(self, unknowns: Samples) -> Samples:
        used = np.flatnonzero(unknowns.view(np.int64).any(axis=(0, 2)))
        halfway = np.zeros((len(unknowns), self._fine_shape[0], len(self._columns)), np.complex64)
        halfway[:, used] = fft.fft(unknowns[:, used], overwrite_x=True)[..., self._columns]
        return np.asarray(fft.fft(halfway, axis=1, overwrite_x=True)[:, self._rows] * self._gain)

    def adjoint(self, data: Samples) -> Samples:
        halfway = np.zeros((len(data), self._fine_shape[0], len(self._columns)), np.complex64)
        halfway[:, self._rows] = data * self._gain.conj()
        halfway = fft.ifft(halfway, axis=1, norm="forward", overwrite_x=True)
        padded, positive = np.zeros((len(data), *self._fine_shape), np.complex64), (data.shape[2] + 1) // 2
        padded[..., :positive], padded[..., positive - data.shape[2] :] = np.split(
            halfway, [positive], axis=2
        )
        return np.asarray(fft.ifft(padded, norm="forward", overwrite_x=True))

    def peaks(self, correlation: Samples, least: float) -> Ints:
        return _peaks(correlation.view(np.float32), np.float32(least**2))

    def gram(self, chosen: Ints) -> Gram:
        return Gram(*_overlaps(self._response, chosen, self._reach_pixels), 1.0)


def _bohman(offset: Floats) -> Singles:
    """A window with no negative spectrum. A sharp cut would leave a dense scene's Gram matrix indefinite."""
    size = np.minimum(np.abs(offset), 1)
    return np.asarray((1 - size) * np.cos(np.pi * size) + np.sin(np.pi * size) / np.pi, np.float32)


@kernel
def _peaks(parts: Singles, least_power: np.float32) -> Ints:
    """`parts` [channel, row, 2 x column] are real and imaginary in turn. The grid wraps around."""
    rows, columns = parts.shape[1], parts.shape[2] // 2
    power = np.zeros((rows, columns), np.float32)
    for channel in parts:
        for j in range(rows):
            line, out = channel[j], power[j]
            for i in range(columns):
                out[i] += line[2 * i] ** 2 + line[2 * i + 1] ** 2
    found = []
    for j in range(rows):
        line = power[j]
        for i in range(columns):
            if line[i] > least_power:
                most = line[i]
                for row in (j - 1, j, (j + 1) % rows):
                    most = max(most, power[row, i - 1], power[row, i], power[row, (i + 1) % columns])
                if line[i] == most:
                    found.append(j * columns + i)
    return np.array(found, np.int64)


@kernel
def _overlaps(response: Samples, chosen: Ints, reach: int) -> tuple[Ints, Ints, Samples]:
    """Compressed sparse columns of the Gram matrix. `chosen` is sorted, so near rows are near in it."""
    columns = response.shape[1]
    j, i = chosen // columns, (chosen % columns).astype(np.int32)
    first, stop = np.searchsorted(j, j - reach), np.searchsorted(j, j + reach + 1)
    starts = np.zeros(len(chosen) + 1, np.int64)
    for n in range(len(chosen)):
        band, count = i[first[n] : stop[n]], 0
        for m in range(len(band)):
            count += abs(band[m] - i[n]) <= reach
        starts[n + 1] = starts[n] + count
    others, values = np.empty(starts[-1] + 1, np.int64), np.empty(starts[-1], np.complex64)
    for n in range(len(chosen)):
        entry = np.uint64(starts[n])
        # Without a branch, which could not be predicted.
        for m in range(np.uint64(first[n]), np.uint64(stop[n])):
            others[entry] = m
            entry += np.uint64(abs(i[m] - i[n]) <= reach)
        for k in range(starts[n], starts[n + 1]):
            values[k] = response[j[others[k]] - j[n], i[others[k]] - i[n]]
    return starts, others[:-1], values
