"""The variables of a MATLAB file of any version, as arrays that are read in parts."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.files import matlab
from stream.files.matlab import Matrix

_CELL_CLASS, _CHAR_CLASS = 1, 4
_ENCODINGS = {2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_FIRST_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_FIRST_HEADER_BYTES = 20
_MOST_CELLS = 4096


class MappedArray:
    """One whose parts are views of its file."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.shape = matrix, matrix.real.shape
        self.dtype = matrix.real.dtype if matrix.imag is None else np.dtype(complex)

    def read(self) -> NDArray[Any]:
        return self.take((...,))

    def take(self, index: tuple[Any, ...]) -> NDArray[Any]:
        real, imag = self._matrix
        values = np.array(real[index], self.dtype)
        if imag is not None:
            values.imag = imag[index]
        return values


def list_variables(path: Path) -> dict[str, Any]:
    """Numbers and text, by name. A struct's fields count as variables, unless one has their name."""
    with path.open("rb") as file:
        content = matlab.mapped(file)
    if matlab.is_hdf5(content):
        from stream.files.matlab_hdf5 import list_datasets

        found = list(list_datasets(path))
    elif 0 in bytes(content[:4]):
        found = [(name, False, MappedArray(matrix)) for name, matrix in _first_version(content)]
    else:
        order = matlab.byte_order(content)
        found = [each for value in matlab.variables(content, order) for each in _named(value, order)]
    return {name: array for name, _, array in sorted(found, key=lambda each: not each[1])}


def _named(value: memoryview, order: str, field: str | None = None) -> Iterator[tuple[str, bool, Any]]:
    """Each array, after its name and whether it is a field."""
    if len(parts := list(matlab.elements(value, order))) < 4:
        return
    (_, flags), (_, dimensions), (_, name), *parts = parts
    shape, kind = (
        struct.unpack_from(f"{order}{len(dimensions) // 4}i", dimensions),
        matlab.class_of(flags, order),
    )
    own = field or bytes(name).decode(errors="replace")
    if kind == matlab.STRUCT_CLASS and field is None and math.prod(shape) == 1:
        for inner, content in matlab.struct_fields(shape, parts, order):
            yield from _named(content, order, inner)
    elif kind in matlab.NUMERIC_CLASSES:
        yield own, field is not None, MappedArray(matlab.numbers(shape, parts, order))
    elif kind == _CHAR_CLASS:
        yield own, field is not None, _text(_rows(shape[0], *parts[0], order))
    elif kind == _CELL_CLASS and len(parts) <= _MOST_CELLS:
        cells = [list(matlab.elements(cell, order)) for _, cell in parts]
        if all(len(cell) == 4 and matlab.class_of(cell[0][1], order) == _CHAR_CLASS for cell in cells):
            yield own, field is not None, _text([_rows(1, *cell[3], order)[0] for cell in cells])


def _rows(count: int, kind: int, content: memoryview, order: str) -> list[str]:
    """Of a matrix of characters, which is stored by columns."""
    encoding = _ENCODINGS.get(kind, "latin-1")
    encoding += ("-le" if order == "<" else "-be") * encoding.endswith(("16", "32"))
    text = bytes(content).decode(encoding, "replace")
    return [text[row::count].strip() for row in range(min(count, len(text), _MOST_CELLS))] or [""]


def _text(rows: list[str]) -> MappedArray:
    return MappedArray(Matrix(np.array([row[:1024] for row in rows], str)))


def _first_version(content: memoryview) -> Iterator[tuple[str, Matrix]]:
    """Version 4 has only matrices, each after five integers and its name."""
    at = 0
    while at < len(content):
        order = "<" if struct.unpack_from("<I", content, at)[0] < 1000 else ">"
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", content, at)
        dtype, at = np.dtype(order + _FIRST_TYPES[code // 10 % 10]), at + _FIRST_HEADER_BYTES + name_bytes
        name = bytes(content[at - name_bytes : at]).rstrip(b"\0").decode(errors="replace")
        parts = np.frombuffer(content, dtype, rows * columns * (2 if is_complex else 1), at)
        real, *imag = (part.reshape(columns, rows).T for part in np.split(parts, 2 if is_complex else 1))
        at += parts.nbytes
        if code % 10 == 1:
            lines = real[:_MOST_CELLS, :1024].astype(int).tolist()
            real, imag = np.array(["".join(map(chr, line)).strip() for line in lines], str), []
        yield name, Matrix(real, *imag)
