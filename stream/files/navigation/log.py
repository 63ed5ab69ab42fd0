"""A flight's navigation, on the radar's clock and in the scene frame."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.navigation import AttitudeCurve, Curve, Poses, composed
from onboard.model.pulses import Origin
from stream.files.access import portable, reading
from stream.files.geodesy import SceneFrame
from stream.files.navigation.clocks import WEEK_S, Tie, tie_to
from stream.files.navigation.formats import reader_for
from stream.files.navigation.intake import Intake
from stream.files.navigation.level import level_axes
from stream.files.navigation.plausibility import check_geodetic, check_local
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable, NavigationTable
from stream.files.origins import origin_from

_KIND = "navigation log"
_CLOCK_NAMES = {
    "gps": "GPS time since 1980",
    "gps week": "seconds of the GPS week",
    "utc": "UTC since 1970",
    "boot": "seconds since boot",
}


class NoFixesError(InputError):
    """A log has no fix. One that is growing may have some later, so open it again."""


class NavigationLog:
    """All its times are on the radar's clock."""

    def __init__(self, table: NavigationTable, folder: Path, origin: Origin | None, growing: bool) -> None:
        self.origin = origin
        """As given, or else the first fix of a log in latitude and longitude."""
        self._table = table
        self._finished = not growing
        self._readers = [_open(folder, each) for each in (table, table.attitude) if each]
        self.paths = tuple(reader.path for reader in self._readers)
        self._track = Curve(3, table.longest_gap_s)
        self._attitude = AttitudeCurve(self._readers[-1].table.longest_gap_s)
        self._intakes = {
            "position": Intake(self._track, "position", self._readers[0].key),
            "attitude": Intake(self._attitude, "attitude", self._readers[-1].key),
        }
        self._frame: SceneFrame | None = None
        self._lift_m = 0.0
        self.has_attitude = False
        # Either log may need the other's first fix to tell its week or its boot.
        streams = [self._started(reader) for reader in self._readers]
        self._ties = [self._tie(reader) for reader in self._readers]
        for reader, tie, stream in zip(self._readers, self._ties, streams, strict=True):
            self._take(reader, tie, stream)
            if growing and not reader.can_grow:
                reader.note("it is read once, so what is added to it later is not followed")
        if not len(self._track):
            raise _no_fixes(self._readers[0])
        if self.has_attitude and not len(self._attitude):
            if growing:
                raise _no_fixes(self._readers[-1])
            self.has_attitude = False
            self._readers[-1].note("no row has all of its attitude, so attitude is not used")
        self._check_overlap()

    @property
    def notes(self) -> list[str]:
        """Sentences on what was assumed and what was left out."""
        first, last = self._readers[0], self._readers[-1]
        sources = [(reader, reader.notes) for reader in self._readers]
        sources += [(first, self._intakes["position"].notes), (last, self._intakes["attitude"].notes)]
        return [f"{reader.path.name}: {note}." for reader, notes in sources for note in notes]

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and last time that both position and attitude cover."""
        curves = [self._track, self._attitude] if self.has_attitude else [self._track]
        return float(max(each.time_s[0] for each in curves)), float(min(each.time_s[-1] for each in curves))

    @property
    def fix_times_s(self) -> Floats:
        """Of the positions or of the attitude, whichever has more."""
        return max(self._track, self._attitude, key=len).time_s

    @property
    def settled_s(self) -> float:
        """Poses up to this time stay the same, however the logs grow."""
        sources = [(self._readers[0], self._track)] + [
            (self._readers[-1], self._attitude)
        ] * self.has_attitude
        growing = [curve for reader, curve in sources if reader.can_grow and not self._finished]
        return min((curve.settled_s for curve in growing), default=np.inf)

    def refresh(self, *, finished: bool = False) -> None:
        """Takes in what was appended. `finished` says that no more will be, which settles every pose."""
        if self._finished:
            return
        self._finished = finished
        for reader, tie in zip(self._readers, self._ties, strict=True):
            if reader.can_grow:
                self._take(reader, tie, self._usable(reader))

    def poses(self, time_s: Floats) -> Poses:
        time_s = np.asarray(time_s, np.float64)
        position_m, velocity_m_per_s, valid = self._track.at(time_s)
        if not self.has_attitude:
            return Poses(position_m, velocity_m_per_s, None, valid)
        axes, is_known = self._attitude.axes_at(time_s)
        if self._frame is not None and len(time_s):
            axes = composed(level_axes(self._frame, position_m), axes)
        return Poses(position_m, velocity_m_per_s, axes, valid & is_known)

    def _usable(self, reader: Reader) -> Iterator[Fixes]:
        """The new fixes that are wanted from this log, less those that hold nothing."""
        for fixes in reader.read(self._finished):
            if not (reader.navigation if fixes.kind == "position" else reader.wants_attitude):
                continue
            known = np.isfinite(fixes.time_s) & np.isfinite(fixes.values).all(axis=1)
            # Receivers and filters log zeros until they have a solution.
            if fixes.kind == "attitude":
                self.has_attitude = True
                known &= fixes.values.any(axis=1)
            elif reader.is_geodetic:
                known &= fixes.values[:, :2].any(axis=1)
            if known.any():
                yield Fixes(fixes.kind, fixes.time_s[known], fixes.values[known], fixes.epochs[known])

    def _started(self, reader: Reader) -> Iterator[Fixes]:
        stream = self._usable(reader)
        with reading(reader.path, _KIND):
            first = next(stream, None)
        if first is None:
            raise _no_fixes(reader)
        reader.timing.first_s = float(first.time_s[0])
        return chain([first], stream)

    def _tie(self, reader: Reader) -> Tie:
        """From the log's times to the navigation's clock."""
        table, timings = self._table, [each.timing for each in self._readers]
        clock = table.radar_clock or timings[0].clock
        if reader.navigation:
            if table.radar_clock is None:
                if clock is not None and table.clock is None:
                    reader.note(
                        f"its times are {_CLOCK_NAMES[clock]}; if the radar's are not, set "
                        "navigation.radar_clock or navigation.offset_s"
                    )
                return Tie()
            purpose = "for navigation.radar_clock"
        elif table.attitude and table.attitude.offset_s is not None:
            return Tie(table.attitude.offset_s, 0)
        else:
            purpose = "to join the two logs without navigation.attitude.offset_s"
        if clock is None:
            raise InputError(f"{self.paths[0]}: {timings[0].unknown(purpose)}")
        try:
            tie = tie_to(clock, reader.timing, timings, purpose)
        except InputError as error:
            raise InputError(f"{' and '.join(map(str, self.paths))}: {error}") from None
        if tie != Tie() and (reader.timing.clock == "boot") != (clock == "boot"):
            reader.note(
                "time since boot is tied to GPS time by when the receiver's messages were logged, which is "
                f"late by the receiver's delay; {reader.key}.offset_s corrects that"
            )
        return tie

    def _take(self, reader: Reader, tie: Tie, stream: Iterator[Fixes]) -> None:
        with reading(reader.path, _KIND):
            for fixes in stream:
                time_s = fixes.time_s
                if reader.timing.clock == "gps week":
                    time_s = time_s + WEEK_S * (time_s < reader.timing.first_s - WEEK_S / 2)
                values = self._in_scene(reader, fixes.values) if fixes.kind == "position" else fixes.values
                self._intakes[fixes.kind].add(
                    tie(time_s) - self._table.offset_s, values, fixes.epochs, fixes.time_s
                )
            for intake in self._intakes.values():
                intake.check()

    def _in_scene(self, reader: Reader, positions: Floats) -> Floats:
        if not reader.is_geodetic:
            if not len(self._track):
                check_local(positions[0])
            return positions
        if self._frame is None:
            check_geodetic(positions[0], self.origin, self._table.latitude_unit is not None)
            self._lift_m = self._lift_to_ellipsoid_m(reader)
            latitude_deg, longitude_deg, height_m = positions[0]
            self.origin = self.origin or origin_from((latitude_deg, longitude_deg, height_m + self._lift_m))
            self._frame = SceneFrame(self.origin)
        return self._frame.from_geodetic(positions + np.array([0, 0, self._lift_m]))

    def _lift_to_ellipsoid_m(self, reader: Reader) -> float:
        geoid_m = self._table.geoid_m
        if reader.heights is None:
            raise InputError(
                'it does not say what its heights are above; set navigation.heights to "ellipsoid", or to '
                '"sea level" with navigation.geoid_m'
            )
        if reader.heights == "ellipsoid":
            if geoid_m is not None:
                reader.note('navigation.geoid_m is not used, unless navigation.heights is "sea level"')
            return 0.0
        if geoid_m is not None:
            return geoid_m
        for other in self._readers:
            if other.geoid_m is not None:
                reader.note(f"sea level is {other.geoid_m:.2f} m above the ellipsoid, by the GPS receiver")
                return other.geoid_m
        raise InputError(
            "its heights are above sea level, and the map needs them above the ellipsoid; set "
            "navigation.geoid_m to the geoid's height at the site, or to 0 if the map does not matter"
        )

    def _check_overlap(self) -> None:
        first_s, last_s = self.span_s
        if first_s > last_s and self._finished:
            position, attitude = (
                "{:.3f} to {:.3f} s".format(*curve.time_s[[0, -1]] + self._table.offset_s)
                for curve in (self._track, self._attitude)
            )
            raise InputError(
                f"{self.paths[-1]}: the attitude ({attitude}) and the positions ({position}) do not overlap; "
                "check that they are of one flight, and navigation.attitude.offset_s"
            )


def _open(folder: Path, table: LogTable) -> Reader:
    path = folder / portable(table.file)
    with reading(path, _KIND):
        return reader_for(path, table)


def _no_fixes(reader: Reader) -> NoFixesError:
    kind = "position" if reader.navigation else "attitude"
    return NoFixesError(
        f"{reader.path}: it holds no {kind}, or is cut off before any; check {reader.key}.file"
    )


def open_navigation(
    table: NavigationTable, folder: Path, origin: Origin | None, *, growing: bool = False
) -> NavigationLog:
    """Reads the logs that `table` names, relative to `folder`. `growing` ones are still being written."""
    return NavigationLog(table, folder, origin, growing)
