"""Stacks of coregistered images with known scatterers, in the geometry of Danisor et al."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Samples

PAPER_IMAGES = 32
PAPER_RESOLUTION_M = 23.3
PAPER_ELEVATIONS_M = (-60.0, 60.0)
_BLOCK = 100, 150
"""Rows and columns of the town's block, which repeats."""


class Layers(NamedTuple):
    """What each cell holds, as [layer, row, column]."""

    elevation_m: Floats
    """NaN where the layer has no scatterer."""
    snr_db: Floats | float
    """In one image."""


def irregular_kz(
    images: int = PAPER_IMAGES, resolution_m: float = PAPER_RESOLUTION_M, seed: int = 1
) -> Floats:
    """[image] in rad/m, for baselines drawn at random over the span that gives this Rayleigh resolution."""
    baselines = np.random.default_rng(seed).uniform(size=images)
    return np.asarray((baselines - baselines[0]) / np.ptp(baselines) * 2 * np.pi / resolution_m)


def simulate_stack(layers: Layers, kz: Floats, *, phase_error_rad: float = 0.0, seed: int = 1) -> Samples:
    """[image, row, column] with noise of variance 1. Each scatterer has a random phase.

    Each image gets one phase error, of this standard deviation. It changes none of the other random numbers.
    """
    random, shape = np.random.default_rng(seed), layers.elevation_m.shape
    errors_rad = phase_error_rad * random.standard_normal(len(kz))
    amplitude = np.where(np.isnan(layers.elevation_m), 0, 10 ** (layers.snr_db / 20)).astype(np.float32)
    phase_rad = random.uniform(0, 2 * np.pi, shape).astype(np.float32)
    elevation_m = np.nan_to_num(layers.elevation_m).astype(np.float32)
    stack = np.empty((len(kz), *shape[1:]), np.complex64)
    for image, own_kz, error_rad in zip(stack, kz.tolist(), errors_rad.tolist(), strict=True):
        noise = random.standard_normal((shape[1], 2 * shape[2]), np.float32).view(np.complex64) * 0.5**0.5
        echoes = amplitude * np.exp(1j * (phase_rad + own_kz * elevation_m))
        image[:] = (echoes.sum(axis=0) + noise) * np.exp(1j * error_rad)
    return stack


def layover_scene(rows: int = _BLOCK[0], columns: int = _BLOCK[1]) -> Layers:
    """A town, with range along the columns: ground, a pond, a faint field, and three buildings.

    A wall's top is nearest the radar, so the wall lies over the ground before it, and comes down to meet it.
    """
    row, column = np.meshgrid(np.arange(rows) % _BLOCK[0], np.arange(columns) % _BLOCK[1], indexing="ij")

    def within(top: int, bottom: int, left: int, right: int) -> np.ndarray:
        return np.asarray((row >= top) & (row < bottom) & (column >= left) & (column < right))

    ground_m = -35 + 0.02 * column
    elevation_m = np.stack([ground_m, np.full(ground_m.shape, np.nan)])
    snr_db = np.stack([np.full(ground_m.shape, 3.0), np.full(ground_m.shape, 8.0)])
    elevation_m[0, within(70, 96, 100, 145)] = np.nan
    snr_db[0, within(70, 96, 5, 50)] = -10.0

    # A tower's wall, and the shadow behind it.
    wall = within(6, 32, 10, 90)
    elevation_m[1, wall] = (ground_m + 85 * (90 - column) / 80)[wall]
    elevation_m[0, within(6, 32, 90, 115)] = np.nan
    # Flat roofs, 1.7 and 0.6 resolutions above the ground, that lie partly over it.
    for left, height_m in ((10, 40.0), (80, 14.0)):
        roof = within(38, 64, left, left + 55)
        elevation_m[1, roof] = ground_m[0, min(left, columns - 1)] + height_m
        elevation_m[0, within(38, 64, left + 35, left + 62)] = np.nan
    # Poles, which have no neighbors like them.
    poles = within(70, 96, 56, 96) & (row % 6 == 0) & (column % 6 == 0)
    elevation_m[1, poles], snr_db[1, poles] = ground_m[poles] + 30, 15.0
    return Layers(elevation_m, snr_db)
