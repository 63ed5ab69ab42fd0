"""MATLAB 7.3 files, which are HDF5: a struct is a group, and an array has its axes reversed."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

_MOST_COMPRESSION = 1100
"""Deflate cannot do better."""


def read_fields(path: Path, name: str, wanted: Collection[str]) -> dict[str, tuple[NDArray[Any], ...]]:
    """The real part, and any imaginary part, of the numeric fields. See `matlab.read_struct`."""
    fields = {}
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        struct = _member(file, name)
        for field in wanted:
            stored = _member(struct if isinstance(struct, h5py.Group) else file, field)
            if not isinstance(stored, h5py.Dataset) or stored.attrs.get("MATLAB_class") in ("char", b"char"):
                continue
            if stored.external or stored.is_virtual:
                raise ValueError(f"{field} is kept in another file")
            if stored.nbytes > _MOST_COMPRESSION * path.stat().st_size:
                raise EOFError(f"{field} is larger than the file")
            if parts := _parts(stored):
                fields[field] = parts
    return fields


def _member(group: Any, dotted_name: str) -> Any:
    """None if it is absent, or only a link to somewhere else."""
    for name in dotted_name.split("."):
        if not (isinstance(group, h5py.Group) and isinstance(group.get(name, getlink=True), h5py.HardLink)):
            return None
        group = group[name]
    return group


def _parts(stored: Any) -> tuple[NDArray[Any], ...]:
    if stored.attrs.get("MATLAB_empty"):  # Its values are then its shape.
        return (np.empty((0, 0)),)
    if stored.dtype.names != ("real", "imag") and stored.dtype.kind not in "iufc":
        return ()
    values = np.atleast_2d(stored[()]).T
    if values.dtype.names:
        return values["real"], values["imag"]
    return (values.real, values.imag) if values.dtype.kind == "c" else (values,)
