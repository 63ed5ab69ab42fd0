"""A recording as a live source, while its recorder is still writing it."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.pulses import BLOCK_PULSES, PulseBlock
from stream import events
from stream.files.recordings.entry import is_toml, only_description
from stream.files.recordings.flight import Flight, flight_description, open_flight
from stream.files.selection import Selection

POLL_S = 0.05
_OPENING_POLL_S = 0.5


class FollowedRecording:
    """A `PulseSource` that gives the same pulses as the finished files will.

    The recording has ended once none of its files has grown for `idle_s`. Until they can be opened, it waits
    as long as they keep growing.
    """

    def __init__(
        self,
        inputs: Sequence[Path],
        selection: Selection,
        idle_s: float,
        is_stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        path = only_description(inputs)
        if not is_toml(path):
            raise InputError(f"{path}: only a flight.toml can be followed; give one, or leave out --follow")
        if selection.azimuths_deg:
            raise InputError("--azimuths needs the whole flight; leave it out, or leave out --follow")
        self._path, self._selection, self._idle_s, self._is_stopped = path, selection, idle_s, is_stopped
        self._flight = self._open_when_begun()
        self._told: set[str] = set()
        self._tell(self._flight)
        self.collection = replace(self._flight.recording(selection).collection, pulses=None)

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        flight, grown_s = self._flight, time.monotonic()
        while not self._is_stopped():
            for block in flight.recording(self._selection).blocks(block_pulses, first_pulse):
                first_pulse = block.end_pulse
                yield block
            if flight.refresh():
                grown_s = time.monotonic()
            elif time.monotonic() - grown_s < self._idle_s:
                time.sleep(POLL_S)
            else:
                events.note(
                    "ended", f"the files have not grown for {self._idle_s:g} s, so the recording ends"
                )
                self._tell(whole := open_flight(self._path, quiet=True))
                yield from whole.recording(self._selection).blocks(block_pulses, first_pulse)
                return

    def _tell(self, flight: Flight) -> None:
        for remark in flight.remarks:
            if remark not in self._told:
                self._told.add(remark)
                events.warn("input", remark)

    def _open_when_begun(self) -> Flight:
        """A file that is missing or still too short looks like a faulty one, until the recorder rests."""
        flight_description(self._path)
        size_bytes, grown_s, has_told = -1, time.monotonic(), False
        while True:
            if (now_bytes := _size_bytes(self._path.parent)) != size_bytes:
                size_bytes, grown_s = now_bytes, time.monotonic()
            is_over = time.monotonic() - grown_s >= self._idle_s or self._is_stopped()
            try:
                flight = open_flight(self._path, growing=True, quiet=True)
                if flight.files.sweeps:
                    return flight
                raise InputError(
                    f"{self._path}: no sweep has been recorded; check file, or give a longer --idle"
                )
            except InputError as error:
                if is_over:
                    raise
                if not has_told:
                    events.note("waiting", f"waiting for the recorder. So far, {error}")
                    has_told = True
            time.sleep(min(_OPENING_POLL_S, self._idle_s))


def _size_bytes(folder: Path) -> int:
    total = 0
    for path in folder.iterdir():
        try:
            total += path.stat().st_size
        except OSError:  # It has just been renamed.
            continue
    return total
