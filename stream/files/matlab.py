"""The numeric fields of a struct in a MATLAB file.

SciPy reads every field of a struct or none, and a damaged file can crash it. A collection is thousands of
files whose geometry is needed before their samples, so version 5 files are mapped here instead.
"""

import mmap
import struct
import zlib
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_VERSION_7_3 = b"\x00\x02IM"
_MATRIX_ELEMENT, _COMPRESSED_ELEMENT = 14, 15
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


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
    if version not in _BYTE_ORDERS:
        raise ValueError("it has no version 5 header")
    order = _BYTE_ORDERS[version]
    for element_type, variable in _elements(content[_HEADER_BYTES:], order):
        if element_type == _COMPRESSED_ELEMENT:
            element_type, variable = next(_elements(memoryview(zlib.decompress(variable)), order))
        if element_type == _MATRIX_ELEMENT:
            body = (part for _, part in _elements(variable, order))
            flags, _, found_name = islice(body, 3)
            if _class(flags, order) == _STRUCT_CLASS and found_name == name.encode():
                return _mapped_fields(body, wanted, order)
    return {}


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


def _mapped_fields(body: Iterator[memoryview], wanted: Collection[str], order: str) -> dict[str, Matrix]:
    (width,), names = struct.unpack(f"{order}i", next(body)), bytes(next(body))
    fields = {}
    for start, value in zip(range(0, len(names), width), body, strict=True):
        name = names[start : start + width].partition(b"\0")[0].decode()
        if name not in wanted or len(value) == 0:
            continue
        (_, flags), (_, dimensions), _, *parts = _elements(value, order)
        if _class(flags, order) in _NUMERIC_CLASSES:
            shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
            arrays = (np.frombuffer(part, order + _STORED_TYPES[kind]) for kind, part in parts)
            fields[name] = Matrix(*[array.reshape(shape, order="F") for array in arrays])
        if len(fields) == len(wanted):
            break
    return fields
