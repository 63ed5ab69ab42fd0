"""The two files that SQLite keeps beside a database: the log of its newest writes, and that log's index."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from onboard.errors import InputError


class Sidecars:
    """They lie beside the file itself, and not beside a symbolic link to it."""

    def __init__(self, path: Path) -> None:
        self.file = path.resolve()
        self.log, self.index = Path(f"{self.file}-wal"), Path(f"{self.file}-shm")

    @property
    def log_bytes(self) -> int:
        try:
            return self.log.stat().st_size
        except OSError:
            return 0

    def address(self, mode: str) -> str:
        return f"{self.file.as_uri()}?{mode}"

    def reading_mode(self) -> str:
        """One that sees the log, and leaves no file behind that a writer could not use."""
        present = [each for each in (self.file.parent, self.file, self.log, self.index) if each.exists()]
        if all(os.access(each, os.W_OK) for each in present):
            return "mode=rw"
        if self.log not in present:
            return "immutable=1"
        # A connection that takes no locks can keep the index in its own memory.
        return "mode=ro" if self.index in present else "mode=ro&vfs=unix-none"

    def make_writable(self) -> None:
        """Any program that reads a read-only database leaves these two read-only, as that was."""
        for each in (self.log, self.index):
            if each.exists() and os.access(self.file, os.W_OK) and not os.access(each, os.W_OK):
                with suppress(OSError):
                    each.chmod(each.stat().st_mode | stat.S_IWUSR)
                if not os.access(each, os.W_OK):
                    raise InputError(
                        f"{each} is read-only, so {self.file} cannot be written. Make it writable."
                    )

    def sync_log(self) -> None:
        """SQLite holds no lock on the log, so closing a handle on it is harmless."""
        with suppress(OSError), self.log.open("rb") as log:
            os.fsync(log.fileno())
