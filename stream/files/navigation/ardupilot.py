"""ArduPilot's DataFlash logs, binary or as text, read with pymavlink."""

import io
from array import array
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.errors import IfsarError, InputError
from onboard.geometry.navigation import quaternions_from
from stream.files.navigation.clocks import WEEK_S, Tie
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable

BINARY_START, TEXT_START = b"\xa3\x95\x80", b"FMT,"
_FIELDS = {
    "POS": ("Lat", "Lng", "Alt"),
    "ATT": ("Roll", "Pitch", "Yaw"),
    "GPS": ("I", "Status", "GWk", "GMS", "Alt"),
    "GPA": ("I", "Und", "AEl"),
    "XKF4": ("C", "PI", "OFN", "OFE"),
    "NKF4": ("C", "PI", "OFN", "OFE"),
    "EV": ("Id",),
}
"""After the time. A field that this version of ArduPilot lacks is zero."""
_FIX_3D = 3
_HEIGHT_RESET, _YAW_RESET = 60, 62
"""Events, from ArduPilot's LogEvent."""


class ArduPilotReader(Reader):
    can_grow = False

    def __init__(self, path: Path, table: LogTable) -> None:
        super().__init__(path, table)
        self.states_clock("boot")
        self.states_heights("sea level")

    def read(self, finished: bool) -> Iterator[Fixes]:
        messages = self._messages()
        self._take_clock_and_geoid(messages["GPS"], messages["GPA"])
        events = messages["EV"]
        status = messages["XKF4"] if len(messages["XKF4"]) else messages["NKF4"]
        # The estimate jumps when another filter takes over, and when the one in use logs a new reset.
        status = status[(status[:, 1] == status[:, 2]) | (not status[:, 1].any())]
        changes = np.diff(status[:, 2:], axis=0) != 0
        before_s, after_s = status[:-1, 0], status[1:, 0]
        for kind, rows, event, changed in (
            ("position", messages["POS"], _HEIGHT_RESET, changes.any(axis=1)),
            ("attitude", messages["ATT"], _YAW_RESET, changes[:, 0]),
        ):
            time_s, values = rows[:, 0], rows[:, 1:]
            # A reset is only known to lie between two status messages, so the fixes between them go too.
            unsure = np.searchsorted(before_s[changed], time_s) > np.searchsorted(
                after_s[changed], time_s, "right"
            )
            values[unsure] = np.nan
            resets_s = np.sort(np.r_[after_s[changed], events[events[:, 1] == event, 0]])
            epochs = np.searchsorted(resets_s, time_s, "right")
            if kind == "position":
                yield Fixes("position", time_s, values, epochs)
            else:
                yield Fixes("attitude", time_s, quaternions_from(np.radians(values)), epochs)

    def _messages(self) -> dict[str, Floats]:
        """[message, field] by type."""
        try:
            from pymavlink import DFReader
        except ImportError as error:
            raise IfsarError(
                f"{self.path}: ArduPilot's logs need pymavlink; run: pip install 'ifsar-stream[ardupilot]'"
            ) from error
        with self.path.open("rb") as file:
            start = file.read(4)
        if not start.startswith((BINARY_START, TEXT_START)):
            raise InputError(f"this is not an ArduPilot log; check {self.key}.file and {self.key}.format")
        parser = DFReader.DFReader_text if start == TEXT_START else DFReader.DFReader_binary
        values = {name: array("d") for name in _FIELDS}
        complaints = io.StringIO()
        with redirect_stdout(complaints), redirect_stderr(complaints), parser(str(self.path)) as log:
            while (message := log.recv_match(type=list(_FIELDS))) is not None:
                name = message.get_type()
                values[name].append(message.TimeUS / 1e6)
                values[name].extend(getattr(message, field, 0) for field in _FIELDS[name])
        if complaints.getvalue():
            self.note("parts of it are damaged, and left out")
        return {name: np.array(values[name]).reshape(-1, 1 + len(_FIELDS[name])) for name in _FIELDS}

    def _take_clock_and_geoid(self, gps: Floats, accuracy: Floats) -> None:
        gps = gps[(gps[:, 1] == 0) & (gps[:, 2] >= _FIX_3D) & (gps[:, 3] > 0)]
        if not len(gps):
            return
        boot_s, _, _, week, millisecond, altitude_m = gps.T
        self.timing.boot = Tie.fitted(boot_s, week * WEEK_S + millisecond / 1e3)
        logged_s, _, undulation_m, ellipsoidal_m = accuracy[accuracy[:, 1] == 0].T
        if (known := ellipsoidal_m != 0).any():
            self.geoid_m = float(np.median((ellipsoidal_m - np.interp(logged_s, boot_s, altitude_m))[known]))
        elif (known := undulation_m != 0).any():
            self.geoid_m = -float(np.median(undulation_m[known]))  # ArduPilot's is sea level less ellipsoid.
