"""The numeric fields of a struct in a MATLAB file.

SciPy reads every field of a struct or none, and a damaged file can crash it. A collection is thousands of
files whose geometry is needed before their samples, so version 5 files are mapped here instead.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Samples
from onboard.errors import InputError
from stream.files.archive import unpacking_file

KIND = "MATLAB file"
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATRIX_ELEMENT, _COMPRESSED_ELEMENT = 14, 15
_HELD_BYTES, _PACKED_BYTES = 64 << 20, 1 << 14
STRUCT_CLASS = 2
NUMERIC_CLASSES = range(6, 16)
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}

Parts = Sequence[tuple[int, memoryview]]
"""The data elements of a value, after its flags, dimensions and name."""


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
        content = mapped(file)
    if is_hdf5(content):
        from stream.files.matlab_hdf5 import read_fields

        return {field: Matrix(*parts) for field, parts in read_fields(path, name, wanted).items()}
    order, loose = byte_order(content), dict[str, Matrix]()
    for variable in variables(content, order):
        flags, _, found_name = (part for _, part in islice(elements(variable, order), 3))
        if class_of(flags, order) == STRUCT_CLASS and found_name == name.encode():
            return dict(_matrices(variable, "", wanted, order))
        loose |= dict(_matrices(variable, bytes(found_name).decode(), wanted, order))
    return loose


def mapped(file: IO[bytes]) -> memoryview:
    return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def is_hdf5(content: memoryview) -> bool:
    return any(content[at : at + len(_HDF5)] == _HDF5 for at in (0, 512))


def byte_order(content: memoryview) -> str:
    if (version := bytes(content[_HEADER_BYTES - 4 : _HEADER_BYTES])) not in _BYTE_ORDERS:
        raise ValueError("it has no header of version 5 or 7.3")
    return _BYTE_ORDERS[version]


def variables(content: memoryview, order: str) -> Iterator[memoryview]:
    """Those of a file of version 5 to 7."""
    for element_type, variable in elements(content[_HEADER_BYTES:], order):
        if element_type == _COMPRESSED_ELEMENT:
            element_type, variable = next(elements(_unpacked(variable, order), order))
        if element_type == _MATRIX_ELEMENT and len(variable):
            yield variable


def _unpacked(packed: memoryview, order: str) -> memoryview:
    """A large element goes to the temporary folder."""
    size = 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed[:4096], 8))[1]
    stream = zlib.decompressobj()
    if size <= _HELD_BYTES:
        content = stream.decompress(packed, size + 1)
        if not stream.eof:
            raise EOFError("a compressed variable does not end where it should")
        return memoryview(content)
    with unpacking_file(size) as file:
        for start in range(0, len(packed), _PACKED_BYTES):
            if file.write(stream.decompress(packed[start : start + _PACKED_BYTES])) and file.tell() > size:
                break
        if not stream.eof:
            raise EOFError("a compressed variable does not end where it should")
        file.flush()
        return mapped(file)


def struct_fields(shape: tuple[int, ...], parts: Parts, order: str) -> Iterator[tuple[str, memoryview]]:
    if math.prod(shape) > 1:
        raise InputError(f"it holds an array of {math.prod(shape)} structs; save each in its own file")
    (_, width_bytes), (_, names), *fields = parts
    (width,) = struct.unpack(f"{order}i", width_bytes)
    for start, (_, field) in zip(range(0, len(names), width), fields, strict=True):
        yield bytes(names[start : start + width]).partition(b"\0")[0].decode(), field


def numbers(shape: tuple[int, ...], parts: Parts, order: str) -> Matrix:
    arrays = (np.frombuffer(part, order + _STORED_TYPES[kind]) for kind, part in parts)
    return Matrix(*[array.reshape(shape, order="F") for array in arrays])


def class_of(flags: memoryview, order: str) -> int:
    return int(struct.unpack_from(f"{order}I", flags)[0]) & 0xFF


def elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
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
    (_, flags), (_, dimensions), _, *parts = elements(value, order)
    shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
    if class_of(flags, order) in NUMERIC_CLASSES and name in wanted:
        yield name, numbers(shape, parts, order)
    elif class_of(flags, order) == STRUCT_CLASS and 0 not in shape:
        for field_name, field in struct_fields(shape, parts, order):
            yield from _matrices(field, prefix + field_name, wanted, order)
