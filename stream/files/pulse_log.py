"""The `.pulses` file of `onboard --record`: records that are only ever appended. See docs/formats.md."""

import os
import struct
import zlib
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import msgspec

from onboard.errors import InputError
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Change, Settings
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.messages import Pulses
from stream.wire.pulses import check_collection, pack_block, unpack_block

SUFFIX = ".pulses"
MAGIC = b"ifsar pulses 1\n\0"

_PREFIX = struct.Struct("<IQI")
"""The bytes of a record's header and of its arrays, and the CRC-32 of both."""
_MOST_HEADER_BYTES = 16 << 20


class Setup(msgspec.Struct, frozen=True, tag="setup", tag_field="type"):
    """How the flight was processed. The last in a file holds."""

    collection: Collection
    settings: Settings
    changes: tuple[Change, ...] = ()


class _Block(msgspec.Struct, frozen=True, tag="block", tag_field="type"):
    pulses: Pulses
    sizes: tuple[limits.Count, ...]
    """The bytes of each array."""


class Place(NamedTuple):
    """Of one block in the file."""

    offset: int
    first_pulse: int
    end_pulse: int


class Contents(NamedTuple):
    setup: Setup
    places: list[Place]
    end_offset: int
    """What lies beyond was torn by a crash, or is damaged."""


_DECODER = msgspec.msgpack.Decoder(Setup | _Block)


def pack_record(content: Setup | PulseBlock) -> list[Frame]:
    arrays: list[Frame] = []
    described: Setup | _Block
    if isinstance(content, Setup):
        described = content
    else:
        pulses, arrays = pack_block(content, "", None)
        described = _Block(pulses, tuple(map(len, arrays)))
    header = msgspec.msgpack.encode(described, enc_hook=lambda scalar: scalar.item())
    return [_PREFIX.pack(len(header), sum(map(len, arrays)), _checksum([header, *arrays])), header, *arrays]


def scan(file: BinaryIO) -> Contents:
    """Reads the headers, and of the samples only the last, which a power cut may have left unwritten."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if file.read(len(MAGIC)) != MAGIC:
        raise InputError("not a recording of `ifsar onboard --record`, or one from a later ifsar")
    setup, places, offset = None, list[Place](), len(MAGIC)
    while found := _read_header(file, offset, size):
        described, header, array_bytes, checksum = found
        if isinstance(described, Setup):
            if checksum != _checksum([header]):
                break
            setup = described
        elif (first := described.pulses.first_pulse) >= (places[-1].end_pulse if places else 0):
            places.append(Place(offset, first, first + described.pulses.shape[1]))
        offset += _PREFIX.size + len(header) + array_bytes
    if setup is None:
        raise InputError("the recording's start is damaged; copy it again")
    check_collection(setup.collection)
    while places and read_block(file, places[-1], setup.collection) is None:
        offset = places.pop().offset
    return Contents(setup, places, offset)


def read_block(file: BinaryIO, place: Place, collection: Collection) -> PulseBlock | None:
    """None if it is damaged."""
    found = _read_header(file, place.offset, file.seek(0, os.SEEK_END))
    if not found or not isinstance(described := found[0], _Block) or sum(described.sizes) != found[2]:
        return None
    arrays = [file.read(size) for size in described.sizes]
    if found[3] != _checksum([found[1], *arrays]):
        return None
    return unpack_block(described.pulses, arrays, collection)


def _read_header(file: BinaryIO, offset: int, size: int) -> tuple[Setup | _Block, bytes, int, int] | None:
    """Decoded and raw, with the bytes of its arrays and its checksum. None unless the record is all there."""
    if offset + _PREFIX.size > size:
        return None
    file.seek(offset)
    header_bytes, array_bytes, checksum = _PREFIX.unpack(file.read(_PREFIX.size))
    if header_bytes > _MOST_HEADER_BYTES or file.tell() + header_bytes + array_bytes > size:
        return None
    header = file.read(header_bytes)
    try:
        msgspec.msgpack.decode(header, type=msgspec.Raw)  # A list that only claims to be long ends here.
        return _DECODER.decode(header), header, array_bytes, checksum
    except (msgspec.DecodeError, ValueError, InputError, RecursionError):
        return None


def _checksum(frames: Sequence[Frame]) -> int:
    checksum = 0
    for frame in frames:
        checksum = zlib.crc32(frame, checksum)
    return checksum
