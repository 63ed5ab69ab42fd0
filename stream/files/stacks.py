"""Image stacks as `.npz` files, read a tile at a time, and the scatterers found in them."""

from pathlib import Path
from typing import Any

import numpy as np

from onboard.arrays import Floats, Records, Samples
from onboard.errors import InputError
from onboard.height.tomography.stack import Stack
from onboard.model.points import Cloud
from stream.files import cloud_csv
from stream.files.access import reading, whole_file
from stream.files.archive import KIND, list_arrays
from stream.files.pulses_npz import is_npz

SCATTERER_FORMATS = (".csv", ".npz")


def is_stack(path: Path) -> bool:
    """Whether it is meant as one, rather than as pulses."""
    if not is_npz(path) or path.is_dir():
        return False
    with reading(path, KIND):
        keys = list_arrays(path).keys()
    return not keys & {"signal", "frequency_hz", "tx_m"}


def open_stack(path: Path) -> Stack:
    with reading(path, KIND):
        stored = list_arrays(path)
        if missing := [key for key in ("stack", "kz_rad_per_m") if key not in stored]:
            raise InputError(f"no array named {' or '.join(missing)}; a stack needs stack and kz_rad_per_m")
        images, kz = stored["stack"], stored["kz_rad_per_m"]
        if len(images.shape) != 3 or 0 in images.shape:
            raise InputError(f"stack has shape {images.shape}; save it as [image, row, column]")
        if images.dtype.kind != "c":
            raise InputError(
                f"stack has type {images.dtype}; save complex images, since elevations lie in the phase"
            )
        if kz.shape != images.shape[:1] or kz.dtype.kind not in "fiu":
            raise InputError(
                f"kz_rad_per_m has shape {kz.shape} and type {kz.dtype}; "
                f"give a real number for each of the {images.shape[0]} images"
            )
        images.take((0, 0))  # Unpacks a compressed stack, before threads share it.
        return Stack(
            kz.read().astype(float), images.shape[1:], lambda *part: images.take((slice(None), *part))
        )


def write_stack(path: Path, images: Samples, kz_rad_per_m: Floats) -> None:
    with whole_file(path) as partial, partial.open("wb") as file:
        np.savez(file, stack=images, kz_rad_per_m=kz_rad_per_m)


def write_scatterers(path: Path, scatterers: Records) -> None:
    """As a table with a header line, or as an array for each column."""
    with whole_file(path) as partial:
        if is_npz(path):
            columns: dict[str, Any] = {name: scatterers[name] for name in scatterers.dtype.names or ()}
            with partial.open("wb") as file:
                np.savez(file, **columns)
        else:
            cloud_csv.write(partial, Cloud(scatterers))
