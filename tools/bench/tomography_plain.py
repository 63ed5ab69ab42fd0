"""The paper's tomography in plain NumPy, a cell at a time: the benchmark's peer, and the kernels' twin."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Samples
from onboard.height.tomography.baselines import steering
from onboard.height.tomography.neighbors import ks_limit
from onboard.height.tomography.spectra import LOADING

_STEP_M = 0.5


class PlainCell(NamedTuple):
    looks: int
    first_m: float
    seconds_m: tuple[float, float]
    """By least squares, and by projected Capon."""
    residuals: tuple[float, float, float, float]
    """With no scatterer, the first alone, and each of the two pairs."""


def homogeneous_looks(images: Samples, row: int, column: int, reach: int = 4) -> Complexes:
    """[image, look] for a cell of `images` [image, row, column]."""
    window = images[:, max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1]
    looks = window.reshape(len(images), -1)
    own = np.broadcast_to(np.abs(images[:, row, column, None]), looks.shape)
    is_own = np.argsort(np.concatenate([own, np.abs(looks)]), axis=0) < len(images)
    distances = np.abs(np.cumsum(np.where(is_own, 1, -1), axis=0)).max(axis=0)
    return looks[:, distances <= ks_limit(len(images))].astype(complex)


def plain_cell(looks: Complexes, kz: Floats, elevations_m: tuple[float, float]) -> PlainCell:
    grid_m = np.arange(elevations_m[0], elevations_m[1] + _STEP_M / 2, _STEP_M)
    vectors, identity, covariance = steering(kz, grid_m).T, np.eye(len(kz)), looks @ looks.conj().T

    def forms(matrix: Complexes) -> Floats:
        return np.asarray((vectors.conj() * (matrix @ vectors)).sum(axis=0).real)

    def capon_peak(matrix: Complexes) -> int:
        return int(
            forms(np.linalg.inv(matrix + LOADING * np.trace(matrix).real / len(kz) * identity)).argmin()
        )

    first = capon_peak(covariance)
    projector = identity - np.outer(vectors[:, first], vectors[:, first].conj())
    projected = projector @ covariance @ projector
    gains = forms(projected) / np.maximum(forms(projector), 1e-9)
    by_squares, by_capon, left = int(gains.argmax()), capon_peak(projected), float(np.trace(projected).real)
    residuals = float(np.trace(covariance).real), left, left - gains[by_squares], left - gains[by_capon]
    return PlainCell(looks.shape[1], grid_m[first], (grid_m[by_squares], grid_m[by_capon]), residuals)
