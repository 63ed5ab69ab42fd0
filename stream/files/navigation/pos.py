"""RTKLIB's solutions: positions without attitude, under a header that states the clock and the datum."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sarkit import wgs84

from onboard.errors import InputError
from stream.files.navigation.clocks import GPS_EPOCH_S, WEEK_S, from_calendar
from stream.files.navigation.dates import Stamp
from stream.files.navigation.lines import Lines
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable

_FIXED = 1
_JAPAN_AHEAD_S = 9 * 3600


class PosReader(Reader):
    def __init__(self, path: Path, table: LogTable) -> None:
        super().__init__(path, table)
        self._lines = Lines(path)
        self._form = "degrees"
        self._ahead_s = 0
        self._solutions = self._unfixed = 0

    def read(self, finished: bool) -> Iterator[Fixes]:
        for lines in self._lines.blocks():
            yield from self._fixes(lines, self._lines.count - len(lines) + 1)
        if finished and (last := self._lines.unfinished()).strip():
            try:
                yield from self._fixes([last], self._lines.count + 1)
            except InputError:
                if not self._solutions:
                    raise
                self.note("its last line is cut off, and left out")

    @property
    def notes(self) -> list[str]:
        unfixed = (
            f"{self._unfixed} of its {self._solutions} solutions are not fixed (Q is not 1), "
            "and may be off by decimeters or more"
        )
        return super().notes + [unfixed] * bool(self._unfixed)

    def _fixes(self, lines: list[str], first_number: int) -> Iterator[Fixes]:
        rows = []
        for number, line in enumerate(lines, first_number):
            if line.lstrip().startswith("%"):
                self._take_header(line)
            elif line.strip():
                try:
                    rows.append(self._solution(re.split(r"[\s,;]+", line.strip())))
                except (ValueError, IndexError):
                    raise InputError(
                        f"line {number} is not an RTKLIB solution ({line[:40]!r}); mend it, or check "
                        f"{self.key}.file and {self.key}.format"
                    ) from None
        if not rows:
            return
        if self.timing.clock in (None, "boot"):
            raise InputError(
                f"no header says whether its times are GPST or UTC; set {self.key}.clock to "
                '"gps week" or "utc"'
            )
        table = np.array(rows)
        positions = wgs84.cartesian_to_geodetic(table[:, 1:4]) if self._form == "ecef" else table[:, 1:4]
        quality = table[:, 4].astype(np.int64)
        self._solutions += len(rows)
        self._unfixed += int(np.count_nonzero(quality != _FIXED))
        # The position jumps where the ambiguities are fixed or lost, so the quality is the epoch.
        yield Fixes("position", from_calendar(table[:, 0] - self._ahead_s, self.timing), positions, quality)

    def _take_header(self, line: str) -> None:
        if datum := re.search(r"lat/lon/height=(\w+)/(\w+)", line):
            if datum[1] != "WGS84":
                raise InputError(f"its datum is {datum[1]}; export it on WGS84")
            self.states_heights("ellipsoid" if datum[2] == "ellipsoidal" else "sea level")
        elif scale := re.match(r"\s*%\s*(GPST|UTC|JST)\b", line):
            self.states_clock("gps week" if scale[1] == "GPST" else "utc")
            self._ahead_s = _JAPAN_AHEAD_S * (scale[1] == "JST")
            if "baseline" in line:
                raise InputError("it holds baselines; export the solution as Lat/Lon/Height or as X/Y/Z-ECEF")
            self._form = "ecef" if "x-ecef" in line else "dms" if "latitude(d'" in line else "degrees"
            if self._form == "ecef":
                self.heights = "ellipsoid"

    def _solution(self, words: list[str]) -> list[float]:
        """Seconds since 1970 by the file's calendar, three coordinates and the quality."""
        if ":" in words[1]:
            calendar_s = Stamp(f"{words[0]} {words[1]}").time_s
        else:
            calendar_s = GPS_EPOCH_S + int(words[0]) * WEEK_S + float(words[1])
        if self._form == "dms":
            return [calendar_s, _degrees(words[2:5]), _degrees(words[5:8]), float(words[8]), int(words[9])]
        return [calendar_s, float(words[2]), float(words[3]), float(words[4]), int(words[5])]


def _degrees(words: list[str]) -> float:
    degrees, minutes, seconds = map(float, words)
    return (abs(degrees) + minutes / 60 + seconds / 3600) * (-1 if words[0].startswith("-") else 1)
