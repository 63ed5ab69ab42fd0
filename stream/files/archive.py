"""Arrays in an `.npz` file, read without pickles, and in parts if they are too large to hold."""

import math
import shutil
import struct
import tempfile
import weakref
import zipfile
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from onboard.errors import InputError
from stream.files.access import reading
from stream.files.limits import check_room

KIND = "NumPy .npz file"
_LOCAL_HEADER = struct.Struct("<26xHH")
"""A zip member's own header, which ends with the lengths of the name and the extras that follow it."""


class StoredArray:
    """One array of an archive. Its shape and type are known before any of its values is read."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._path = path
        self._member = member
        with archive.open(member) as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            self.shape, self._is_fortran, self.dtype = read_header(file)
            self._header_bytes = file.tell()
        announced_bytes = self._header_bytes + math.prod(self.shape) * self.dtype.itemsize
        if not self.dtype.hasobject and announced_bytes > member.file_size:
            raise EOFError(f"{member.filename} is shorter than its shape")

    def read(self) -> NDArray[Any]:
        if self.dtype.hasobject:
            name = self._member.filename.removesuffix(".npy")
            raise InputError(f"{name} holds pickled objects; save it as a plain array of numbers or text")
        with zipfile.ZipFile(self._path) as archive, archive.open(self._member) as file:
            return npy.read_array(file, allow_pickle=False)

    def take(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """A copy of `array[index]`. The mapping lasts for one call, so its pages do not pile up in memory."""
        with reading(self._path, KIND):
            file, offset = self._plain_bytes
            order: Literal["C", "F"] = "F" if self._is_fortran else "C"
            mapped = np.memmap(file, self.dtype, "r", offset + self._header_bytes, self.shape, order)
            return np.array(mapped[index])

    @cached_property
    def _plain_bytes(self) -> tuple[IO[bytes], int]:
        """An open file and the member's place in it. A compressed member is first unpacked to disk."""
        is_compressed = self._member.compress_type != zipfile.ZIP_STORED
        file = unpacking_file(self._member.file_size) if is_compressed else self._path.open("rb")
        weakref.finalize(self, file.close)
        if is_compressed:
            with zipfile.ZipFile(self._path) as archive, archive.open(self._member) as packed:
                shutil.copyfileobj(packed, file)
            file.flush()
            return file, 0
        file.seek(self._member.header_offset)
        trailing_bytes = sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
        return file, file.tell() + trailing_bytes


def unpacking_file(size_bytes: int) -> IO[bytes]:
    remedy = "save it without compression, or set TMPDIR to a larger disk"
    check_room(Path(tempfile.gettempdir()), size_bytes, "unpacking it", remedy)
    return tempfile.TemporaryFile()


def list_arrays(path: Path) -> dict[str, StoredArray]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        return {
            member.filename.removesuffix(".npy"): StoredArray(path, archive, member) for member in members
        }
