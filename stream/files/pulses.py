"""Picks the reader for a set of paths. A new pulse format is one more entry in `READERS`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from onboard.errors import InputError
from stream.files.gotcha import is_gotcha, open_gotcha
from stream.files.pulses_npz import is_npz, open_npz
from stream.files.recording import Recording
from stream.files.selection import Selection


class Reader(NamedTuple):
    description: str
    accepts: Callable[[Path], bool]
    open: Callable[[Sequence[Path]], Recording]


READERS = (
    Reader("Gotcha folders or their data_3dsar_*.mat files", is_gotcha, open_gotcha),
    Reader("an .npz file of pulses", is_npz, open_npz),
)


def open_pulses(paths: Sequence[Path], selection: Selection | None = None) -> Recording:
    """One platform's pulses. The geometry is read and checked now, the samples as they are asked for."""
    paths = [Path(path) for path in paths]
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
    for reader in READERS:
        if any(map(reader.accepts, paths)):
            return reader.open(paths)
    formats = ", or ".join(reader.description for reader in READERS)
    raise InputError(f"{paths[0]}: not a known pulse format; give {formats}" if paths else f"give {formats}")
