"""Picks the reader for a set of paths. A new pulse format is one more entry in `READERS`."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from onboard.errors import InputError
from stream.files.access import reading
from stream.files.cphd import is_cphd, open_cphd
from stream.files.domes import holds_dome, is_named_like_dome, open_domes
from stream.files.gotcha import is_gotcha, open_gotcha
from stream.files.named_arrays import is_matlab, is_npz, kind_of, list_named
from stream.files.pulse_log_reader import is_pulse_log, open_pulse_log
from stream.files.pulses_npz import open_arrays
from stream.files.recording import Recording
from stream.files.recordings.entry import is_named_flight, is_toml, open_flight_file
from stream.files.selection import Selection

_FOLDER_DEPTH = 3
"""Enough for Gotcha's root, pass and polarization, under one more folder from unpacking an archive."""


class Reader(NamedTuple):
    description: str
    accepts: Callable[[Path], bool]
    """Of a file that is given by name."""
    finds: Callable[[Path], bool]
    """Of a file in a folder, or among strays."""
    open: Callable[[Sequence[Path], Selection], Recording]


def _open_matlab(paths: Sequence[Path], selection: Selection) -> Recording:
    """Data domes, or a user's own arrays."""
    if is_named_like_dome(paths[0]) and len(paths) > 1:
        return open_domes(paths, selection)
    with reading(paths[0], kind_of(paths[0])):
        listed = list_named(paths[0])
    if holds_dome(listed) and "signal" not in map(str.lower, listed):
        return open_domes(paths, selection)
    return open_arrays(paths, selection, listed)


READERS = (
    Reader("Gotcha files", is_gotcha, is_gotcha, open_gotcha),
    Reader("CPHD files", is_cphd, is_cphd, open_cphd),
    Reader("MATLAB files", is_matlab, is_named_like_dome, _open_matlab),
    Reader("a flight.toml", is_toml, is_named_flight, open_flight_file),
    Reader("a .pulses recording", is_pulse_log, is_pulse_log, open_pulse_log),
    Reader("an .npz file", is_npz, lambda _: False, open_arrays),
)


def open_pulses(inputs: Path | str | Sequence[Path | str], selection: Selection | None = None) -> Recording:
    """One platform's pulses. The geometry is checked now, and the samples are read as they are asked for."""
    paths = [Path(inputs)] if isinstance(inputs, Path | str) else [Path(path) for path in inputs]
    selection = selection or Selection()
    found = {path: match for path in paths if (match := _recognize(path))}
    if not found:
        formats = ", ".join(reader.description for reader in READERS)
        raise InputError(f"{paths[0]}: not a known pulse format; give {formats}" if paths else "give pulses")
    if any(reader.open is open_gotcha for reader, _ in found.values()):
        # A shell's * brings in the strays beside Gotcha's files.
        found = {path: match for path, match in found.items() if path.is_dir() or match[0].finds(path)}
    elif strays := [path for path in paths if path not in found]:
        raise InputError(f"{strays[0]}: not a known pulse format; leave it out")
    (first, (reader, _)), *others = found.items()
    for path, (other, _) in others:
        if other is not reader:
            raise InputError(f"{path}: not in the format of {first}; give one collection at a time")
    if selection.supplied_autofocus and reader.open is not open_gotcha:
        raise InputError(f"{first}: only Gotcha files come with an autofocus; try --autofocus")
    files = {_identity(file): file for _, own in found.values() for file in own}
    return reader.open(list(files.values()), selection)


def _recognize(path: Path) -> tuple[Reader, list[Path]] | None:
    """The reader for a file or a folder, and the files that it takes."""
    with reading(path, "file or folder"):
        path.stat()
        if not path.is_dir():
            return next(((reader, [path]) for reader in READERS if reader.accepts(path)), None)
        inside = list(_walk(path, _FOLDER_DEPTH))
        for reader in READERS:
            if files := list(filter(reader.finds, inside)):
                return reader, files
        raise InputError(
            "no file named like data_3dsar_pass1_az001_HH.mat, backhoe_el030_az001.mat or *.cphd, and no "
            "flight.toml; give the folder that holds them, or name the file"
        )


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    with os.scandir(folder) as entries:
        visible = sorted((entry.name, entry.is_dir()) for entry in entries if not entry.name.startswith("."))
    for name, is_folder in visible:
        if not is_folder:
            yield folder / name
        elif depth > 0:
            yield from _walk(folder / name, depth - 1)


def _identity(file: Path) -> object:
    """The same for a file that is given twice, by whatever path."""
    with reading(file, "file"):
        status = file.stat()
    return file.name.lower(), status.st_dev, status.st_ino or file
