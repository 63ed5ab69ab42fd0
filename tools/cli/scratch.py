"""A temporary point store that is not thrown away while it holds the only copy of some points."""

import shutil
import tempfile
from pathlib import Path
from typing import Self

from stream import events


class Scratch:
    """Gives `path`, or a temporary file in its place. Set `precious` to keep that."""

    def __init__(self, path: Path | None, name: str) -> None:
        self.precious = False
        self.path = path or Path(tempfile.mkdtemp(prefix="ifsar-")) / name
        self._folder = None if path else self.path.parent

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder and self.precious:
            message = f"points that are saved nowhere else stay in {self.path}; `ifsar export` reads it"
            events.warn("kept", message, path=str(self.path))
        elif self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
