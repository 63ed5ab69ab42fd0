"""Whether the first of a recorder's bytes look like samples of the stated type and byte order.

Misread samples still make a picture, of noise. Each test looks for a pattern that no receiver gives.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from stream.files.recordings.description import Sweeps
from stream.files.recordings.sample_files import SampleFiles

_PROBE_BYTES = 1 << 18
_SMOOTHER = 3.0
"""A misreading scatters the values over their type's range. One that is this much rougher is wrong."""
_LARGEST_FLOAT = 1e15
"""The processor masks larger echoes. Misread floats exceed it, or never reach its inverse."""
_WRAP_SHARE = 0.75
"""Of the type's range. A step this large from one sample to the next has gone around its end."""
_LEAST_EVIDENCE = 16
_MIRRORED = 10.0
"""The farthest quarter of the ranges has this many times the nearest's power. Noise is alike in both."""
_HEADER_BYTES = 4096
_NUMBERS = re.compile(rb"(?=.*\d[,;\s]+[-\d])[-+.,;eE\d\s]{256,}", re.DOTALL)


def check_type(files: SampleFiles, table_name: str) -> None:
    _check_header(files, table_name)
    section, count = _probed(files)
    data = np.ascontiguousarray(files.payload(section, 0, count)).ravel()
    data, dtype = data[: len(data) // 8 * 8], files.dtype
    with np.errstate(all="ignore"):
        if dtype.kind in "fc":
            remedy = _float_remedy(data, dtype)
        else:
            remedy = _integer_remedy(data, np.ascontiguousarray(files.stored(section, 0, count)))
    if remedy:
        raise InputError(
            f"{files.name(section)} does not hold {files.table.byte_order}-endian {files.table.type} "
            f"samples: {remedy} in [{table_name}]"
        )


def check_mixer(files: SampleFiles) -> list[str]:
    """A warning for I and Q that are swapped. The leakage and the nearest echoes show the beats' sign."""
    table = files.table
    if not (isinstance(table, Sweeps) and table.is_complex and files.sweeps):
        return []
    first_ramps = np.arange(0, min(_probed(files)[1], files.sweeps), table.ramps)
    beat = np.concatenate([each[:, table.settling_samples :] for _, each in files.pieces(first_ramps, 0)])
    with np.errstate(all="ignore"):
        beat = (beat - beat.mean(axis=1, keepdims=True)) * np.hanning(beat.shape[1])
        power = np.nansum(np.abs(np.fft.fft(beat)) ** 2, axis=0)
    near = np.arange(1, len(power) // 4) * (1 if table.slope_hz_per_s > 0 else -1)
    if power[-near].sum() <= _MIRRORED * power[near].sum():
        return []
    return [
        "the strongest echoes are at the far end of the range, as when I and Q are swapped; "
        f"try sweeps.conjugate = {str(not table.conjugate).lower()}, and check the sign of slope_hz_per_s"
    ]


def _probed(files: SampleFiles) -> tuple[int, int]:
    """The longest section, and how many of its sweeps are looked at."""
    section = int(np.argmax(files.sections_bytes))
    sweeps = files.sections_bytes[section] // files.sweep_bytes
    return section, min(sweeps, max(_PROBE_BYTES // files.sweep_bytes, 1))


def _check_header(files: SampleFiles, table_name: str) -> None:
    """One that is read as samples would shift every sweep."""
    with files.paths[0].open("rb") as file:
        start = file.read(_HEADER_BYTES)
    name, kind, size = files.paths[0].name, None, 0
    if start.startswith(b"\x93NUMPY"):
        kind, size = "NumPy", start.find(b"\n", start.find(b"}")) + 1
    elif start.startswith(b"RIFF") and start[8:12] == b"WAVE" and b"data" in start:
        kind, size = "WAV", start.find(b"data") + 8
    if files.table.header_bytes < size:
        raise InputError(f"{name} is a {kind} file; set header_bytes = {size} in [{table_name}]")
    if files.table.header_bytes == 0 and _NUMBERS.fullmatch(start):
        raise InputError(f"{name} is text, but {table_name}.file takes binary samples; save them as such")


def _float_remedy(data: NDArray[np.uint8], dtype: np.dtype[Any]) -> str | None:
    parts = 2 if dtype.kind == "c" else 1
    size = dtype.itemsize // parts
    stated, other = (np.dtype(f"{dtype.byteorder}f{each}") for each in (size, 12 - size))
    other_name = np.dtype(f"{dtype.kind}{parts * other.itemsize}").name
    other_type = f'set type = "{other_name}"'
    if size == 8:
        # The last bits of a float64 are random or zero, and never a float32 of a likely size.
        last = _halves(data, other)[0]
        if _are_floats(last) and len(np.unique(last)) > _LEAST_EVIDENCE:
            return f"each looks like two; {other_type}"
    if not data.any() or _are_floats(data.view(stated)):
        return None
    if _are_floats(data.view(stated.newbyteorder())):
        return _other_byte_order(dtype)
    if size == 4 and _are_floats(_halves(data, stated)[1]):
        return f"every other one is of an absurd size; {other_type}"
    return "as such they are of absurd sizes; check type and header_bytes"


def _integer_remedy(data: NDArray[np.uint8], values: NDArray[Any]) -> str | None:
    """`values` [..., sample] are the same bytes, as the description has them."""
    dtype = values.dtype
    floats = data.view(f"{dtype.byteorder}f4")
    # Small integers are NaN or denormal as floats, and those about an offset have one sign.
    if 0.1 < np.mean(floats < 0) < 0.9 and np.isfinite(floats).all() and _are_floats(floats):
        return 'they look like floats; set type = "float32"'
    other_sign = np.dtype(f"{dtype.byteorder}{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")
    if _count_wraps(values) > _LEAST_EVIDENCE + _SMOOTHER * _count_wraps(values.view(other_sign)):
        return f'they wrap around; set type = "{other_sign.name}"'
    swapped = min(_roughness(values.view(each.newbyteorder())) for each in (dtype, other_sign))
    # A converter that fills only the high bytes would seem smoother the wrong way round.
    if np.ptp(values & 0x7F) and _SMOOTHER * swapped < _roughness(values):
        return _other_byte_order(dtype)
    return _integer_size_remedy(data, dtype)


def _integer_size_remedy(data: NDArray[np.uint8], dtype: np.dtype[Any]) -> str | None:
    if dtype.itemsize == 1:
        smooth, rough = sorted(map(_roughness, _halves(data, dtype)))
        if 0 < _SMOOTHER * smooth < rough and rough > 0.8 * 2**8 / 3:
            return 'every other one is random; set type = "int16" or "uint16"'
        return None
    low, high = _halves(data, np.dtype(f"{dtype.byteorder}i2"))
    if dtype.itemsize == 4 and dtype.kind == "u" and np.median(high.view(f"{dtype.byteorder}u2")) > 2**14:
        high = high ^ np.int16(-(2**15))  # Zero is in the middle of the range.
    is_extended = all(2 * each.sum() > each.size for each in (high[low < 0] == -1, high[low > 0] == 0))
    if dtype.itemsize == 2:
        return 'every other one is only a sign; set type = "int32"' if is_extended else None
    if not is_extended and 0 < _roughness(low) < min(2**16 / 3 / _SMOOTHER, _SMOOTHER * _roughness(high)):
        return 'each looks like two; set type = "int16" or "uint16"'
    return None


def _halves(data: NDArray[np.uint8], half: np.dtype[Any]) -> NDArray[Any]:
    """[(low, high), word] of words that are twice the size of `half`."""
    return data.view(half).reshape(-1, 2).T[:: -1 if half.str[0] == ">" else 1]


def _other_byte_order(dtype: np.dtype[Any]) -> str:
    other = "little" if dtype.str[0] == ">" else "big"
    return f'they make sense only the other way round; set byte_order = "{other}", or check header_bytes'


def _are_floats(values: NDArray[Any]) -> bool:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].astype(np.float64))
    return len(sizes) > 0 and bool(1 / _LARGEST_FLOAT < np.quantile(sizes, 0.99) < _LARGEST_FLOAT)


def _steps(values: NDArray[Any]) -> NDArray[np.float64]:
    return np.abs(np.diff(values.astype(np.float64)))


def _roughness(values: NDArray[Any]) -> float:
    """The mean step between neighbors. Random values have a third of their type's range."""
    return float(_steps(values).mean())


def _count_wraps(values: NDArray[Any]) -> int:
    return int(np.count_nonzero(_steps(values) > _WRAP_SHARE * 2.0 ** (8 * values.itemsize)))
