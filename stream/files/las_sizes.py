"""Checks the counts and lengths in a LAS or LAZ file against its size, since laspy and lazrs trust them."""

import struct
from typing import BinaryIO

import lazrs  # type: ignore[import-untyped]

_RECORD_BYTES = 54
_EXTENDED_RECORD_BYTES = 60
_COMPRESSED = 0x80
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}
"""Of the LAZ point formats that are stored in layers. Each extra byte of a point adds one."""


def check_records(file: BinaryIO) -> None:
    size = file.seek(0, 2)
    points_at, records = _read(file, 96, "<II")
    _require(records * _RECORD_BYTES <= points_at <= size)
    (minor_version,) = _read(file, 25, "B")
    if minor_version >= 4:
        at, extended_records = _read(file, 235, "<QI")
        for _ in range(extended_records):
            at += _EXTENDED_RECORD_BYTES + _read(file, at + 20, "<Q")[0]
            _require(at <= size)


def check_chunks(file: BinaryIO, laszip_record: bytes, extra_bytes: int) -> None:
    size = file.seek(0, 2)
    points_at, _, point_format, point_bytes = _read(file, 96, "<IIBH")
    usual = lazrs.LazVlr.new_for_compression(point_format & ~_COMPRESSED, extra_bytes).record_data()
    if _items(laszip_record) != _items(usual):
        raise ValueError("its compression does not fit its point format")
    (table_at,) = _read(file, points_at, "<q")
    if table_at == -1:  # A writer that could not seek put it at the end.
        (table_at,) = _read(file, size - 8, "<q")
    _, chunks = _read(file, table_at, "<II")
    _require(chunks * point_bytes <= size)
    if layers := _LAYERS.get(point_format & ~_COMPRESSED):
        at, layers = points_at + 8, layers + extra_bytes
        while at < table_at:
            at += point_bytes + 4
            at += 4 * layers + sum(_read(file, at, f"<{layers}I"))
        _require(at == table_at)


def _items(laszip_record: bytes) -> list[tuple[int, ...]]:
    """The type and size of each part of a point."""
    (count,) = struct.unpack_from("<H", laszip_record, 32)
    return list(struct.iter_unpack("<HH2x", laszip_record[34 : 34 + 6 * count]))


def _read(file: BinaryIO, at: int, layout: str) -> tuple[int, ...]:
    file.seek(at)
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _require(fits: bool) -> None:
    if not fits:
        raise EOFError("its header promises more than the file holds")
