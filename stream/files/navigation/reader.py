"""What the readers of all formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from onboard.arrays import Floats, Ints
from onboard.errors import InputError
from stream.files.navigation.clocks import Timing
from stream.files.navigation.table import Clock, Heights, LogTable, NavigationTable


@dataclass(frozen=True)
class Fixes:
    kind: Literal["position", "attitude"]
    time_s: Floats
    """[fix] on the log's own clock."""
    values: Floats
    """Positions [fix, 3], as latitude and longitude in degrees and height, or as east, north and up; or
    quaternions [fix, 4] for an `AttitudeCurve`. NaN where there was no fix."""
    epochs: Ints
    """[fix] Changes where the estimate was reset."""


class Reader(ABC):
    """Its attributes hold from the first fixes on."""

    can_grow = True

    def __init__(self, path: Path, table: LogTable) -> None:
        self.path = path
        self.table = table
        self.navigation = table if isinstance(table, NavigationTable) else None
        """None if only attitude is taken from this log."""
        self.wants_attitude = self.navigation is None or self.navigation.attitude is None
        self.key = "navigation" if self.navigation else "navigation.attitude"
        self.timing = Timing(self.key, table.clock, table.gps_week)
        self.is_geodetic = True
        self.heights: Heights | None = self.navigation.heights if self.navigation else None
        self.geoid_m: float | None = None
        """Sea level above the ellipsoid, if the log has it."""
        self._notes: dict[str, None] = {}

    @abstractmethod
    def read(self, finished: bool) -> Iterator[Fixes]:
        """What is new since the last call. Unless `finished`, the file's end may not be whole yet."""

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def note(self, sentence: str) -> None:
        self._notes[sentence] = None

    def states_clock(self, clock: Clock) -> None:
        if self.table.clock not in (None, clock):
            raise InputError(
                f'its times are "{clock}", but {self.key}.clock is "{self.table.clock}"; remove that key. '
                "To say what the radar's times count, set navigation.radar_clock"
            )
        self.timing.clock = clock

    def states_heights(self, heights: Heights) -> None:
        """The user's word goes first, since receivers can be set to put one height in the other's place."""
        if self.heights not in (None, heights):
            self.note(
                f'its heights are marked "{heights}", but navigation.heights makes them "{self.heights}"'
            )
        self.heights = self.heights or heights
