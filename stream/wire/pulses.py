"""A block of pulses as a header and one raw frame for each array, with no copy either way."""

import math
from collections.abc import Sequence

import numpy as np

from onboard.model.pulses import Collection, PulseBlock
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.limits import Malformed, OverLimit
from stream.wire.messages import Pulses

# The axes: channel, pulse, sample, and x, y, z.
_ARRAYS: dict[str, tuple[np.dtype, str]] = {
    "signal": (np.dtype("<c8"), "cps"),
    "start_hz": (np.dtype("<f8"), "cp"),
    "step_hz": (np.dtype("<f8"), "cp"),
    "reference_m": (np.dtype("<f8"), "cp"),
    "tx_m": (np.dtype("<f8"), "cpx"),
    "rx_m": (np.dtype("<f8"), "cpx"),
    "time_s": (np.dtype("<f8"), "p"),
    "valid": (np.dtype("u1"), "cp"),
    "boresight": (np.dtype("<f8"), "px"),
    "sweep_travel_m": (np.dtype("<f8"), "cpx"),
}
_EXTRAS = {"boresight", "sweep_travel_m"}
_OPTIONAL = {"rx_m", "valid", *_EXTRAS}


def pulse_bytes(collection: Collection) -> int:
    """What one pulse of all channels takes on the wire, headers and extra arrays aside."""
    sizes = {"c": len(collection.channels), "p": 1, "s": collection.samples, "x": 3}
    usual = (layout for name, layout in _ARRAYS.items() if name not in _EXTRAS)
    return sum(dtype.itemsize * math.prod(map(sizes.__getitem__, axes)) for dtype, axes in usual)


def most_block_pulses(collection: Collection) -> int:
    """The longest block that stays within the limits."""
    return min(limits.BLOCK_PULSES, limits.FRAME_BYTES // pulse_bytes(collection))


def check_collection(collection: Collection) -> None:
    channels = len(collection.channels)
    if not (
        0 < channels <= limits.CHANNELS
        and 0 < collection.samples <= limits.SAMPLES
        and most_block_pulses(collection) > 0
    ):
        raise OverLimit(
            f"a pulse has {channels} channels of {collection.samples} samples; the link takes 1 to "
            f"{limits.CHANNELS} channels of 1 to {limits.SAMPLES}, within {limits.FRAME_BYTES >> 20} MiB"
        )
    if len(collection.name) > limits.NAME_CHARACTERS:
        raise OverLimit(f"a platform's name has more than {limits.NAME_CHARACTERS} characters")
    if any(not 0 <= channel.antenna < limits.CHANNELS for channel in collection.channels):
        raise Malformed(f"antennas are numbered from 0 to {limits.CHANNELS - 1}")
    if collection.beam_deg is not None and not 0 < collection.beam_deg <= 360:
        raise Malformed(f"a beam cannot be {collection.beam_deg:g} degrees wide")
    if not 0 <= (collection.pulses or 0) <= limits.COUNT:
        raise Malformed(f"a stream cannot have {collection.pulses} pulses")


def pack_block(block: PulseBlock, stream: str, origin_s: float | None) -> tuple[Pulses, list[Frame]]:
    """The frames share the block's memory, which must not be written to afterwards."""
    channels, pulses, samples = block.signal.shape
    sent = {name: dtype for name, (dtype, _) in _ARRAYS.items() if getattr(block, name) is not None}
    header = Pulses(
        stream=stream,
        first_pulse=int(block.first_pulse),
        shape=(channels, pulses, samples),
        arrays=tuple(sent),
        origin_s=origin_s,
    )
    arrays = (np.ascontiguousarray(getattr(block, name), dtype) for name, dtype in sent.items())
    return header, [array.reshape(-1).view(np.uint8).data for array in arrays]


def unpack_block(header: Pulses, frames: Sequence[Frame], collection: Collection) -> PulseBlock:
    channels, pulses, samples = header.shape
    if pulses > limits.BLOCK_PULSES or header.first_pulse + pulses > limits.COUNT:
        raise OverLimit(f"a block has {pulses} pulses from {header.first_pulse} on: too many")
    if channels != len(collection.channels) or not pulses or not 0 < samples <= collection.samples:
        raise Malformed(f"a block's shape {header.shape} does not fit its collection")
    if len(frames) != len(header.arrays):
        raise Malformed(f"a block names {len(header.arrays)} arrays and has {len(frames)} frames")
    named = dict(zip(header.arrays, frames, strict=True))
    if missing := _ARRAYS.keys() - named.keys() - _OPTIONAL:
        raise Malformed(f"a block lacks {', '.join(sorted(missing))}")

    sizes = {"c": channels, "p": pulses, "s": samples, "x": 3}
    arrays = {
        name: _array(name, named[name], dtype, [sizes[axis] for axis in axes])
        for name, (dtype, axes) in _ARRAYS.items()
        if name in named
    }
    arrays.setdefault("rx_m", arrays["tx_m"])
    arrays.setdefault("valid", np.ones((channels, pulses), bool))
    return PulseBlock(first_pulse=header.first_pulse, **arrays)


def _array(name: str, frame: Frame, dtype: np.dtype, shape: list[int]) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    if len(frame) != size:
        raise Malformed(f"{name} has {len(frame)} bytes where the block's shape calls for {size}")
    array = np.frombuffer(frame, dtype).reshape(shape)
    # A misaligned or read-only array would make numba compile every kernel a second time.
    return array if array.flags.aligned and array.flags.writeable else array.copy()
