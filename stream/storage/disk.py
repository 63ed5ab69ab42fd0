"""The room that the journal and the recordings share. Only flights that a station has are ever removed."""

import math
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from stream import events
from stream.database import DiskFull
from stream.files.pulse_log import SUFFIX
from stream.journal import Journal
from stream.storage.recorder import recordings_of

RESERVE_BYTES = 128 << 20
"""Recordings leave so much of the disk free, for the journal: a million points. Of a small disk, less."""
RECORDING_SHARE = 0.9
"""Recording stops at this share of the budget. Points are some sixty times smaller, so the rest lasts."""

_PERIOD_S = 0.25
_MEASURE_PERIODS = 8


class Disk:
    """While the `with` block lasts, a thread notes deliveries, makes room, and lets the journal catch up."""

    def __init__(self, journal: Journal, folder: Path | None = None, budget_bytes: int | None = None) -> None:
        self.folder = folder
        self.flights_removed = self._refused_bytes = 0
        self.crowded_share: float | None = None
        """The share of the budget that is used, while that stops recording and nothing is left to remove."""
        self._journal, self._budget_bytes = journal, budget_bytes or math.inf
        self._lock = threading.RLock()
        self._recorded_bytes = self._journal_bytes = 0
        self._closed = threading.Event()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="disk", daemon=True)

    def __enter__(self) -> Self:
        self._journal.flights()
        with suppress(DiskFull):
            self._journal.reclaim()
        self._tend(measure=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()
        if not self._error:
            self._tend(measure=False)
        if self._journal.is_behind:
            events.warn(
                "points_not_kept",
                f"{self._journal.path} never had room for the last points: only the stations that were "
                "listening have them",
            )

    def check(self) -> None:
        """Raise whatever ended the thread."""
        if self._error:
            raise self._error

    def claim(self, nbytes: int) -> str | None:
        """Room for so much more of a recording, or else why there is none."""
        with self._lock:
            while (cause := self._shortage(nbytes, self.folder)) and self._remove_oldest():
                pass
            if not cause and self._journal.is_behind:
                cause = "the journal has no room"
            self._recorded_bytes += 0 if cause else nbytes
            self._refused_bytes = nbytes if cause else 0
        return cause

    def _run(self) -> None:
        try:
            rounds = 0
            while not self._closed.wait(_PERIOD_S):
                rounds += 1
                self._tend(measure=rounds % _MEASURE_PERIODS == 0)
        except BaseException as error:
            self._error = error

    def _tend(self, *, measure: bool) -> None:
        journal = self._journal
        with self._lock:
            for flight in journal.flights():
                if flight.acknowledged and not flight.progress.delivered:
                    flight.record(delivered=True)
                    events.note(
                        "delivered", f"a station has all of flight {flight.number}", flight=flight.number
                    )
            if self._budget_bytes < math.inf:
                self._measure(recordings=measure)
                while self._shortage(0, journal.path.resolve().parent) and self._remove_oldest():
                    pass
                used_bytes = self._journal_bytes + self._recorded_bytes
                journal.over_budget = used_bytes >= self._budget_bytes
                is_crowded = self._shortage(self._refused_bytes, None)
                self.crowded_share = used_bytes / self._budget_bytes if is_crowded else None
        journal.catch_up(self._budget_bytes - self._journal_bytes - self._recorded_bytes)

    def _measure(self, *, recordings: bool) -> None:
        with suppress(DiskFull):
            self._journal_bytes = self._journal.used_bytes()
        if recordings and self.folder:
            with suppress(OSError):  # Somebody is taking them away: the next round will tell.
                self._recorded_bytes = sum(each.stat().st_size for each in self.folder.glob(f"*{SUFFIX}"))

    def _shortage(self, nbytes: int, folder: Path | None) -> str | None:
        if self._journal_bytes + self._recorded_bytes + nbytes > RECORDING_SHARE * self._budget_bytes:
            return "--disk-budget is used up, and no older flight that a station has is left to remove"
        with suppress(OSError):
            if folder:
                usage = shutil.disk_usage(folder)
                reserve_bytes = min(RESERVE_BYTES, (1 - RECORDING_SHARE) * usage.total)
                if usage.free - nbytes < reserve_bytes:
                    return f"the disk has under {reserve_bytes / (1 << 20):.3g} MiB left"
        return None

    def _remove_oldest(self) -> bool:
        """Never the newest flight, and nothing at all unless a budget was asked for."""
        older = self._journal.flights()[:-1] if self._budget_bytes < math.inf else []
        if not (flight := next((each for each in older if each.acknowledged), None)):
            return False
        paths = recordings_of(self.folder, flight.id) if self.folder else []
        for path in paths:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                events.warn("not_removed", f"{path} cannot be removed ({error.strerror})")
        with suppress(DiskFull):
            self._journal.remove(flight)
        is_gone = flight not in self._journal.flights()
        if is_gone or paths:
            what = " and ".join([*[f"flight {flight.number}"] * is_gone, *map(str, paths)])
            message = f"removed {what} to make room; a station has its points"
            events.note("removed", message, flight=flight.number)
        self.flights_removed += is_gone
        self._measure(recordings=True)
        return is_gone or not all(path.exists() for path in paths)
