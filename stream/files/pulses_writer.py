"""Picks the writer of pulses by extension. A writer is a module with `write`."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import IO

from onboard.errors import InputError
from onboard.model.pulses import Collection, PulseBlock
from stream.files import limits
from stream.files.access import check_destination, whole_file

PULSE_FORMATS = {".npz": "pulses_npz_writer", ".cphd": "cphd_writer"}


def write_pulses(path: Path | str, blocks: Iterable[PulseBlock], collection: Collection) -> None:
    """Saves the blocks, holding one at a time in memory."""
    path = Path(path)
    check_destination(path, PULSE_FORMATS)
    size_bytes = 8 * (collection.pulses or 0) * len(collection.channels) * collection.samples
    limits.check_room(path.parent, size_bytes, str(path), "write fewer pulses, or to another disk")
    writer = import_module(f"stream.files.{PULSE_FORMATS[path.suffix.lower()]}")
    with whole_file(path) as partial, ExitStack() as stack:

        def scratch() -> IO[bytes]:
            return stack.enter_context(tempfile.TemporaryFile(dir=partial.parent))

        try:
            writer.write(partial, blocks, collection, scratch)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
