"""Stores as people handle them after a crash."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from onboard.errors import InputError
from stream import database, read_store
from stream.store import Store
from tests.stream.peers import until
from tests.stream.samples import make_batch

POINTS = 50
_NOBODY = 65534
_AS_A_USER = f"""
import os, sys
from stream.store import Store, read_store
if os.geteuid() == 0:
    os.setuid({_NOBODY})
if sys.argv[2] == "write":
    with Store.create(sys.argv[1]) as store:
        store.add_platform("another")
print(len(read_store(sys.argv[1]).points))
"""


def as_a_user(path, action="read"):
    """The count of points, for somebody whom permissions bind."""
    for each in [path.parent, *path.resolve().parent.iterdir()] if os.geteuid() == 0 else ():
        os.chown(each, _NOBODY, _NOBODY)
    result = subprocess.run([sys.executable, "-c", _AS_A_USER, path, action], capture_output=True, text=True)
    assert not result.stderr
    return int(result.stdout)


@pytest.fixture
def killed(tmp_path, monkeypatch):
    """A store as a kill leaves it, with its last fifth in the log. Any user can reach it."""
    monkeypatch.setattr(database, "_TIDY_PERIOD_S", 1e6)
    with tempfile.TemporaryDirectory() as name, Store.create(tmp_path / "store.db") as store:
        store.add_platform("drone")
        for number in range(5):
            store._database._empty_log()
            store.append(0, make_batch(number, POINTS // 5))
        Path(name).chmod(0o755)
        (card := Path(name, "card")).mkdir()
        subprocess.run(
            ["cp", *tmp_path.glob("store.db*"), card], check=True
        )  # Our own handle would drop locks.
        yield card / "store.db"


@contextmanager
def read_only(*paths):
    modes = {each: each.stat().st_mode for each in paths}
    for each, mode in modes.items():
        each.chmod(mode & ~0o222)
    try:
        yield
    finally:
        for each, mode in modes.items():
            each.chmod(mode)


def test_a_link_in_a_read_only_folder_gives_every_point(killed):
    (links := killed.parent.with_name("links")).mkdir()
    (links / "latest.db").symlink_to(killed)
    with read_only(links):
        assert as_a_user(links / "latest.db") == POINTS


@pytest.mark.parametrize("has_index", [True, False])
def test_read_only_media_give_every_point(killed, has_index):
    if not has_index:
        Path(f"{killed}-shm").unlink()
    with read_only(killed.parent, *killed.parent.iterdir()):
        assert as_a_user(killed) == POINTS


@pytest.mark.parametrize("is_closed", [True, False])
def test_reading_a_read_only_store_leaves_nothing_behind(killed, is_closed):
    if is_closed:
        Store.create(killed).close()
    Path(f"{killed}-shm").unlink(missing_ok=True)
    before = set(killed.parent.iterdir())
    with read_only(killed):
        assert as_a_user(killed) == POINTS
    assert set(killed.parent.iterdir()) == before


def test_a_read_only_index_that_another_program_left_does_not_block_a_writer(killed):
    Path(f"{killed}-shm").chmod(0o444)
    assert as_a_user(killed, "write") == POINTS


def test_a_copy_without_its_log_names_that_file(killed, caplog):
    copy = Path(shutil.copy(killed, killed.with_name("copy.db")))
    assert len(read_store(copy).points) == POINTS * 4 // 5
    assert "copy.db-wal is not beside it" in caplog.text


def test_a_copy_whose_tables_were_all_in_the_log_names_that_file(tmp_path):
    with closing(sqlite3.connect(tmp_path / "young.db")) as sql:
        sql.execute("PRAGMA journal_mode = WAL")
    with pytest.raises(InputError, match=r"young\.db-wal"):
        read_store(tmp_path / "young.db")


@pytest.mark.parametrize("while_tidying", [False, True])
def test_a_store_that_has_its_log_raises_no_alarm_however_often_it_is_read(killed, caplog, while_tidying):
    if while_tidying:
        code = "import os, sqlite3, sys; (sql := sqlite3.connect(sys.argv[1])).executescript(sys.argv[2])"
        code += "; os._exit(0)"
        subprocess.run([sys.executable, "-c", code, killed, "UPDATE log_mark SET is_set = 1"], check=True)
    assert [len(read_store(killed).points) for _ in range(3)] == [POINTS] * 3
    assert not caplog.text


def test_a_log_that_grew_under_a_reader_shrinks_again(tmp_path):
    path, log = tmp_path / "store.db", tmp_path / "store.db-wal"
    with Store.create(path) as store:
        store.add_platform("drone")
        with closing(sqlite3.connect(path, isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM flights").fetchall()
            for number in range(4):
                store.append(0, make_batch(number, 50_000))
            assert log.stat().st_size > 12e6
        until(lambda: log.stat().st_size < 5e6)


def test_the_log_is_moved_only_between_writes_and_on_the_writers_connection(tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(lambda text: statements.append((id(connection), text.split("(")[0])))
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    monkeypatch.setattr(database, "_TIDY_PERIOD_S", 0.001)
    with Store.create(tmp_path / "store.db") as store:
        while sum("wal_checkpoint" in text for _, text in statements) < 10:
            store.add_platform("drone")
    is_open = False
    for _, text in statements:
        is_open = text.startswith("BEGIN") or (is_open and text != "COMMIT")
        assert not (is_open and "wal_checkpoint" in text)
    assert len({connection for connection, _ in statements}) == 1
