"""Other people's image formers, each ready to form the two images of a workload's first subaperture.

Planning and compiling happen here, so that only the returned function is timed.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.table import RAD_PER_M_PER_HZ
from tools.bench.workloads import Workload

PairFormer = Callable[[], list[Any]]
_NUFFT_ERROR = 1e-2
"""About that of our detection images."""


def require_peers() -> None:
    try:
        import ducc0  # noqa: F401
        import fastsar  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"the benchmark needs {error.name}: install the `bench` extra of ifsar-stream"
        ) from error


def ground_axes(workload: Workload) -> Floats:
    """[2, 3] horizontal unit vectors, along the track and away from the radar."""
    x, y, _ = workload.aperture.tx_m[0].mean(axis=0)
    return np.asarray(np.array([[-y, x, 0], [-x, -y, 0]]) / np.hypot(x, y))


def fastsar_formers(workload: Workload) -> dict[str, list[Callable[[], Any]]]:
    """FastSAR's factorized backprojection and its polar format on the CPU, each as one call a channel."""
    import fastsar

    if not Path(fastsar.__file__).with_name("pfa_cpu.cpp").exists():
        # Its wheel lacks the polar format's C++ kernels; these switches select the JAX ones.
        os.environ.update(FASTSAR_PFA_CZT="1", FASTSAR_PFA_GATHER="0")
    block, side = workload.aperture, workload.image_pixels
    grid = (side, side, workload.pixel_m, workload.pixel_m, *ground_axes(workload))
    band = block.start_hz[0, 0], block.step_hz[0, 0]
    factorized, polar = [], []
    for signal, tx_m in zip(np.ascontiguousarray(block.signal), block.tx_m, strict=True):
        with warnings.catch_warnings(action="ignore"):
            factorized.append(
                partial(fastsar.ImageFormer(tx_m, *band, signal.shape[1], *grid, backend="cpu"), signal)
            )
        # No guard band is its fastest setting. The first call plans and compiles.
        polar.append(partial(fastsar.form_image, signal, tx_m, *band, *grid, algorithm="pfa", pfa_guard=0))
        polar[-1]()
    return {"ffbp": [*factorized], "pfa": [*polar]}


def nufft_former(workload: Workload, threads: int) -> PairFormer:
    """ducc0's type-1 transform, which is the far-field image."""
    import ducc0

    block, plans = workload.aperture, []
    frequency_hz = block.start_hz[0, 0] + block.step_hz[0, 0] * np.arange(block.signal.shape[2])
    for tx_m in block.tx_m:
        look = tx_m @ ground_axes(workload).T / np.linalg.norm(tx_m, axis=1, keepdims=True)
        rad_per_pixel = (
            look[:, None] * (frequency_hz[:, None] * RAD_PER_M_PER_HZ * workload.pixel_m)
        ).reshape(-1, 2)
        coordinates = (rad_per_pixel - rad_per_pixel.mean(axis=0)).astype(np.float32)
        shape = (workload.image_pixels,) * 2
        plans.append(
            ducc0.nufft.plan(
                nu2u=True, coord=coordinates, grid_shape=shape, epsilon=_NUFFT_ERROR, nthreads=threads
            )
        )
    signals = [signal.ravel().copy() for signal in block.signal]
    return lambda: [
        plan.nu2u(forward=True, points=signal) for plan, signal in zip(plans, signals, strict=True)
    ]


def fft_former(workload: Workload, threads: int) -> PairFormer:
    """One SciPy FFT of each image's size, and nothing else."""
    grids = np.ones((2, workload.image_pixels, workload.image_pixels), np.complex64)
    return lambda: [scipy.fft.fft2(grid, workers=threads) for grid in grids]
