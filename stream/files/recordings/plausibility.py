"""Whether the first of a recorder's bytes look like samples of the stated type and shape."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats
from onboard.errors import InputError
from stream.files.recordings.sample_files import SampleFiles

_PROBE_BYTES = 1 << 18
_SMOOTHER = 3.0
"""A misreading scatters the values over their type's range. One that is this much rougher is wrong."""
_FLOAT_OCTAVES = 66, 30
"""Real samples are between 1e-20 and 1e20, and nine tenths of them within a factor of 1e9."""
_MULTIPLES = (1, 2, 3, 5, 8)
"""Leakage repeats after any number of sweeps. An echo may match itself at one wrong lag, but not at all."""
_ALIKE, _LESS_ALIKE = 0.8, 0.3


def check_type(files: SampleFiles, table_name: str) -> None:
    file = int(np.argmax(files.sizes_bytes))
    count = min(files.sizes_bytes[file] // files.sweep_bytes, max(_PROBE_BYTES // files.sweep_bytes, 1))
    data = np.ascontiguousarray(files.payload(file, 0, count)).ravel()
    dtype = files.dtype
    if dtype.kind == "c":
        dtype = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    with np.errstate(all="ignore"):
        remedy = (_float_remedy if dtype.kind == "f" else _integer_remedy)(data[: len(data) // 8 * 8], dtype)
    if remedy:
        raise InputError(
            f"{files.paths[file].name} does not hold {files.table.byte_order}-endian {files.table.type} "
            f"samples: {remedy} in [{table_name}]"
        )


def check_sizes(files: SampleFiles, table_name: str) -> list[str]:
    """Warnings for files that were cut off. A size that tells of another shape is an error."""
    warnings = []
    for file, (path, size) in enumerate(zip(files.paths, files.sizes_bytes, strict=True)):
        if not (left := size % files.sweep_bytes):
            continue
        misfit = f"{path.name} has {size:,} bytes of samples, which is no whole number of sweeps"
        misfit += f" of {files.sweep_bytes:,} bytes"
        keys = f"samples, type, channels, header_bytes and sweep_header_bytes in [{table_name}]"
        if not files.is_in_time_order:
            raise InputError(f"{misfit}; check {keys}")
        if period := _other_period_bytes(files, file):
            samples = period - files.record_bytes + files.payload_bytes
            samples, odd = divmod(samples * files.table.samples, files.payload_bytes)
            hint = "" if odd else f", as they would with samples = {samples}"
            raise InputError(f"{misfit}. They repeat every {period:,} bytes{hint}; check {keys}")
        warnings.append(
            f"{misfit}, so its last {left:,} bytes are left out. Unless it was cut off, check {keys}"
        )
    if files.sweeps == 0:
        raise InputError(
            f"there is no whole sweep of {files.sweep_bytes:,} bytes; check file, samples and header_bytes "
            f"in [{table_name}]"
        )
    return warnings


def _float_remedy(data: NDArray[np.uint8], dtype: np.dtype[Any]) -> str | None:
    if not data.any() or _are_floats(data.view(dtype)):
        return None
    if _are_floats(data.view(dtype.newbyteorder())):
        return _other_byte_order(dtype)
    return "as such they are of absurd sizes; check type and header_bytes"


def _integer_remedy(data: NDArray[np.uint8], dtype: np.dtype[Any]) -> str | None:
    floats = data.view(f"{dtype.byteorder}f4")
    # Small integers are NaN or denormal as floats, and those about an offset have one sign.
    if 0.1 < np.mean(floats < 0) < 0.9 and np.isfinite(floats).all() and _are_floats(floats):
        return 'they look like floats; set type = "float32"'
    values = data.view(dtype)
    roughness = _roughness(values)
    other_sign = np.dtype(f"{dtype.byteorder}{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")
    if _SMOOTHER * _roughness(data.view(other_sign)) < roughness:
        return f'they wrap around; set type = "{other_sign.name}"'
    # A converter that fills only the high bytes would seem smoother the wrong way round.
    if (
        np.ptp(values & 0x7F)
        and _SMOOTHER * min(_roughness(data.view(each.newbyteorder())) for each in (dtype, other_sign))
        < roughness
    ):
        return _other_byte_order(dtype)
    if dtype.itemsize > 1:
        halves = data.view(f"{dtype.byteorder}i2").reshape(-1, 2)
        low, high = halves.T[:: -1 if dtype.str[0] == ">" else 1]
        is_extended = min(np.mean(high[low < 0] == -1), np.mean(high[low > 0] == 0)) > 0.5
        if dtype.itemsize == 2 and is_extended:
            return 'every other one is only a sign; set type = "int32"'
        is_short = (
            0 < _SMOOTHER * _roughness(low) < 2**16 / 3 and _roughness(high) > _roughness(low) / _SMOOTHER
        )
        if dtype.itemsize == 4 and is_short and not is_extended:
            return 'each looks like two; set type = "int16" or "uint16"'
    return None


def _other_byte_order(dtype: np.dtype[Any]) -> str:
    other = "little" if dtype.str[0] == ">" else "big"
    return f'they make sense only the other way round; set byte_order = "{other}", or check header_bytes'


def _are_floats(values: NDArray[Any]) -> bool:
    octaves = np.log2(np.abs(values[np.isfinite(values) & (values != 0)].astype(np.float64)))
    if len(octaves) == 0:
        return False
    low, middle, high = np.quantile(octaves, [0.05, 0.5, 0.95])
    return bool(abs(middle) < _FLOAT_OCTAVES[0] and high - low < _FLOAT_OCTAVES[1])


def _roughness(values: NDArray[Any]) -> float:
    """The mean step between neighbors. Random values have a third of their type's range."""
    return float(np.abs(np.diff(values.astype(np.float64))).mean())


def _other_period_bytes(files: SampleFiles, file: int) -> int | None:
    """A size of sweep that divides the file's, and after which the samples repeat far better."""
    table, size, item = files.table, files.sizes_bytes[file], files.dtype.itemsize
    if files.record_bytes % item:
        return None
    stated, cycle = files.record_bytes // item, 2 * table.switched * table.sweeps_per_turn
    count = min(size // item, 4 * stated * cycle * 2 * _MULTIPLES[-1], 1 << 22)
    values = np.fromfile(files.paths[file], files.dtype, count, offset=table.header_bytes).real
    with np.errstate(all="ignore"):
        centered = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
        centered -= centered.mean() if len(centered) else 0
        lags = np.arange(max(stated // 4, 1), 4 * stated + 1)
        likeness = {int(lag): _likeness(centered, lag * cycle) for lag in lags[size % (lags * item) == 0]}
        least = max(
            _ALIKE, _likeness(centered, stated * cycle) + _LESS_ALIKE, 0.98 * max([0, *likeness.values()])
        )
    alike = [lag for lag, own in likeness.items() if own > least]
    return item * min(alike, key=lambda lag: abs(np.log(lag / stated))) if alike else None


def _likeness(values: Floats, lag: int) -> float:
    """The least correlation at several multiples of a lag, or 0 for too few values."""
    if len(values) < 2 * _MULTIPLES[-1] * lag:
        return 0.0
    pairs = ((values[: -lag * each], values[lag * each :]) for each in _MULTIPLES)
    return float(np.nan_to_num(min(a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in pairs)))
