"""Writes a stream of pulses of any length as one CPHD 1.1.0 file. See docs/cphd.md."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

import numpy as np
import sarkit.cphd

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, Collection, Origin, PulseBlock
from stream.files.channel_pulses import chunks
from stream.files.cphd_header import PVP, SAMPLE, Summary, cphd_xml
from stream.files.geodesy import SceneFrame
from stream.files.recording import reference_range_m

NOMINAL_ORIGIN = Origin(latitude_deg=45.0, longitude_deg=-33.0, height_m=0.0)
"""For pulses in a local frame. It is in the open Atlantic, where nobody will take it for a survey."""
_OVERSAMPLING = 1.25
"""The range window over the swath that the file claims. The standard asks for 1.2 or more."""
_MEASURED = ("TxPos", "RcvPos", "SC0", "SCSS", "FX2")


def write(
    path: Path, blocks: Iterable[PulseBlock], collection: Collection, scratch: Callable[[], IO[bytes]]
) -> None:
    """The header comes first and depends on every pulse, so the pulses wait in `scratch` files."""
    frame = SceneFrame(collection.origin or NOMINAL_ORIGIN)
    measured, pvps, signals = ([scratch() for _ in collection.channels] for _ in range(3))
    vectors, reference, last_s = 0, None, -np.inf
    for block in blocks:
        if not (np.diff(block.time_s, prepend=last_s) > 0).all():
            raise InputError(f"the times do not rise near pulse {block.first_pulse}; write .npz instead")
        sound = _is_sound(block)
        records, signal = _measured(block, frame, sound), _signal(block, sound, collection.samples)
        for file, part in zip(measured + signals, [*records, *signal], strict=True):
            file.write(part.tobytes())
        if reference is None and sound[0].any():
            reference = vectors + int(sound[0].argmax())
        vectors, last_s = vectors + len(block), block.time_s[-1] if len(block) else last_s
    if reference is None:
        raise InputError("there is no valid pulse to write; check the source")

    summaries = [_complete(*files, vectors, frame) for files in zip(measured, pvps, strict=True)]
    first = np.memmap(pvps[0], PVP, "r")
    reference = vectors // 2 if first["SIGNAL"][vectors // 2] else reference
    xml = cphd_xml(collection, frame, summaries, first, reference)
    with path.open("wb+") as file:
        # sarkit writes the header and the XML. It would take each array only whole.
        sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=xml))
        file.seek(0)
        _, header = sarkit.cphd.read_file_header(file)
        for name, spools in (("PVP", pvps), ("SIGNAL", signals)):
            file.seek(int(header[f"{name}_BLOCK_BYTE_OFFSET"]))
            for spool in spools:
                spool.seek(0)
                shutil.copyfileobj(spool, file)
                spool.close()  # Gives its disk space back before the next one is copied.


def _is_sound(block: PulseBlock) -> Bools:
    """[channel, pulse]. The others are written as zeros, with SIGNAL = 0."""
    numbers = (
        block.tx_m,
        block.rx_m,
        block.signal,
        np.dstack([block.reference_m, block.start_hz, block.step_hz]),
    )
    return np.asarray(block.valid & np.all([np.isfinite(each).all(axis=2) for each in numbers], axis=0))


def _measured(block: PulseBlock, frame: SceneFrame, sound: Bools) -> Records:
    """[channel, pulse] the parameters that need no neighbors."""
    pvps = np.zeros(sound.shape, PVP)
    pvps["TxTime"], pvps["SIGNAL"] = block.time_s, sound
    pvps["TxPos"], pvps["RcvPos"] = frame.to_ecf(block.tx_m), frame.to_ecf(block.rx_m)
    pvps["SC0"], pvps["SCSS"] = block.start_hz, block.step_hz
    pvps["FX2"] = block.start_hz + block.step_hz * (block.signal.shape[2] - 1)
    return pvps


def _signal(block: PulseBlock, sound: Bools, samples: int) -> Samples:
    """[channel, pulse, sample], with zero phase for the scene's center, which is the file's SRP."""
    own_samples = block.signal.shape[2]
    signal = np.zeros((*sound.shape, samples), SAMPLE)
    signal[sound, :own_samples] = block.signal[sound]
    shift_m = reference_range_m(block.tx_m, block.rx_m) - block.reference_m
    moved = sound & (np.abs(shift_m) > 1e-9)
    frequency_hz = block.start_hz[moved, np.newaxis] + block.step_hz[moved, np.newaxis] * np.arange(samples)
    signal[moved] *= np.exp(4j * np.pi / LIGHT_M_PER_S * frequency_hz * shift_m[moved, np.newaxis])
    return signal


def _complete(measured: IO[bytes], out: IO[bytes], vectors: int, frame: SceneFrame) -> Summary:
    """Copies one channel's parameters, adding those that follow from them."""

    def read(start: int, stop: int) -> Records:
        measured.seek(start * PVP.itemsize)
        return np.frombuffer(measured.read((stop - start) * PVP.itemsize), PVP).copy()

    parts = (read(rows[0], rows[-1] + 1) for rows in chunks(vectors))
    known = next((sound for part in parts if len(sound := part[part["SIGNAL"] == 1]) > 1), None)
    if known is None:
        raise InputError("CPHD needs two valid pulses in each channel, for its velocity; check the source")
    summary, early_s = Summary(), min(read(0, 1)["TxTime"][0], 0.0)
    for rows in chunks(vectors):
        pvps, around = read(rows[0], rows[-1] + 1), read(max(rows[0] - 1, 0), rows[-1] + 2)
        known = sound if len(sound := around[around["SIGNAL"] == 1]) > 1 else known
        _derive(pvps, known, frame)
        for name in ("TxTime", "RcvTime"):
            pvps[name] -= early_s
        summary.add(pvps)
        out.write(pvps.tobytes())
    out.flush()
    return summary


def _derive(pvps: Records, known: Records, frame: SceneFrame) -> None:
    """The standard wants positions for missing pulses too. They come from the `known` vectors."""

    def at_each_time(values: Floats) -> Floats:
        return np.apply_along_axis(lambda own: np.interp(pvps["TxTime"], known["TxTime"], own), 0, values)

    missing = pvps["SIGNAL"] == 0
    for name in _MEASURED:
        pvps[name][missing] = at_each_time(known[name])[missing]
    pvps["SRPPos"], pvps["FX1"], pvps["RcvTime"] = frame.center_ecf_m, pvps["SC0"], pvps["TxTime"]
    pvps["TOA2"] = 1 / (2 * _OVERSAMPLING * pvps["SCSS"])
    pvps["TOA1"] = -pvps["TOA2"]
    beyond_s = pvps["TxTime"] - pvps["TxTime"].clip(*known["TxTime"][[0, -1]])
    for end in ("Tx", "Rcv"):
        track_m = known[f"{end}Pos"]
        velocity = np.gradient(track_m, known["TxTime"], axis=0, edge_order=2 if len(known) > 2 else 1)
        pvps[f"{end}Vel"] = at_each_time(velocity)
        pvps[f"{end}Pos"][missing] += (beyond_s[:, np.newaxis] * pvps[f"{end}Vel"])[missing]
        sight_m = pvps[f"{end}Pos"] - frame.center_ecf_m
        range_m = np.linalg.norm(sight_m, axis=1)
        pvps["RcvTime"] += range_m / LIGHT_M_PER_S
        pvps["aFDOP"] -= np.vecdot(pvps[f"{end}Vel"], sight_m) / range_m / LIGHT_M_PER_S
