"""A recorder's binary files as one run of sweeps, read a few at a time."""

import glob
import math
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Ints
from onboard.errors import InputError
from stream.files import limits
from stream.files.access import portable, reading
from stream.files.recordings.description import Axis, SampleTable

_READ_BYTES = 1 << 20
"""So much stays in the cache while it is converted."""
_AXES: tuple[Axis, ...] = ("channel", "iq", "sweep", "sample")


class SampleFiles:
    """Files in order of time are one section, so a sweep may go on in the next file. Others are one each."""

    def __init__(self, table: SampleTable, channels: int, folder: Path, *, growing: bool = False) -> None:
        self.table, self._folder = table, folder
        self.dtype = np.dtype(table.type).newbyteorder("<" if table.byte_order == "little" else ">")
        sizes = {"channel": channels, "sample": table.samples, "iq": 2}
        place = table.order.index("sweep")
        self._outer = [sizes[axis] for axis in table.order[:place]]
        self._inner = [sizes[axis] for axis in table.order[place + 1 :]]
        self.payload_bytes = math.prod(self._inner) * self.dtype.itemsize
        self.record_bytes = table.sweep_header_bytes + self.payload_bytes + table.sweep_trailer_bytes
        """From one sweep to the next. With axes before the sweeps', a sweep has several such records."""
        self.sweep_bytes = self.record_bytes * math.prod(self._outer)
        limits.check_count(self.sweep_bytes, limits.SWEEP_BYTES, "bytes in a sweep", "check its samples")
        if growing and not self.is_in_time_order:
            raise InputError(
                'only a file that grows by whole sweeps can be followed: order starts with "sweep"'
            )
        self.paths: list[Path] = []
        self.sections_bytes: list[int] = []
        self._sizes_bytes: list[int] = []
        """Of each file, without its header."""
        self._firsts = np.zeros(1, np.int64)
        """The first sweep of each section, and the number of all."""
        self.refresh(growing=growing)

    @property
    def is_in_time_order(self) -> bool:
        return math.prod(self._outer) == 1

    @property
    def sweeps(self) -> int:
        """Those that are whole."""
        return int(self._firsts[-1])

    def refresh(self, *, growing: bool) -> None:
        """Looks again at the files' sizes. While they are `growing`, some need not exist yet."""
        paths = list(takewhile(lambda path: not growing or path.exists(), self._listed(growing)))
        # Backwards, because a file is whole once the next one has begun.
        sizes_bytes = [self._size_bytes(path) for path in reversed(paths)][::-1]
        if paths[: len(self.paths)] != self.paths or any(map(int.__lt__, sizes_bytes, self._sizes_bytes)):
            raise InputError("the files of samples were cut or renamed while they were read; start again")
        self.paths, self._sizes_bytes = paths, sizes_bytes
        self.sections_bytes = [sum(sizes_bytes)] if self.is_in_time_order else sizes_bytes
        self._firsts = np.cumsum([0, *(size // self.sweep_bytes for size in self.sections_bytes)])

    def name(self, section: int) -> str:
        if self.is_in_time_order and len(self.paths) > 1:
            return f"{self.paths[0].name} to {self.paths[-1].name}"
        return self.paths[section].name

    def pieces(self, sweeps: Ints, channel: int) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Parts of `sweeps`, each with one channel's samples [sweep, sample]. I and Q become complex."""
        most = max(_READ_BYTES // self.sweep_bytes, 1 if self.is_in_time_order else 256)
        sections = np.searchsorted(self._firsts, sweeps, side="right") - 1
        own = sweeps - self._firsts[sections]
        cuts = [0, *(np.flatnonzero(np.diff(sections) | np.diff(own // most)) + 1).tolist(), len(sweeps)]
        for part in map(slice, cuts, cuts[1:] * bool(len(sweeps))):
            first = int(own[part].min())
            stored = self.stored(int(sections[part.start]), first, int(own[part].max()) + 1 - first)[channel]
            wanted = stored[:, own[part] - first]
            samples = wanted[0]
            if len(wanted) == 2:
                samples = np.empty(samples.shape, np.result_type(samples, np.complex64))
                samples.real, samples.imag = wanted
            yield part, samples.conj() if self.table.conjugate else samples

    def stored(self, section: int, first: int, count: int) -> NDArray[Any]:
        """[channel, I and Q or one, sweep, sample] of one section, as they are stored."""
        order, payload = self.table.order, self.payload(section, first, count)
        values = payload.view(self.dtype).reshape(*self._outer, count, *self._inner)
        absent = [axis for axis in _AXES if axis not in order]
        return values.reshape(values.shape + (1,) * len(absent)).transpose(
            [[*order, *absent].index(axis) for axis in _AXES]
        )

    def payload(self, section: int, first: int, count: int) -> NDArray[np.uint8]:
        """[record, sweep, byte] without the headers and trailers."""
        sweeps = int(self._firsts[section + 1] - self._firsts[section])
        start = sum(self.sections_bytes[:section])
        records = np.empty((math.prod(self._outer), count, self.record_bytes), np.uint8)
        for index, row in enumerate(records):
            self.read_into(row.ravel(), start + (index * sweeps + first) * self.record_bytes)
        return records[..., self.table.sweep_header_bytes :][..., : self.payload_bytes]

    def read_into(self, out: NDArray[np.uint8], offset: int) -> None:
        """`offset` counts through the files, without their headers."""
        for path, size in zip(self.paths, self._sizes_bytes, strict=True):
            if offset < size and len(out):
                part, out = out[: size - offset], out[size - offset :]
                with reading(path, "file of samples"), path.open("rb") as file:
                    file.seek(self.table.header_bytes + offset)
                    if file.readinto(part.data) < len(part):
                        raise InputError("the file has become shorter while it was read; start again")
            offset = max(offset - size, 0)

    def _size_bytes(self, path: Path) -> int:
        with reading(path, "file"), path.open("rb") as file:
            return max(file.seek(0, os.SEEK_END) - self.table.header_bytes, 0)

    def _listed(self, growing: bool) -> Iterator[Path]:
        for name in map(portable, [self.table.file] if isinstance(self.table.file, str) else self.table.file):
            if "*" not in name:
                yield self._folder / name
                continue
            pattern = "*".join(map(glob.escape, name.split("*")))
            found = glob.glob(pattern, root_dir=self._folder)  # noqa: PTH207, as the pattern may be absolute
            if not (found or growing):
                raise InputError(f'file = "{name}" matches nothing in {self._folder}; check the pattern')
            yield from (self._folder / each for each in sorted(found, key=_by_number))


def _by_number(name: str) -> list[str]:
    """Puts part9 before part10."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
