"""MATLAB 7.3 files, which are HDF5: a struct is a group, and an array has its axes reversed."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stream.files.access import reading
from stream.files.matlab import KIND, Matrix
from stream.files.matlab_arrays import MappedArray

_MOST_COMPRESSION = 1100
"""Deflate cannot do better."""
_CACHE_BYTES = 32 << 20
_MOST_CHARACTERS = 4096


def read_fields(path: Path, name: str, wanted: Collection[str]) -> dict[str, tuple[NDArray[Any], ...]]:
    """The real part, and any imaginary part, of the numeric fields. See `matlab.read_struct`."""
    fields = {}
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        struct = _member(file, name)
        for field in wanted:
            stored = _member(struct if isinstance(struct, h5py.Group) else file, field)
            if not isinstance(stored, h5py.Dataset) or stored.attrs.get("MATLAB_class") in ("char", b"char"):
                continue
            _check_stored(stored, field, path)
            if parts := _parts(stored):
                fields[field] = parts
    return fields


class StoredDataset:
    """A numeric variable, with MATLAB's order of axes."""

    def __init__(self, path: Path, stored: Any) -> None:
        self._path, self._stored, self.shape = path, stored, stored.shape[::-1]
        self.dtype = np.dtype(complex) if stored.dtype.names else stored.dtype

    def read(self) -> NDArray[Any]:
        return self.take(())

    def take(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """`index` has at most one list of rows. HDF5 reads the span that holds them far faster."""
        index += (slice(None),) * (len(self.shape) - len(index))
        spans = [slice(own.min(), own.max() + 1) if np.ndim(own) else own for own in index]
        rest = [own - own.min() if np.ndim(own) else slice(None) for own in index if not isinstance(own, int)]
        with reading(self._path, KIND):
            values = np.asarray(self._stored[tuple(spans[::-1])]).T[tuple(rest)]
        return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)


def list_datasets(path: Path) -> Iterator[tuple[str, bool, Any]]:
    """Each array, after its name and whether it is a struct's field. They keep the file open."""
    file = h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES, locking=False)
    members = [(name, False, _member(file, name)) for name in file if not name.startswith("#")]
    groups = [group for _, _, group in members if isinstance(group, h5py.Group)]
    for name, is_field, stored in members + [(own, True, _member(g, own)) for g in groups for own in g]:
        if not isinstance(stored, h5py.Dataset) or stored.attrs.get("MATLAB_empty"):
            continue
        _check_stored(stored, name, path)
        if stored.size <= _MOST_CHARACTERS and (rows := _text_rows(stored)):
            yield name, is_field, MappedArray(Matrix(np.array(rows, str)))
        elif stored.dtype.names == ("real", "imag") or stored.dtype.kind in "biufc":
            yield name, is_field, StoredDataset(path, stored)


def _text_rows(stored: Any, *, is_cell: bool = False) -> list[str]:
    """Of a matrix of characters, or of a cell array of them. Other datasets have none."""
    if stored.attrs.get("MATLAB_class") in ("char", b"char") and stored.size <= _MOST_CHARACTERS:
        return ["".join(map(chr, row)).strip() for row in np.atleast_2d(stored[()]).T.tolist()]
    if is_cell or h5py.check_ref_dtype(stored.dtype) is not h5py.Reference:
        return []
    return [row for each in stored[()].ravel() for row in _text_rows(stored.file[each], is_cell=True)[:1]]


def _check_stored(stored: Any, name: str, path: Path) -> None:
    if stored.external or stored.is_virtual:
        raise ValueError(f"{name} is kept in another file")
    if stored.nbytes > _MOST_COMPRESSION * path.stat().st_size:
        raise EOFError(f"{name} is larger than the file")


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
