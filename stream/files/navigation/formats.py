"""Which reader a log needs."""

from pathlib import Path

from onboard.errors import InputError
from stream.files import limits
from stream.files.navigation.ardupilot import BINARY_START, TEXT_START, ArduPilotReader
from stream.files.navigation.csv_log import CsvReader
from stream.files.navigation.pos import PosReader
from stream.files.navigation.reader import Reader
from stream.files.navigation.sbet import SbetReader
from stream.files.navigation.table import Format, LogTable

_BY_START: dict[bytes, Format] = {
    b"ULog": "ulog",
    BINARY_START: "ardupilot",
    TEXT_START: "ardupilot",
    b"% program": "pos",
}
_BY_SUFFIX: dict[str, Format] = {".ulg": "ulog", ".pos": "pos", ".sbet": "sbet", ".out": "sbet"}


def reader_for(path: Path, table: LogTable) -> Reader:
    limits.check_size(path, limits.LOG_BYTES, "cut it to the flight")
    kind = table.format or _format_of(path)
    if kind == "ulog":
        from stream.files.navigation.ulog import UlogReader

        return UlogReader(path, table)
    if kind == "ardupilot":
        return ArduPilotReader(path, table)
    if kind == "pos":
        return PosReader(path, table)
    return SbetReader(path, table) if kind == "sbet" else CsvReader(path, table)


def _format_of(path: Path) -> Format:
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive; save it as CSV, or unpack it")
    marked = (kind for mark, kind in _BY_START.items() if start.startswith(mark))
    return next(marked, _BY_SUFFIX.get(path.suffix.lower(), "csv"))
