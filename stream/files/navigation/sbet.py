"""Applanix's smoothed best estimate of trajectory: records of 17 doubles, with no header."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from onboard.errors import InputError
from onboard.geometry.navigation import quaternions_from
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable

_FIELDS = 17
_RECORD_BYTES = 8 * _FIELDS
_BLOCK_RECORDS = 8192
_TIME, _LATITUDE, _LONGITUDE, _HEIGHT, _ROLL, _PITCH, _HEADING, _WANDER = 0, 1, 2, 3, 7, 8, 9, 10


class SbetReader(Reader):
    def __init__(self, path: Path, table: LogTable) -> None:
        super().__init__(path, table)
        self.timing.clock = table.clock or "gps week"
        self.states_heights("ellipsoid")
        self._done = 0

    def read(self, finished: bool) -> Iterator[Fixes]:
        count, rest = divmod(self.path.stat().st_size, _RECORD_BYTES)
        while self._done < count:
            block = min(_BLOCK_RECORDS, count - self._done)
            records = np.fromfile(self.path, "<f8", block * _FIELDS, offset=self._done * _RECORD_BYTES)
            records = records.reshape(block, _FIELDS)
            angles = np.abs(records[:, [_LATITUDE, _LONGITUDE, _ROLL, _PITCH, _HEADING, _WANDER]])
            if len(bad := np.flatnonzero((angles > 4 * np.pi).any(axis=1) | (records[:, _TIME] > 1e10))):
                raise InputError(
                    f"record {self._done + bad[0] + 1} has no time and angles in radians, so this is not "
                    f"an SBET of 17 little-endian doubles a record; check {self.key}.file and its format"
                )
            self._done += block
            time_s, epochs = records[:, _TIME], np.zeros(block, np.int64)
            place_deg = np.degrees(records[:, [_LATITUDE, _LONGITUDE]])
            yield Fixes("position", time_s, np.c_[place_deg, records[:, _HEIGHT]], epochs)
            attitude_rad = np.c_[records[:, [_ROLL, _PITCH]], records[:, _HEADING] - records[:, _WANDER]]
            yield Fixes("attitude", time_s, quaternions_from(attitude_rad), epochs)
        if finished and rest:
            self.note("its last record is cut off, and left out")
