"""A navigation log as CSV, in a local frame or in latitude and longitude."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.navigation import quaternions_from
from stream.files.navigation import csv_columns as usual
from stream.files.navigation.csv_table import CsvTable, NoHeaderError, Rows
from stream.files.navigation.csv_times import TimeColumn
from stream.files.navigation.plausibility import Rounding, check_angles
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable, NavigationTable

METERS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
DEGREES = {"deg": 1.0, "rad": 180 / np.pi, "cdeg": 0.01, "degE7": 1e-7}
_GEODETIC = "latitude", "longitude", "height"


class CsvReader(Reader):
    def __init__(self, path: Path, table: LogTable) -> None:
        super().__init__(path, table)
        self._named: dict[str, str] = msgspec.to_builtins(table.columns)
        spellings = usual.TIME | usual.ANGLES | usual.QUATERNION | (usual.POSITION if self.navigation else {})
        self._csv = CsvTable(path, spellings, self._named, fewest=3)
        self._times: TimeColumn | None = None
        self._position_roles: tuple[str, ...] = ()
        self._attitude_roles: tuple[str, ...] = ()
        self._rounding = Rounding()
        self._largest_angles = np.zeros(3)

    def read(self, finished: bool) -> Iterator[Fixes]:
        try:
            for rows in self._csv.rows(finished):
                yield from self._fixes(rows)
        except NoHeaderError as error:
            raise InputError(
                f"{error}; add a header such as time_s,latitude_deg,longitude_deg,height_m, give its "
                f"headings in {self.key}.columns, or check {self.key}.file and {self.key}.format"
            ) from None
        if self._csv.cut_off:
            self.note("its last line is cut off, and left out")
        if finished and self.navigation:
            self._rounding.check(self.is_geodetic)
        if finished and "roll" in self._attitude_roles and self.table.angle_unit is None:
            check_angles(self._largest_angles, self._csv.columns["heading"].unit, self.key)
        elif "roll" in self._attitude_roles and not (self.table.angle_unit or self._csv.columns["roll"].unit):
            # The values so far cannot show the unit: the platform may be standing level.
            raise InputError(f'the angles have no unit; set {self.key}.angle_unit to "deg" or "rad"')

    @property
    def notes(self) -> list[str]:
        return super().notes + self._rounding.notes(self.is_geodetic)

    def _fixes(self, rows: Rows) -> Iterator[Fixes]:
        if self._times is None:
            self._choose_columns()
            self._times = TimeColumn(self._csv.columns, self.table, self.timing)
        time_s = self._times.seconds(rows)
        counts = rows.numbers("resets") if "resets" in self._csv.columns else np.zeros(len(time_s))
        epochs = np.nan_to_num(counts).astype(np.int64)
        if self.navigation:
            positions = self._positions(rows, self.navigation)
            self._rounding.add(time_s, positions)
            yield Fixes("position", time_s, positions, epochs)
        if self._attitude_roles:
            yield Fixes("attitude", time_s, self._quaternions(rows), epochs)

    def _choose_columns(self) -> None:
        columns = self._csv.columns
        if "time" not in columns and "date" in columns:
            columns["time"] = columns.pop("date")
        self._require(["time", *self._named])
        if self.navigation:
            self._choose_position()
        if not self.wants_attitude:
            return
        angles = [role for role in usual.ANGLES if role in columns]
        if len(angles) < 3 and sum(role in columns for role in usual.QUATERNION) == 4:
            self._attitude_roles = tuple(usual.QUATERNION)
        elif len(angles) > 1 or not self.navigation:
            self._attitude_roles = self._require(usual.ANGLES)
        elif angles:
            self.note(f"it has {angles[0]} but not all of roll, pitch and heading, so attitude is not used")
        if not self._attitude_roles and any("qw" in heading.lower() for heading in self._csv.header):
            self.note(
                "its quaternion is not used; if it turns forward, right and down into north, east and down, "
                f"name its columns in {self.key}.columns"
            )

    def _choose_position(self) -> None:
        columns = self._csv.columns
        named_local = any(role in self._named for role in "xy")
        self.is_geodetic = not named_local and (
            "latitude" in columns or "longitude" in columns or not ("x" in columns or "y" in columns)
        )
        if not self.is_geodetic:
            upward = "height" if "z" not in columns and "height" in columns else "z"
            self._position_roles = self._require(("x", "y", upward))
            return
        self._position_roles = self._require(_GEODETIC)
        height = columns["height"]
        if datum := usual.DATUMS.get(height.name):
            self.states_heights(datum)
        elif self.heights is None and height.name == "height":
            # The geodesist's word, as against an altitude or an elevation.
            self.heights = "ellipsoid"
            if height.unit != "m":
                self.note(f"{height.heading} is taken as above the ellipsoid; if not, set navigation.heights")

    def _require(self, roles: Iterable[str]) -> tuple[str, ...]:
        header, columns = self._csv.header, self._csv.columns
        for role in roles:
            if role in columns:
                continue
            taken = {column.heading for column in columns.values()}
            free = {heading.lower(): heading for heading in header if heading and heading not in taken}
            close = difflib.get_close_matches(self._named.get(role, role).lower(), free, n=1, cutoff=0.45)
            listed = f"(the headings are {', '.join(header)[:200]})"
            key = f"{self.key}.columns.{role}"
            if role in self._named:
                hint = f"did you mean {free[close[0]]!r}?" if close else "correct it"
                raise InputError(f"{key} is {self._named[role]!r}, but no column is {listed}; {hint}")
            remedy = f'if it is {free[close[0]]}, set {key} = "{free[close[0]]}"' if close else f"set {key}"
            raise InputError(f"no column is named {role} {listed}; {remedy}")
        return tuple(roles)

    def _scaled(self, rows: Rows, role: str, unit: str | None, scales: Mapping[str, float]) -> Floats:
        return rows.numbers(role) * scales.get(unit or self._csv.columns[role].unit or "", 1.0)

    def _positions(self, rows: Rows, table: NavigationTable) -> Floats:
        first, second, third = self._position_roles
        height_m = self._scaled(rows, third, table.length_unit, METERS)
        if self.is_geodetic:
            angles = (self._scaled(rows, role, table.latitude_unit, DEGREES) for role in (first, second))
            return np.stack([*angles, height_m], axis=1)
        x_m, y_m = (self._scaled(rows, role, table.length_unit, METERS) for role in (first, second))
        columns = self._csv.columns
        is_ned = table.frame == "ned" and columns["x"].name not in usual.COMPASS_NAMES
        is_down = columns[third].name in usual.DOWNWARD_NAMES or (is_ned and third == "z")
        if table.frame is None and "roll" in self._attitude_roles and columns["x"].name == "x":
            self.note('x, y and z are taken as east, north and up; if not, set navigation.frame = "ned"')
        return np.stack([*((y_m, x_m) if is_ned else (x_m, y_m)), -height_m if is_down else height_m], axis=1)

    def _quaternions(self, rows: Rows) -> Floats:
        if "qw" in self._attitude_roles:
            return np.stack([rows.numbers(role) for role in ("qx", "qy", "qz", "qw")], axis=1)
        attitude_deg = np.stack(
            [self._scaled(rows, role, self.table.angle_unit, DEGREES) for role in usual.ANGLES], axis=1
        )
        self._largest_angles = np.fmax(self._largest_angles, np.fmax.reduce(np.abs(attitude_deg)))
        return quaternions_from(np.radians(attitude_deg))
