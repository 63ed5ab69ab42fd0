"""The lines of a text file in any usual encoding, a block at a time, while it grows."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from onboard.errors import InputError
from stream.files.access import encoding_of

_BLOCK_BYTES = 1 << 18
_CODE_PAGE = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""For bytes that are not UTF-8. The code page only matters to headings, since digits are the same in all."""


class Lines:
    def __init__(self, path: Path) -> None:
        self.count = 0
        """Of the lines given so far."""
        self._path = path
        self._offset = 0
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest = ""
        self._after_return = False

    def blocks(self) -> Iterator[list[str]]:
        """The lines that were completed since the last call."""
        if self._path.stat().st_size < self._offset:
            raise InputError("the file became shorter while it was read; start again")
        with self._path.open("rb") as file:
            file.seek(self._offset)
            while data := file.read(_BLOCK_BYTES):
                if self._decoder is None:
                    if len(data) < 4:
                        return
                    self._decoder = _decoder_for(data)
                self._offset += len(data)
                if lines := self._split(self._decoder.decode(data)):
                    self.count += len(lines)
                    yield lines

    def unfinished(self) -> str:
        """Takes the text after the last line break: a whole line, or one that was cut off."""
        rest, self._rest = self._rest, ""
        return rest

    def _split(self, text: str) -> list[str]:
        if not text:
            return []
        if self._after_return:
            text = text.removeprefix("\n")
        self._after_return = text.endswith("\r")
        if not text.isascii():
            text = text.translate(_CODE_PAGE).replace("\ufeff", "")
        # A card that lost power pads its files with zeros.
        text = text.replace("\0", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")
        *lines, self._rest = (self._rest + text).split("\n")
        if len(self._rest) > _BLOCK_BYTES:
            raise InputError("this is not a text file with one row a line; check the name")
        return lines


def _decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    encoding = encoding_of(start)
    return codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
