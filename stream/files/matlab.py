"""The numeric fields of a struct in a MATLAB file.

SciPy reads every field of a struct or none, and a damaged file can crash it. A collection is thousands of
files whose geometry is needed before their samples, so version 5 files are mapped here instead.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Samples
from onboard.errors import InputError

KIND = "MATLAB file"
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATRIX_ELEMENT, _COMPRESSED_ELEMENT = 14, 15
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


class Matrix(NamedTuple):
    """MATLAB stores the two parts apart. They may be views of the file: copy what is to be kept."""

    real: NDArray[Any]
    imag: NDArray[Any] | None = None

    def transposed_samples(self) -> Samples:
        """A complex copy with the axes reversed, which is the order of the bytes in the file."""
        samples = np.empty(self.real.shape[::-1], np.complex64)
        samples.real, samples.imag = self.real.T, 0 if self.imag is None else self.imag.T
        return samples


def read_struct(path: Path, name: str, wanted: Collection[str]) -> dict[str, Matrix]:
    """Those of the `wanted` fields that the struct `name` has. A field of a field is named like `af.gain`.

    If there is no such struct, they are looked for among the file's own variables.
    """
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    if any(content[at : at + len(_HDF5)] == _HDF5 for at in (0, 512)):
        from stream.files.matlab_hdf5 import read_fields

        return {field: Matrix(*parts) for field, parts in read_fields(path, name, wanted).items()}
    version = bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if version not in _BYTE_ORDERS:
        raise ValueError("it has no header of version 5 or 7.3")
    order, loose = _BYTE_ORDERS[version], dict[str, Matrix]()
    for element_type, variable in _elements(content[_HEADER_BYTES:], order):
        if element_type == _COMPRESSED_ELEMENT:
            element_type, variable = next(_elements(memoryview(zlib.decompress(variable)), order))
        if element_type == _MATRIX_ELEMENT and len(variable):
            flags, _, found_name = (part for _, part in islice(_elements(variable, order), 3))
            if _class(flags, order) == _STRUCT_CLASS and found_name == name.encode():
                return dict(_matrices(variable, "", wanted, order))
            loose |= dict(_matrices(variable, bytes(found_name).decode(), wanted, order))
    return loose


def _class(flags: memoryview, order: str) -> int:
    return int(struct.unpack_from(f"{order}I", flags)[0]) & 0xFF


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each data element in a run of them."""
    position = 0
    while position < len(content):
        element_type, size = struct.unpack_from(f"{order}II", content, position)
        if small_size := element_type >> 16:  # Up to four bytes are packed into the tag itself.
            yield element_type & 0xFFFF, content[position + 4 : position + 4 + small_size]
            position += 8
        elif position + 8 + size > len(content):
            raise EOFError(f"{position + 8 + size - len(content):,} bytes are missing")
        else:
            yield element_type, content[position + 8 : position + 8 + size]
            position += 8 + size + (0 if element_type == _COMPRESSED_ELEMENT else -size % 8)


def _matrices(
    value: memoryview, name: str, wanted: Collection[str], order: str
) -> Iterator[tuple[str, Matrix]]:
    """The value itself if it is wanted, or else what is wanted of its fields."""
    prefix = name and f"{name}."
    if len(value) == 0 or not (name in wanted or any(field.startswith(prefix) for field in wanted)):
        return
    (_, flags), (_, dimensions), _, *parts = _elements(value, order)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
    if _class(flags, order) in _NUMERIC_CLASSES and name in wanted:
        arrays = (np.frombuffer(part, order + _STORED_TYPES[kind]) for kind, part in parts)
        yield name, Matrix(*[array.reshape(shape, order="F") for array in arrays])
    elif _class(flags, order) == _STRUCT_CLASS and 0 not in shape:
        if math.prod(shape) > 1:
            raise InputError(f"it holds an array of {math.prod(shape)} structs; save each in its own file")
        (_, width_bytes), (_, names), *fields = parts
        (width,) = struct.unpack(f"{order}i", width_bytes)
        for start, (_, field) in zip(range(0, len(names), width), fields, strict=True):
            field_name = bytes(names[start : start + width]).partition(b"\0")[0].decode()
            yield from _matrices(field, prefix + field_name, wanted, order)
