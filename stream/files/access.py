"""Reading with errors that a user can act on, and writing that leaves no half of a file."""

import codecs
import os
import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from onboard.errors import IfsarError, InputError
from stream.files import limits

_PIECE_BYTES = 1 << 16


def portable(name: str) -> str:
    """A path from a user's text file, which may have been written on Windows."""
    return name.replace("\\", "/")


def read_bytes(path: Path) -> bytes:
    with reading(path, "file"):
        with path.open("rb") as file:
            pieces = iter(lambda: file.read(_PIECE_BYTES), b"")  # One large read would allocate it all.
            content = b"".join(islice(pieces, limits.SETTINGS_BYTES // _PIECE_BYTES + 1))
        if len(content) > limits.SETTINGS_BYTES:
            limit = limits.in_words(limits.SETTINGS_BYTES)
            raise InputError(f"it is over the limit of {limit} for a file of settings; check the name")
        return content


def encoding_of(start: bytes) -> str:
    """Of a text file, by its first four bytes."""
    # UTF-32 comes first because its little-endian mark begins with UTF-16's.
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(start[:2].find(0), "utf-8")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever goes wrong while parsing `path` into an InputError that names it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise InputError(f"{path}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file or folder; check the path") from error
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}; give a {kind} that you can read") from error
    except IfsarError:
        raise
    except Exception as error:  # Parsers raise errors of every type on damaged input.
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"{path}: truncated, damaged or not a {kind} ({cause}); copy or export it again"
        ) from error


def check_destination(path: Path, suffixes: Collection[str] = ()) -> None:
    """Fails now for an output that could not be written later, or whose extension is not in `suffixes`."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the extension picks the format; end the name in {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable; choose another")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be made a folder ({error.strerror}); choose another name"
        ) from error


def check_apart(inputs: Iterable[Path], outputs: Mapping[str, Path | None]) -> None:
    """Fails if an output, given by its option, is an input or another output, under any name."""
    taken = [(f"the input {path}", path) for path in inputs]
    for option, path in outputs.items():
        if path is None:
            continue
        for name, other in taken:
            if _same_file(path, other):
                raise InputError(f"{option} {path} would overwrite {name}: give it a name of its own")
        taken.append((f"the file of {option}", path))


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary path with the same extension, which becomes `path` if the block succeeds."""
    check_destination(path)
    destination = path.resolve()  # A symbolic link stays one.
    partial = destination.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(destination)
    except OSError as error:
        raise IfsarError(
            f"{path}: not written ({error.strerror or error}); check the disk's space and permissions"
        ) from error
    finally:
        partial.unlink(missing_ok=True)
