"""Whether a recorder's files hold sweeps of the stated size. Leakage repeats, and so shows the true one."""

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from stream.files.recordings.sample_files import SampleFiles

_MULTIPLES = (1, 2, 3, 5, 8)
"""Leakage repeats after any number of sweeps. An echo may match itself at one wrong lag, but not at all."""
_ALIKE, _SAME = 0.8, 0.98
"""Correlations: the least at the true size, and one at the stated size that leaves no doubt."""
_UNLIKE_SHARE = 0.3
"""The true size's correlation lacks at most this share of what the stated size's does."""
_WRONG_BY = 4
"""Sizes are tried up to this factor from the stated one."""
_MOST_VALUES = 1 << 22


def check_sizes(files: SampleFiles, table_name: str) -> list[str]:
    """Warnings for files that were cut off. A size that tells of another shape is an error."""
    keys = f"samples, type, channels, header_bytes and sweep_header_bytes in [{table_name}]"
    if files.sweeps == 0:
        raise InputError(f"there is no whole sweep of {files.sweep_bytes:,} bytes; check file, {keys}")
    warnings = []
    for section, size in enumerate(files.sections_bytes):
        left, repeats = size % files.sweep_bytes, _other_period(files) if files.is_in_time_order else None
        misfit = (
            f"{files.name(section)} has {size:,} bytes of samples, which is no whole number of sweeps "
            f"of {files.sweep_bytes:,} bytes"
        )
        if left and (repeats or not files.is_in_time_order):
            raise InputError(f"{misfit}{f'. They {repeats}' if repeats else ''}; check {keys}")
        if left:
            warnings.append(
                f"{misfit}, so its last {left:,} bytes are left out. Unless it was cut off, check {keys}"
            )
        elif repeats:
            warnings.append(
                f"a sweep is given as {files.sweep_bytes:,} bytes, but the samples {repeats}; "
                f"check triangular, switched, {keys}"
            )
    return warnings


def _other_period(files: SampleFiles) -> str | None:
    """In words, a size of sweep that divides the file's, and after which the samples repeat far better."""
    table, size, item = files.table, files.sections_bytes[0], files.dtype.itemsize
    if files.record_bytes % item:
        return None
    stated, cycle = files.record_bytes // item, table.ramps * table.switched * table.sweeps_per_turn
    count = min(size // item, 2 * _MULTIPLES[-1] * _WRONG_BY * stated * cycle, _MOST_VALUES)
    if count < 2 * _MULTIPLES[-1] * stated * cycle:
        return None
    values = np.empty(count, files.dtype)
    files.read_into(values.view(np.uint8), 0)
    lags = np.arange(max(stated // _WRONG_BY, 1), _WRONG_BY * stated + 1)
    with np.errstate(all="ignore"):
        centered = np.nan_to_num(values.real.astype(np.float64), posinf=0, neginf=0)
        centered -= centered.mean()
        if (as_stated := _likeness(centered, stated * cycle)) > _SAME:
            return None
        least = max(_ALIKE, 1 - _UNLIKE_SHARE * (1 - as_stated))
        likeness = {int(lag): _likeness(centered, lag * cycle) for lag in lags[size % (lags * item) == 0]}
    # A multiple of the true size is about as alike.
    alike = [lag for lag, own in likeness.items() if own > max(least, _SAME * max(likeness.values()))]
    if not alike:
        return None
    period = item * min(alike, key=lambda lag: abs(np.log(lag / stated)))
    payload_bytes = period - files.record_bytes + files.payload_bytes
    samples, odd = divmod(payload_bytes * table.samples, files.payload_bytes)
    return f"repeat every {period:,} bytes" + ("" if odd else f", as they would with samples = {samples}")


def _likeness(values: Floats, lag: int) -> float:
    """The least correlation at several multiples of a lag, or 0 for too few values."""
    if len(values) < 2 * _MULTIPLES[-1] * lag:
        return 0.0
    pairs = ((values[: -lag * each], values[lag * each :]) for each in _MULTIPLES)
    return float(np.nan_to_num(min(a @ b / np.sqrt((a @ a) * (b @ b)) for a, b in pairs)))
