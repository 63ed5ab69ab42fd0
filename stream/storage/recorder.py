"""Writes one flight's pulses from a thread of its own, so that the disk never delays a point."""

import os
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from onboard.errors import IfsarError
from onboard.model.pulses import PulseBlock
from stream import events
from stream.files.pulse_log import MAGIC, SUFFIX, Setup, pack_record, scan

QUEUE_BYTES = 256 << 20
"""A disk that falls farther behind than this leaves a gap in the recording."""
COUNTERS = ("pulses_recorded", "pulses_not_recorded")

_SYNC_S = 1.0
_PARTIAL = ".partial"


def recordings_of(folder: Path, flight: str) -> list[Path]:
    return sorted(folder.glob(f"*-{flight}{SUFFIX}"))


def recording_path(folder: Path, flight: str, number: int) -> Path:
    """Numbered as in the journal, unless the folder has the recordings of an earlier journal."""
    if begun := recordings_of(folder, flight):
        return begun[0]
    heads = (each.name.partition("-")[0] for each in folder.glob(f"*{SUFFIX}"))
    last = max((int(head) for head in heads if head.isdecimal()), default=0)
    return folder / f"{max(number, last + 1):04}-{flight}{SUFFIX}"


class Recorder:
    """Carries on with the file if there is one. `claim` is given a size, and says why it does not fit."""

    def __init__(
        self, path: Path, setup: Setup, claim: Callable[[int], str | None], counters: Counter[str]
    ) -> None:
        self.path = path
        self.safe_pulse = 0
        """The pulses before this are on the disk, or never will be."""
        self.is_stopped = False
        """For lack of room, or by an error. Clearing it tries again."""
        self._setup, self._claim, self._counters = setup, claim, counters
        self._file: BinaryIO | None = None
        self._queue: queue.SimpleQueue[Setup | PulseBlock | None] = queue.SimpleQueue()
        self._added_bytes = self._taken_bytes = self._written_pulse = self._offset = 0
        self._overflowed = self._is_setup_stale = False
        self._tally_lock = threading.Lock()
        try:
            if path.exists():
                self._reopen()
        except (OSError, IfsarError) as error:
            self._stop(f"it cannot be carried on ({error})")
        self._added_pulse = self.safe_pulse = self._written_pulse
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, block: PulseBlock) -> None:
        """Never waits. Pulses that it has had before are passed over."""
        if block.first_pulse < self._added_pulse:
            block = block.part(min(self._added_pulse - block.first_pulse, len(block)), len(block))
        if not len(block):
            return
        self._added_pulse = block.end_pulse
        if self._added_bytes - self._taken_bytes <= QUEUE_BYTES:
            self._added_bytes += block.nbytes
            self._queue.put(block)
            return
        self._count("pulses_not_recorded", block)
        if not self._overflowed:
            self._overflowed = True
            events.warn("recording_gap", f"the disk is too slow for the pulses, so {self.path} has gaps")

    def describe(self, setup: Setup) -> None:
        self._queue.put(setup)

    def close(self, attend: Callable[[], None] = lambda: None) -> None:
        """Waits until all is on the disk, and calls `attend` meanwhile."""
        self._queue.put(None)
        while self._thread.is_alive():
            self._thread.join(_SYNC_S)
            attend()

    def _reopen(self) -> None:
        with self.path.open("rb") as file:
            setup, places, self._offset = scan(file)
        self._written_pulse = places[-1].end_pulse if places else 0
        self._is_setup_stale = setup != self._setup
        self._file = self.path.open("r+b", buffering=0)
        self._file.truncate(self._offset)

    def _run(self) -> None:
        synced_s = time.monotonic()
        while True:
            with suppress(queue.Empty):
                if (content := self._queue.get(timeout=_SYNC_S)) is None:
                    break
                self._take(content)
            if time.monotonic() - synced_s >= _SYNC_S:
                self._sync()
                synced_s = time.monotonic()
        self._sync()
        if self._file:
            with suppress(OSError):
                self._file.close()

    def _take(self, content: Setup | PulseBlock) -> None:
        if isinstance(content, Setup):
            self._setup, self._is_setup_stale = content, True
            if self._file and not self.is_stopped:
                self._write()
            return
        is_written = not self.is_stopped and self._write(content)
        self._count("pulses_recorded" if is_written else "pulses_not_recorded", content)
        self._written_pulse = content.end_pulse
        self._taken_bytes += content.nbytes

    def _write(self, *blocks: PulseBlock) -> bool:
        is_new = self._file is None
        contents: list[Setup | PulseBlock] = [*[self._setup] * (is_new or self._is_setup_stale), *blocks]
        data = b"".join([MAGIC * is_new, *(frame for each in contents for frame in pack_record(each))])
        try:
            if cause := self._claim(len(data)):
                return self._stop(cause)
            if self._file:
                self._append(self._file, data)
            else:
                self._create(data)
        except (OSError, IfsarError) as error:
            return self._stop(str(getattr(error, "strerror", None) or error))
        self._offset += len(data)
        self._is_setup_stale = False
        return True

    def _create(self, data: bytes) -> None:
        """The file gets its name only once it is an input."""
        if self.path.exists():
            raise IfsarError("the file is there already, and cannot be carried on")
        partial = self.path.with_name(_PARTIAL)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)
        folder = os.open(self.path.parent, os.O_RDONLY)
        with suppress(OSError):  # Some file systems cannot sync a folder.
            os.fsync(folder)
        os.close(folder)
        self._file = self.path.open("r+b", buffering=0)
        events.note("recording", f"recording to {self.path}", path=str(self.path))

    def _append(self, file: BinaryIO, data: bytes) -> None:
        file.seek(self._offset)
        left = memoryview(data)
        try:
            while left:
                left = left[file.write(left) :]
        except OSError:
            file.truncate(self._offset)
            raise

    def _sync(self) -> None:
        try:
            if self._file and self.safe_pulse < self._written_pulse:
                os.fsync(self._file.fileno())
        except OSError as error:
            self._stop(error.strerror or str(error))
        self.safe_pulse = self._written_pulse

    def _stop(self, cause: str) -> bool:
        if not self.is_stopped:
            self.is_stopped = True
            message = f"stopped recording to {self.path}: {cause}. The points go on."
            events.warn("recording_stopped", message, path=str(self.path))
        return False

    def _count(self, name: str, block: PulseBlock) -> None:
        with self._tally_lock:
            self._counters[name] += len(block)
