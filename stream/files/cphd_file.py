"""One CPHD file: its header, checked against what we support, and any of its vectors as they are stored."""

import threading
import weakref
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

import lxml.etree
import numpy as np
import sarkit.cphd
from numpy.typing import NDArray

from onboard.arrays import Floats, Ints, Records
from onboard.errors import InputError
from stream.files.access import reading

KIND = "CPHD file"
_VERSIONS = ("1.0", "1.0.0", "1.0.1", "1.1.0")
_SAMPLE_BYTES = {"CI2": 2, "CI4": 4, "CF8": 8}
_NEEDED_PVPS = {"TxTime": (), "TxPos": (3,), "RcvPos": (3,), "SRPPos": (3,), "SC0": (), "SCSS": ()}
_OPTIONAL_PVPS = ("AmpSF", "FX1", "FX2", "SIGNAL", "TDTropoSRP")
_ANTENNA_PVPS = {"TxACX": (3,), "TxACY": (3,), "TxEB": (2,)}
_LONGEST_SKIP_VECTORS = 8


class CphdChannel(NamedTuple):
    identifier: str
    number: int
    """Its place in the file."""
    vectors: int
    samples: int
    polarization: str
    """Transmit then receive, as the file names them."""


class CphdFile:
    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        with reading(path, KIND):
            file = path.open("rb")
            weakref.finalize(self, file.close)
            if not (first_line := file.readline(32)).startswith(b"CPHD/"):
                raise ValueError("it does not begin with CPHD/")
            if (version := first_line[5:].decode().strip()) not in _VERSIONS:
                raise InputError(f"CPHD version {version!r} is not supported; convert it to 1.0.1 or 1.1.0")
            file.seek(0)
            self._block_bytes = _block_bytes(sarkit.cphd.read_file_header(file)[1], path.stat().st_size)
            file.seek(0)
            self._reader = sarkit.cphd.Reader(file)
            self._xml = self._reader.metadata.xmltree
            # sarkit takes every node under PVP for a parameter.
            lxml.etree.strip_tags(self._xml, lxml.etree.Comment, lxml.etree.ProcessingInstruction)
            self._check_support()
            nodes = self._xml.findall("{*}Data/{*}Channel")
            self.channels = [self._channel(node, number) for number, node in enumerate(nodes)]
            for number, node in enumerate(nodes):
                # It also puts identifiers into paths without quoting them.
                node.find("{*}Identifier").text = str(number)
            if not 0 < len(self.channels) == len({channel.identifier for channel in self.channels}):
                raise ValueError("its channels lack distinct identifiers")
            self.sgn: Literal[-1, 1] = 1 if int(self.text("Global/SGN")) == 1 else -1
            self.center_ecf_m: Floats = np.array(
                [float(self.text(f"SceneCoordinates/IARP/ECF/{axis}")) for axis in "XYZ"]
            )
            start = datetime.fromisoformat(self.text("Global/Timeline/CollectionStart"))
            self.start = start if start.tzinfo else start.replace(tzinfo=UTC)

    def text(self, names: str, node: Any = None, default: str | None = None) -> str:
        """Of the element at a path such as `Global/SGN`."""
        found = (self._xml if node is None else node).findtext("{*}" + names.replace("/", "/{*}"), default)
        if found is None:
            raise ValueError(f"its XML has no {names}")
        return str(found).strip()

    @property
    def collector(self) -> str:
        return self.text("CollectionID/CollectorName", default="")

    def identified(self, names: str, identifier: str) -> Any:
        """The element at a path that has this `Identifier`, or None."""
        nodes = self._xml.findall("{*}" + names.replace("/", "/{*}"))
        return next((own for own in nodes if self.text("Identifier", own, "") == identifier.strip()), None)

    def parameter(self, name: str) -> str | None:
        """One of the producer's own, in `CollectionID`."""
        found = self._xml.findtext(f"{{*}}CollectionID/{{*}}Parameter[@name='{name}']")
        return None if found is None else str(found).strip()

    def pvps(self, channel: CphdChannel, rows: Ints) -> Records:
        return self._read(self._reader.read_pvps, channel, rows)

    def signal(self, channel: CphdChannel, rows: Ints) -> NDArray[Any]:
        """[row, sample], big-endian, with neither AmpSF nor SGN applied."""
        return self._read(self._reader.read_signal, channel, rows)

    def _read(self, read: Callable[..., NDArray[Any]], channel: CphdChannel, rows: Ints) -> NDArray[Any]:
        parts = []
        with self._lock, reading(self.path, KIND):
            for run in np.split(rows, np.flatnonzero(np.abs(np.diff(rows)) > _LONGEST_SKIP_VECTORS) + 1):
                first, last = int(run.min()), int(run.max())
                vectors = read(str(channel.number), start_vector=first, stop_vector=last + 1)
                parts.append(vectors if (np.diff(run) == 1).all() else vectors[run - first])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _check_support(self) -> None:
        if (domain := self.text("Global/DomainType")) != "FX":
            raise InputError(f"DomainType {domain[:20]!r} is not supported; export it in the FX domain")
        if self._xml.find("{*}Data/{*}SignalCompressionID") is not None:
            raise InputError("a compressed signal (SignalCompressionID) is not supported; decompress it")
        if (name := self.text("Data/SignalArrayFormat")) not in _SAMPLE_BYTES:
            raise InputError(f"SignalArrayFormat {name[:20]!r} is not supported; export CI2, CI4 or CF8")
        if abs(int(self.text("Global/SGN"))) != 1:
            raise ValueError("SGN is neither +1 nor -1")
        layout = sarkit.cphd.get_pvp_dtype(self._xml)
        optional = dict.fromkeys(_OPTIONAL_PVPS, ()) | _ANTENNA_PVPS
        present = {name: shape for name, shape in optional.items() if name in layout.names}
        for name, shape in (_NEEDED_PVPS | present).items():
            if name not in layout.names or layout[name].shape != shape or layout[name].base.kind not in "iuf":
                raise InputError(f"the per-vector parameter {name} is missing or malformed; export it again")

    def _channel(self, node: Any, number: int) -> CphdChannel:
        vectors, samples = int(self.text("NumVectors", node)), int(self.text("NumSamples", node))
        arrays = {
            "PVP": ("PVPArrayByteOffset", int(self.text("Data/NumBytesPVP"))),
            "SIGNAL": ("SignalArrayByteOffset", samples * _SAMPLE_BYTES[self.text("Data/SignalArrayFormat")]),
        }
        for block, (offset, vector_bytes) in arrays.items():
            room_bytes = self._block_bytes[block] - vectors * vector_bytes
            if min(vectors, samples) < 1 or not 0 <= int(self.text(offset, node)) <= room_bytes:
                raise ValueError(f"a channel does not fit its {block} block")
        identifier, polarization = self.text("Identifier", node), ""
        if (own := self.identified("Channel/Parameters", identifier)) is not None:
            polarization = "".join(self.text(f"Polarization/{end}Pol", own, "") for end in ("Tx", "Rcv"))
        return CphdChannel(identifier, number, vectors, samples, polarization)


def _block_bytes(header: dict[str, str], file_bytes: int) -> dict[str, int]:
    """The size of each block. sarkit would trust them."""
    sizes = {block: int(header[f"{block}_BLOCK_SIZE"]) for block in ("XML", "PVP", "SIGNAL")}
    for block, size in sizes.items():
        if (missing := int(header[f"{block}_BLOCK_BYTE_OFFSET"]) + size - file_bytes) > 0 or size < 0:
            raise EOFError(f"{abs(missing):,} bytes of its {block} block are missing")
    return sizes
