"""Picks a cloud's format by its extension. A format is a module with `read` and `write`."""

from importlib import import_module
from pathlib import Path
from typing import Protocol, cast

from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files.access import check_destination, reading, whole_file

CLOUD_FORMATS = {
    ".csv": "cloud_csv",
    ".ply": "cloud_ply",
    ".npz": "cloud_npz",
    ".las": "cloud_las",
    ".laz": "cloud_las",
}


class _Format(Protocol):
    def read(self, path: Path) -> Cloud: ...

    def write(self, path: Path, cloud: Cloud) -> None: ...


def check_cloud_path(path: Path) -> None:
    """Fails before the work, rather than after it, if `write_cloud` could not write here."""
    check_destination(Path(path), CLOUD_FORMATS)


def write_cloud(path: Path | str, cloud: Cloud) -> None:
    path = Path(path)
    check_cloud_path(path)
    with whole_file(path) as partial:
        try:
            _format(path).write(partial, cloud)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


def read_cloud(path: Path | str) -> Cloud:
    """The cloud in a file. Only x, y and z must be there: other attributes default to NaN, or 0."""
    path = Path(path)
    if path.suffix.lower() not in CLOUD_FORMATS:
        raise InputError(
            f"{path}: not a known cloud format; give a file ending in {', '.join(CLOUD_FORMATS)}"
        )
    cloud_format = _format(path)
    with reading(path, f"point cloud in {path.suffix[1:].upper()} format"):
        return cloud_format.read(path)


def _format(path: Path) -> _Format:
    return cast(_Format, import_module(f"stream.files.{CLOUD_FORMATS[path.suffix.lower()]}"))
