"""SQLite files with a format version, whose failures come out as plain messages."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from onboard.errors import IfsarError, InputError
from stream import events
from stream.storage.wal import Sidecars

_BUSY_TIMEOUT_S = 30.0
_TIDY_PERIOD_S = 1.0
_KEPT_LOG_BYTES = 4 << 20
"""A log that grew longer, as it must while somebody reads, is cut back to this."""
_MARK_TABLE = ("log_mark", "id INTEGER PRIMARY KEY, is_set INTEGER NOT NULL")
"""Tells a file that has lost its log.

The mark is set just before the log is moved into the file, and cleared just after. So until the writer
closes, the file by itself has it set, and the file with its log has it clear.
"""


class DiskFull(IfsarError):
    """Or failing. What was written before is safe."""


class Format(NamedTuple):
    noun: str
    """What people call such a file."""
    application_id: int
    version: int
    tables: tuple[str, ...]
    remedy: str
    """What to do about a damaged one."""
    added_tables: tuple[tuple[str, str], ...] = ()
    """The name and columns of each table that an older file of this version may lack.

    A writer adds them, and an older ifsar passes them by.
    """


class Database:
    """One connection, which threads may share. If `alone`, it shuts out others and opens on a full disk."""

    def __init__(self, path: Path, kind: Format, *, writable: bool, alone: bool = False) -> None:
        self._is_alone = alone
        self.path = path
        self._kind = kind
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._tidier = threading.Thread(target=self._tidy, name="tidier", daemon=True)
        self._is_tidy = True
        if not writable and not path.exists():
            raise InputError(f"{path}: no such {kind.noun}")
        self._sidecars = Sidecars(path)
        self._had_log = self._sidecars.log_bytes > 0
        if writable:
            self._sidecars.make_writable()
        self._connection = self._connect("mode=rwc" if writable else self._sidecars.reading_mode())
        try:
            self._prepare(writable)
        except BaseException:
            self.close()
            raise
        if writable:
            self._tidier.start()

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view, whatever is written meanwhile."""
        with self._lock, self._explained(), self._connection:
            self._connection.execute("BEGIN")
            yield self._connection

    @contextmanager
    def writing(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """All or nothing. Any write survives a killed process; a durable one, a power cut too."""
        with self._lock, self._explained(), self._connection:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._connection.execute("BEGIN IMMEDIATE")
            self._is_tidy = False
            yield self._connection

    def used_bytes(self) -> int:
        """Of the disk, leaving out free pages and the log."""
        query = (
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        with self.reading() as sql:
            return int(sql.execute(query).fetchone()[0])

    def shrink(self) -> None:
        """Give free pages back to the disk. A file from before that was possible uses them again instead."""
        with self._lock, self._explained():
            self._connection.executescript("PRAGMA incremental_vacuum")
            self._empty_log()

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self.path}: the {self._kind.noun} is damaged ({cause})."
            f"{self._log_advice()} {self._kind.remedy}"
        )

    def close(self) -> None:
        self._closed.set()
        if self._tidier.is_alive():
            self._tidier.join()
            # Closing does this too, but not while a reader has the file open.
            with self._lock, suppress(sqlite3.Error):
                self._connection.execute("UPDATE log_mark SET is_set = 0")
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        self._connection.close()

    def _connect(self, mode: str) -> sqlite3.Connection:
        with self._explained():
            connection = sqlite3.connect(
                self._sidecars.address(mode),
                uri=True,
                timeout=_BUSY_TIMEOUT_S,
                isolation_level=None,
                check_same_thread=False,
            )
            if self._is_alone or "unix-none" in mode:  # The log's index is then in memory.
                connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return connection

    def _tidy(self) -> None:
        while not self._closed.wait(_TIDY_PERIOD_S):
            if not self._is_tidy:
                self._sidecars.sync_log()  # The slow half of the work, which need not hold up a write.
                self._empty_log()

    def _empty_log(self) -> None:
        """Move the log into the file, on the writer's own connection and never during a write.

        SQLite before 3.51.3 can lose commits if one connection does this while another writes.
        """
        sql, mark = self._connection, "INSERT OR REPLACE INTO log_mark VALUES (1, ?)"
        # Whatever fails here, the next write meets and explains.
        with self._lock, suppress(sqlite3.Error):
            sql.execute("PRAGMA synchronous = NORMAL")
            with suppress(sqlite3.Error):  # On a full disk, only emptying the log makes room in it.
                sql.execute(mark, (1,))
            try:
                _, pages, moved = sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            finally:
                sql.execute(mark, (0,))
            self._is_tidy = pages == moved and self._sidecars.log_bytes <= _KEPT_LOG_BYTES

    def _log_advice(self) -> str:
        if self._had_log:
            return ""
        return f" If it was copied after a crash, copy {self._sidecars.log.name} with it."

    def _check_mark(self, writable: bool) -> None:
        with self.reading() as sql:
            if not (
                has_table(sql, "log_mark") and sql.execute("SELECT 1 FROM log_mark WHERE is_set").fetchone()
            ):
                return
        if not (self._had_log or self._sidecars.log_bytes):
            _warn_of_lost_log(self.path, self._sidecars.log, self._kind.noun)
        elif not writable and self._sidecars.reading_mode() == "mode=rw":
            # The writer is moving its log, or was killed at it. Closing must not leave the mark and no log.
            folding, self._connection = self._connection, self._connect("mode=ro")
            with self.reading() as sql:
                has_table(sql, "log_mark")
            folding.close()

    def _prepare(self, writable: bool) -> None:
        kind = self._kind
        with self.reading() as sql:
            (application_id,) = sql.execute("PRAGMA application_id").fetchone()
            (version,) = sql.execute("PRAGMA user_version").fetchone()
            blank = not sql.execute("SELECT 1 FROM sqlite_master").fetchone()
        if writable and blank:
            self._create_tables()
        elif application_id != kind.application_id:
            raise self._foreign()
        elif version != kind.version:
            raise InputError(
                f"{self.path}: the {kind.noun} has format version {version}, and this ifsar reads "
                f"version {kind.version}. Open it with the ifsar that wrote it."
            )
        self._check_mark(writable)
        if writable:
            with self._explained():
                self._connection.executescript(
                    "PRAGMA wal_autocheckpoint = 0; PRAGMA secure_delete = OFF; "
                    f"PRAGMA journal_size_limit = {_KEPT_LOG_BYTES}"
                )
            with self.writing() as sql:
                for name, columns in (*kind.added_tables, _MARK_TABLE):
                    sql.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
            self._empty_log()

    def _create_tables(self) -> None:
        with self._explained():
            self._connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self._connection.execute("PRAGMA journal_mode = WAL")
        with self.writing() as sql:
            sql.execute(f"PRAGMA application_id = {self._kind.application_id}")
            sql.execute(f"PRAGMA user_version = {self._kind.version}")
            for statement in self._kind.tables:
                sql.execute(statement)

    def _foreign(self) -> InputError:
        return InputError(
            f"{self.path} is not an ifsar {self._kind.noun}, or its start is damaged.{self._log_advice()}"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise self._explain(error) from error

    def _explain(self, error: Exception) -> IfsarError:
        noun = self._kind.noun
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_NOTADB:
                return self._foreign()
            case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
                return InputError(f"{self.path}: cannot open the {noun}. Check its folder and permissions.")
            case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                return DiskFull(
                    f"{self.path}: the disk is full or failing ({error}). "
                    f"Make room and start again: the {noun} keeps what it has."
                )
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_CONSTRAINT:
                return IfsarError(f"{self.path}: another process writes to this {noun}. Give each its own.")
        return self.damaged(error)


def has_table(sql: sqlite3.Connection, name: str) -> bool:
    return bool(sql.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


@cache
def _warn_of_lost_log(path: Path, log: Path, noun: str) -> None:
    """Once, though the viewer opens its store for every request."""
    events.warn(
        "log_missing",
        f"{path} may lack its newest points: the {noun} was never closed, and {log.name} is not beside it. "
        "Copy both files from where they were written.",
        path=str(log),
    )
