"""SQLite files with a format version, whose failures come out as plain messages."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from onboard.errors import IfsarError, InputError

_BUSY_TIMEOUT_S = 30.0
_TIDY_PERIOD_S = 0.5
_MOST_LOG_PAGES = 16_000
"""Writes that leave the tidier no pause let the log grow to this; then they empty it themselves."""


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
    """One connection, which threads may share."""

    def __init__(self, path: Path, kind: Format, *, writable: bool) -> None:
        self.path = path
        self._kind = kind
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._tidier = threading.Thread(target=self._tidy, name="tidier", daemon=True)
        if not writable and not path.exists():
            raise InputError(f"{path}: no such {kind.noun}")
        self._uri = _address(path, writable)
        with self._explained():
            self._connection = sqlite3.connect(
                self._uri,
                uri=True,
                timeout=_BUSY_TIMEOUT_S,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            self._prepare(writable)
        except BaseException:
            self.close()
            raise
        if writable:
            self._connection.execute(f"PRAGMA wal_autocheckpoint = {_MOST_LOG_PAGES}")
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
            yield self._connection

    def damaged(self, cause: object) -> InputError:
        return InputError(f"{self.path}: the {self._kind.noun} is damaged ({cause}). {self._kind.remedy}")

    def close(self) -> None:
        self._closed.set()
        if self._tidier.is_alive():
            self._tidier.join()
        self._connection.close()

    def _tidy(self) -> None:
        """Move SQLite's log into the file from aside: a write that had to do it would take 30 ms or more."""
        # Whatever fails here, the next write meets and explains.
        with suppress(sqlite3.Error), closing(sqlite3.connect(self._uri, uri=True)) as sql:
            while not self._closed.wait(_TIDY_PERIOD_S):
                sql.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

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
        if writable:
            with self.writing() as sql:
                for name, columns in kind.added_tables:
                    sql.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")

    def _create_tables(self) -> None:
        with self._explained():
            self._connection.execute("PRAGMA journal_mode = WAL")
        with self.writing() as sql:
            sql.execute(f"PRAGMA application_id = {self._kind.application_id}")
            sql.execute(f"PRAGMA user_version = {self._kind.version}")
            for statement in self._kind.tables:
                sql.execute(statement)

    def _foreign(self) -> InputError:
        return InputError(f"{self.path} is not an ifsar {self._kind.noun}, or its start is damaged")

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
                return IfsarError(
                    f"{self.path}: the disk is full or failing ({error}). "
                    f"Make room and start again: the {noun} keeps what it has."
                )
            case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_CONSTRAINT:
                return IfsarError(f"{self.path}: another process writes to this {noun}. Give each its own.")
        return self.damaged(error)


def has_table(sql: sqlite3.Connection, name: str) -> bool:
    return bool(sql.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchone())


def _address(path: Path, writable: bool) -> str:
    uri = path.resolve().as_uri()
    if writable:
        return f"{uri}?mode=rwc"
    # A reader needs SQLite's index file beside the log, which a read-only folder cannot take.
    frozen = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    return f"{uri}?immutable=1" if frozen else f"{uri}?mode=rw"
