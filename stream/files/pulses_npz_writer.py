"""Writes a stream of pulses of any length as the `.npz` file that `pulses_npz` reads."""

import shutil
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from msgspec.structs import astuple
from numpy.lib import format as npy
from numpy.typing import NDArray

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Collection, PulseBlock, sweep_travel_or_zero
from stream.files.recording import known_boresight

_PER_CHANNEL = ("signal", "tx_m", "rx_m", "reference_m", "valid")
_TRAVEL = "sweep_travel_m"


class _Spool:
    """An array [channel, pulse, ...] that grows by pulses on disk, in one file a channel."""

    def __init__(self, files: list[IO[bytes]]) -> None:
        self._files = files
        self._pulses = 0

    def append(self, array: NDArray[Any]) -> None:
        for file, channel in zip(self._files, array, strict=True):
            file.write(np.ascontiguousarray(channel).data)
        self._pulses += array.shape[1]
        self._dtype, self._tail = array.dtype, array.shape[2:]

    def drain(self, member: IO[bytes], *, per_channel: bool) -> None:
        shape = (len(self._files),) * per_channel + (self._pulses, *self._tail)
        npy.write_array_header_1_0(member, {"descr": self._dtype.str, "fortran_order": False, "shape": shape})
        for file in self._files:
            file.seek(0)
            shutil.copyfileobj(file, member)
            file.close()  # Gives its disk space back before the next one is copied.


def write(
    path: Path, blocks: Iterable[PulseBlock], collection: Collection, scratch: Callable[[], IO[bytes]]
) -> None:
    """All pulses must share one frequency grid."""
    spools = {key: _Spool([scratch() for _ in collection.channels]) for key in (*_PER_CHANNEL, _TRAVEL)}
    spools |= {key: _Spool([scratch()]) for key in ("time_s", "boresight")}
    grid_hz, has_boresight, has_travel = None, False, False
    for block in blocks:
        grid_hz = _common_grid_hz(block, collection, grid_hz)
        for key in _PER_CHANNEL:
            spools[key].append(getattr(block, key))
        spools["time_s"].append(block.time_s[np.newaxis])
        boresight = known_boresight(block)
        spools["boresight"].append(boresight[np.newaxis])
        has_boresight |= not np.isnan(boresight).all()
        spools[_TRAVEL].append(sweep_travel_or_zero(block))
        has_travel |= block.sweep_travel_m is not None
    if grid_hz is None:
        raise InputError("there is no valid pulse to write; check the source")
    if not has_boresight:
        del spools["boresight"]
    if not has_travel:
        del spools[_TRAVEL]

    with zipfile.ZipFile(path, "w") as archive:
        for key, array in _header_arrays(collection, grid_hz).items():
            with archive.open(f"{key}.npy", "w") as member:
                npy.write_array(member, array, allow_pickle=False)
        for key, spooled in spools.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                spooled.drain(member, per_channel=key in (*_PER_CHANNEL, _TRAVEL))


def _common_grid_hz(block: PulseBlock, collection: Collection, so_far_hz: Floats | None) -> Floats | None:
    """The start and the step [2] that this block shares with those before it."""
    grids_hz = np.stack([block.start_hz[block.valid], block.step_hz[block.valid]], axis=1)
    common_hz = grids_hz[0] if so_far_hz is None and len(grids_hz) else so_far_hz
    differs = common_hz is not None and not np.allclose(grids_hz, common_hz, rtol=1e-12, atol=0)
    if differs or block.signal.shape[2] != collection.samples:
        raise InputError(
            f"the frequencies change near pulse {block.first_pulse}, and .npz holds one grid; "
            "write .cphd instead"
        )
    return common_hz


def _header_arrays(collection: Collection, grid_hz: Floats) -> dict[str, NDArray[Any]]:
    start_hz, step_hz = grid_hz
    arrays = {
        "name": np.array(collection.name),
        "frequency_hz": start_hz + step_hz * np.arange(collection.samples),
    }
    if any(channel.polarization for channel in collection.channels):
        arrays["polarization"] = np.array([channel.polarization or "" for channel in collection.channels])
    if collection.beam_deg:
        arrays["beam_deg"] = np.array(collection.beam_deg)
    if collection.origin:
        arrays["origin"] = np.array(astuple(collection.origin))
    return arrays
