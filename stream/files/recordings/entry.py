"""The entry among the pulse readers. The rest is imported only when a flight.toml is opened."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from onboard.errors import InputError
from onboard.toml import decode_toml
from stream.files.access import read_bytes
from stream.files.recording import Recording
from stream.files.selection import Selection

_USUAL_NAME = "flight.toml"


def is_toml(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def is_named_flight(path: Path) -> bool:
    return path.name.lower() == _USUAL_NAME


def describes_recording(path: Path) -> bool:
    """Unlike a scenario, even if the name of its table of samples is misspelled."""
    if path.is_dir():
        return (path / _USUAL_NAME).is_file()
    if not (is_toml(path) and path.is_file()):
        return False
    tables = decode_toml(read_bytes(path), dict[str, Any], str(path))
    return bool({"sweeps", "profiles"} & tables.keys()) or any(
        isinstance(table, dict) and "file" in table for table in tables.values()
    )


def only_description(paths: Sequence[Path]) -> Path:
    """The one flight.toml among the inputs, which may be given by its folder."""
    path, *others = paths
    if others:
        raise InputError(f"{others[0]}: a flight.toml is a whole collection; give one at a time")
    return path / _USUAL_NAME if path.is_dir() else path


def open_flight_file(paths: Sequence[Path], selection: Selection) -> Recording:
    from stream.files.recordings.flight import open_flight

    return open_flight(only_description(paths)).recording(selection)
