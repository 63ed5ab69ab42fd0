"""The numeric fields of a struct in a MATLAB file.

SciPy reads every field of a struct or none. A collection is thousands of files whose geometry is needed
before their samples, so the plain layout (version 5, uncompressed, little-endian) is mapped here instead.
"""

import io
import mmap
import struct
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError

_HEADER_BYTES = 128
_VERSION_5, _VERSION_7_3 = b"\x00\x01IM", b"\x00\x02IM"
_MATRIX_ELEMENT = 14
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_STORED_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8"}
_STORED_TYPES |= {12: "<i8", 13: "<u8"}

_tag = struct.Struct("<II").unpack_from


class Matrix(NamedTuple):
    """MATLAB stores the two parts apart. They may be views of the file: copy what is to be kept."""

    real: NDArray[Any]
    imag: NDArray[Any] | None = None


def read_struct(path: Path, name: str, wanted: Collection[str]) -> dict[str, Matrix]:
    """Those of the `wanted` fields that the struct `name` has; none if there is no such struct."""
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    version = bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if version == _VERSION_7_3:
        raise InputError("MATLAB 7.3 files are not supported; save it again with the option -v7")
    if version == _VERSION_5:
        for element_type, variable in _elements(content[_HEADER_BYTES:]):
            if element_type != _MATRIX_ELEMENT:
                break
            body = (part for _, part in _elements(variable))
            flags, _, found_name = islice(body, 3)
            if flags[0] == _STRUCT_CLASS and found_name == name.encode():
                return _mapped_fields(body, wanted)
    return _loaded_fields(content, name, wanted)


def _elements(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each data element in a run of them."""
    position = 0
    while position < len(content):
        element_type, size = _tag(content, position)
        if small_size := element_type >> 16:  # Up to four bytes are packed into the tag itself.
            yield element_type & 0xFFFF, content[position + 4 : position + 4 + small_size]
            position += 8
        elif position + 8 + size > len(content):
            raise EOFError(f"{position + 8 + size - len(content):,} bytes are missing")
        else:
            yield element_type, content[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8


def _mapped_fields(body: Iterator[memoryview], wanted: Collection[str]) -> dict[str, Matrix]:
    width, names = int.from_bytes(next(body), "little"), bytes(next(body))
    fields = {}
    for start, value in zip(range(0, len(names), width), body, strict=True):
        name = names[start : start + width].partition(b"\0")[0].decode()
        if name not in wanted or len(value) == 0:
            continue
        (_, flags), (_, dimensions), _, *parts = _elements(value)
        if flags[0] in _NUMERIC_CLASSES:
            shape = struct.unpack(f"<{len(dimensions) // 4}i", dimensions)
            arrays = (np.frombuffer(part, _STORED_TYPES[kind]) for kind, part in parts)
            fields[name] = Matrix(*[array.reshape(shape, order="F") for array in arrays])
        if len(fields) == len(wanted):
            break
    return fields


def _loaded_fields(content: memoryview, name: str, wanted: Collection[str]) -> dict[str, Matrix]:
    from scipy.io import loadmat

    variable = loadmat(io.BytesIO(content), variable_names=[name]).get(name)
    if variable is None or variable.dtype.names is None:
        return {}
    values = {field: variable[field].item() for field in variable.dtype.names if field in wanted}
    return {
        field: Matrix(value.real, value.imag) if value.dtype.kind == "c" else Matrix(value)
        for field, value in values.items()
        if value.dtype.kind in "iufc"
    }
