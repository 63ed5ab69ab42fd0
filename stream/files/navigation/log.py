"""A flight's navigation, on the radar's clock and in the scene frame."""

from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.geometry.navigation import AttitudeCurve, Curve, Poses, quaternions_from
from onboard.model.pulses import Origin
from stream.files.access import reading
from stream.files.geodesy import SceneFrame
from stream.files.navigation.table import NavigationTable


class NavigationLog:
    def __init__(self, table: NavigationTable, folder: Path, origin: Origin | None, growing: bool) -> None:
        self.origin = origin
        self.paths = (folder / table.file,)
        self.notes: list[str] = []
        self._table, self._growing = table, growing
        self._track, self._attitude = Curve(3, table.longest_gap_s), AttitudeCurve(table.longest_gap_s)
        self.refresh()

    def refresh(self) -> None:
        with reading(self.paths[0], "navigation log"):
            text = self.paths[0].read_text()
            header, *lines = (text.rpartition("\n")[0] if self._growing else text).splitlines()
            if not (lines := lines[len(self._track) :]):
                return
            rows = np.loadtxt(lines, delimiter=",", ndmin=2)
        time_s, position = rows[:, 0] - self._table.offset_s, rows[:, 1:4]
        if "latitude" in header:
            self.origin = self.origin or Origin(*position[0].tolist())
            position = SceneFrame(self.origin).from_geodetic(position)
        epochs = np.zeros(len(rows), np.int64)
        self._track.extend(time_s, position, epochs)
        if "heading" in header:
            self._attitude.extend(time_s, quaternions_from(np.radians(rows[:, 4:7])), epochs)

    @property
    def has_attitude(self) -> bool:
        return len(self._attitude) > 0

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self._track.time_s[0]), float(self._track.time_s[-1])

    @property
    def settled_s(self) -> float:
        return self._track.settled_s if self._growing else np.inf

    def poses(self, time_s: Floats) -> Poses:
        position_m, velocity, valid = self._track.at(time_s)
        axes = self._attitude.axes_at(time_s)[0] if self.has_attitude else None
        return Poses(position_m, velocity, axes, valid)


def open_navigation(
    table: NavigationTable, folder: Path, origin: Origin | None, *, growing: bool = False
) -> NavigationLog:
    return NavigationLog(table, folder, origin, growing)
