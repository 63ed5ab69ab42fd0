"""Records as the bytes of a frame, plain or deflated, and back."""

import zlib

import numpy as np

from onboard.arrays import Bytes, Records
from stream.wire.limits import Malformed

Frame = bytes | memoryview


def pack_records(records: Records, deflate: bool) -> bytes:
    if not deflate:
        return records.tobytes()
    # Like bytes of neighboring records resemble each other far more than the bytes of one record do.
    planes = np.frombuffer(records.tobytes(), np.uint8).reshape(len(records), records.itemsize).T
    return zlib.compress(planes.tobytes())


def unpack_records(frame: Frame, count: int, dtype: np.dtype[np.void], deflated: bool) -> Records:
    raw = unpack_bytes(frame, count * dtype.itemsize, deflated)
    if deflated:
        raw = raw.reshape(dtype.itemsize, count).T
    return raw.flatten().view(dtype)


def unpack_bytes(frame: Frame, size: int, deflated: bool) -> Bytes:
    if deflated:
        try:
            # One byte more than is due shows an overlong frame without unpacking it.
            frame = zlib.decompressobj().decompress(frame, size + 1)
        except zlib.error as error:
            raise Malformed(f"a frame does not inflate: {error}") from error
    if len(frame) != size:
        raise Malformed(f"a frame has {len(frame)} bytes where its header calls for {size}")
    return np.frombuffer(frame, np.uint8)


def conform(records: Records, dtype: np.dtype[np.void]) -> Records:
    """The records as `dtype`. Columns it does not have are left out; those they lack are NaN or 0."""
    if records.dtype == dtype:
        return records
    conformed = np.zeros(len(records), dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for name in dtype.names or ():
            if name in (records.dtype.names or ()):
                conformed[name] = records[name]
            elif dtype[name].kind == "f":
                conformed[name] = np.nan
    return conformed
