"""Image stacks as `.npz` or MATLAB files, read a tile at a time, and the scatterers found in them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from onboard.arrays import Floats, Records, Samples
from onboard.errors import InputError
from onboard.height.tomography.stack import Stack
from onboard.model.points import Cloud
from stream import events
from stream.files import cloud_csv, limits
from stream.files.access import reading, whole_file
from stream.files.domes import is_named_like_dome
from stream.files.gotcha import is_gotcha
from stream.files.named_arrays import Layout, by_key, is_matlab, is_npz, kind_of, list_named

SCATTERER_FORMATS = (".csv", ".npz")
_KEYS = ("stack", "kz_rad_per_m")


def is_stack(path: Path) -> bool:
    """Whether it is meant as one, rather than as pulses."""
    if not (is_npz(path) or is_matlab(path)) or path.is_dir() or is_gotcha(path) or is_named_like_dome(path):
        return False
    with reading(path, kind_of(path)):
        keys = {name.lower() for name in list_named(path)}
    return bool(keys & set(_KEYS) or any(key.startswith("kz") for key in keys)) and "signal" not in keys


def open_stack(path: Path) -> Stack:
    with reading(path, kind_of(path)):
        stored = by_key(path, list_named(path), _KEYS, ())
        images, kz = stored["stack"], stored["kz_rad_per_m"]
        if len(images.shape) != 3 or 0 in images.shape:
            raise InputError(f"stack has shape {images.shape}; save it as [image, row, column]")
        if images.dtype.kind != "c":
            raise InputError(
                f"stack has type {images.dtype}; save complex images, since elevations lie in the phase"
            )
        count = math.prod(kz.shape)
        if count not in kz.shape or count not in images.shape or kz.dtype.kind not in "fiu":
            raise InputError(
                f"kz_rad_per_m has shape {kz.shape} and type {kz.dtype}; "
                f"give a real number for each of the {images.shape[0]} images"
            )
        limits.check_count(count, limits.STACK_IMAGES, "images", "choose fewer")
        if (place := images.shape.index(count)) and images.shape.count(count) > 1:
            raise InputError(
                f"stack has shape {images.shape}, which leaves open which axis is which; "
                "transpose it to [image, row, column]"
            )
        if place:
            events.warn(
                "input", f"{path}: its axes are in another order; axis {place + 1} is read as the images"
            )
        places = (place, *(n for n in range(3) if n != place))
        layout = Layout(places, tuple(images.shape[n] for n in places))
        layout.take(images, (0, 0))  # Unpacks a compressed stack, before threads share it.
        return Stack(
            kz.read().astype(float).ravel(),
            (layout.shape[1], layout.shape[2]),
            lambda *part: layout.take(images, (slice(None), *part)),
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
