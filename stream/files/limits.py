"""How large an input may be. Each limit is far above real use; docs/formats.md lists them."""

import shutil
from pathlib import Path

from onboard.errors import InputError

CHANNELS = 1024
SAMPLES = 1 << 22
HELD_PULSES = 100_000_000
"""Of all channels, in a file of arrays. Their geometry is held in memory."""
STACK_IMAGES = 4096
RESAMPLED_FREQUENCIES = 4096
SWEEP_BYTES = 256 << 20
RECORDED_PULSES = 1_000_000_000
LOG_BYTES = 4 << 30
SETTINGS_BYTES = 16 << 20
DEM_PIXELS = 1 << 32
SURFACE_DEM_PIXELS = 100_000_000
"""Of an `.npz`, which is read whole."""


def check_count(count: int, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"it has {count:,} {what}, over the limit of {most:,}; {remedy}")


def check_size(path: Path, most_bytes: int, remedy: str) -> None:
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"it is {in_words(size)}, over the limit of {in_words(most_bytes)}; {remedy}")


def check_room(folder: Path, needed_bytes: int, what: str, remedy: str) -> None:
    if needed_bytes > (free_bytes := shutil.disk_usage(folder).free):
        raise InputError(
            f"{what} would take {in_words(needed_bytes)}, and {folder} has {in_words(free_bytes)} free; "
            f"{remedy}"
        )


def in_words(size_bytes: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")
    power = min((len(f"{size_bytes:.0f}") - 1) // 3, len(units) - 1)
    return f"{float(f'{size_bytes / 1000**power:.3g}'):g} {units[power]}"
