"""Writes a stream of pulses of any length as one CPHD 1.1.0 file. See docs/cphd.md."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import sarkit.cphd

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, Collection, Origin, PulseBlock
from stream.files.channel_pulses import chunks
from stream.files.cphd_header import PVP, SAMPLE, STRIPMAP_PVP, Summary, cphd_xml
from stream.files.cphd_stripmap import aim, nominal_boresight, window_middle_m
from stream.files.geodesy import SceneFrame
from stream.files.recording import known_boresight, reference_range_m

NOMINAL_ORIGIN = Origin(latitude_deg=45.0, longitude_deg=-33.0, height_m=0.0)
"""For pulses in a local frame. It is in the open Atlantic, where nobody will take it for a survey."""
_OVERSAMPLING = 1.25
"""The range window over the swath that the file claims. The standard asks for 1.2 or more."""
_MOST_WINDOW_SHIFT = 1 / 8
"""A spotlight's SRP is the origin. If that moves the range window by more of its length, echoes wrap."""
_COPIED = ("TxTime", "TxPos", "RcvPos", "SC0", "SCSS", "FX2", "SIGNAL")
_MEASURED = np.dtype(
    [
        *((name, PVP[name]) for name in _COPIED),
        ("reference_m", "f8"),
        ("to_origin_m", "f8"),
        ("boresight", "f8", (3,)),
    ]
)
"""What waits of each vector. `to_origin_m` is half the path through the origin. `boresight` is in ECF."""
_LEAST_M_PER_S = 1e-5
_COPY_BYTES = 1 << 20


def write(
    path: Path, blocks: Iterable[PulseBlock], collection: Collection, scratch: Callable[[], IO[bytes]]
) -> None:
    """The header comes first and depends on every pulse, so the pulses wait in `scratch` files."""
    frame = SceneFrame(collection.origin or NOMINAL_ORIGIN)
    measured, pvps, signals = ([scratch() for _ in collection.channels] for _ in range(3))
    vectors, reference, last_s = 0, None, -np.inf
    is_stripmap, boresight = collection.beam_deg is not None, None
    for block in blocks:
        if not (np.diff(block.time_s, prepend=last_s) > 0).all():
            raise InputError(f"the times do not rise near pulse {block.first_pulse}; write .npz instead")
        sound = _is_sound(block)
        records, signal = _measured(block, frame, sound), _signal(block, sound, collection.samples)
        for file, part in zip(measured + signals, [*records, *signal], strict=True):
            file.write(part.tobytes())
        is_stripmap |= _would_wrap(records[sound])
        if boresight is None and (stated := np.isfinite(records["boresight"][0, :, 0])).any():
            is_stripmap, boresight = True, records["boresight"][0, stated.argmax()].copy()
        if reference is None and sound[0].any():
            reference = vectors + int(sound[0].argmax())
        vectors, last_s = vectors + len(block), block.time_s[-1] if len(block) else last_s
    if reference is None:
        raise InputError("there is no valid pulse to write; check the source")

    layout = STRIPMAP_PVP if is_stripmap else PVP
    summaries = [
        _complete(*files, vectors, frame, layout, boresight) for files in zip(measured, pvps, strict=True)
    ]
    first = np.memmap(pvps[0], layout, "r")
    reference = _reference_vector(first, reference)
    xml = cphd_xml(collection, frame, summaries, first, reference, has_boresight=boresight is not None)
    with path.open("wb+") as file:
        # sarkit writes the header and the XML. It would take each array only whole.
        sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=xml))
        file.seek(0)
        _, header = sarkit.cphd.read_file_header(file)
        file.seek(int(header["PVP_BLOCK_BYTE_OFFSET"]))
        for spool in pvps:
            spool.seek(0)
            shutil.copyfileobj(spool, file)
            spool.close()  # Gives its disk space back before the next one is copied.
        file.seek(int(header["SIGNAL_BLOCK_BYTE_OFFSET"]))
        for own, spool in zip(measured, signals, strict=True):
            _copy_signal(own, spool, file, collection.samples, is_stripmap)
            spool.close()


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
    pvps = np.zeros(sound.shape, _MEASURED)
    pvps["TxTime"], pvps["SIGNAL"] = block.time_s, sound
    pvps["TxPos"], pvps["RcvPos"] = frame.to_ecf(block.tx_m), frame.to_ecf(block.rx_m)
    pvps["SC0"], pvps["SCSS"] = block.start_hz, block.step_hz
    pvps["FX2"] = block.start_hz + block.step_hz * (block.signal.shape[2] - 1)
    pvps["reference_m"], pvps["to_origin_m"] = block.reference_m, reference_range_m(block.tx_m, block.rx_m)
    boresight = known_boresight(block)
    pvps["boresight"] = boresight / np.linalg.norm(boresight, axis=1, keepdims=True) @ frame.axes
    return pvps


def _would_wrap(measured: Records) -> bool:
    shift_m = np.abs(measured["to_origin_m"] - measured["reference_m"])
    return bool((2 * shift_m * measured["SCSS"] / LIGHT_M_PER_S > _MOST_WINDOW_SHIFT).any())


def _reference_vector(pvps: Records, first_sound: int) -> int:
    """One near the middle. The standard's reference geometry needs a velocity, which a hover lacks."""
    rows = np.linspace(0, len(pvps) - 1, 257).astype(np.int64)
    rows = np.array([len(pvps) // 2, first_sound, *rows])
    speed = np.linalg.norm(pvps["TxVel"][rows], axis=1) * pvps["SIGNAL"][rows]
    if speed.max() < _LEAST_M_PER_S:
        raise InputError("the antenna never moves, and CPHD needs its velocity; write .npz instead")
    return int(rows[(speed > speed.max() / 10).argmax()])


def _signal(block: PulseBlock, sound: Bools, samples: int) -> Samples:
    """[channel, pulse, sample]"""
    signal = np.zeros((*sound.shape, samples), SAMPLE)
    signal[sound, : block.signal.shape[2]] = block.signal[sound]
    return signal


def _copy_signal(
    measured: IO[bytes], spool: IO[bytes], out: IO[bytes], samples: int, is_stripmap: bool
) -> None:
    """One channel's, with zero phase for the file's SRP."""
    measured.seek(0)
    spool.seek(0)
    vectors = max(_COPY_BYTES // (samples * SAMPLE.itemsize + _MEASURED.itemsize), 1)
    while len(own := np.frombuffer(measured.read(vectors * _MEASURED.itemsize), _MEASURED)):
        signal = np.frombuffer(spool.read(len(own) * samples * SAMPLE.itemsize), SAMPLE)
        signal = signal.reshape(-1, samples).copy()
        with np.errstate(all="ignore"):  # A vector that is not sound may hold anything.
            srp_m = window_middle_m(own["reference_m"], own["SCSS"]) if is_stripmap else own["to_origin_m"]
            shift_m = srp_m - own["reference_m"]
        moved = (own["SIGNAL"] == 1) & (np.abs(shift_m) > 1e-9)
        frequency_hz = own["SC0"][moved, np.newaxis] + own["SCSS"][moved, np.newaxis] * np.arange(samples)
        signal[moved] *= np.exp(4j * np.pi / LIGHT_M_PER_S * frequency_hz * shift_m[moved, np.newaxis])
        out.write(signal.tobytes())


def _complete(
    measured: IO[bytes],
    out: IO[bytes],
    vectors: int,
    frame: SceneFrame,
    layout: np.dtype[Any],
    boresight: Floats | None,
) -> Summary:
    """Copies one channel's parameters, adding those that follow from them. `boresight` [3] is the first."""

    def read(start: int, stop: int) -> Records:
        measured.seek(start * _MEASURED.itemsize)
        return np.frombuffer(measured.read((stop - start) * _MEASURED.itemsize), _MEASURED).copy()

    parts = (read(rows[0], rows[-1] + 1) for rows in chunks(vectors))
    known = next((sound for part in parts if len(sound := part[part["SIGNAL"] == 1]) > 1), None)
    if known is None:
        raise InputError("CPHD needs two valid pulses in each channel, for its velocity; check the source")
    summary, early_s = Summary(), min(read(0, 1)["TxTime"][0], 0.0)
    for rows in chunks(vectors):
        own, around = read(rows[0], rows[-1] + 1), read(max(rows[0] - 1, 0), rows[-1] + 2)
        known = sound if len(sound := around[around["SIGNAL"] == 1]) > 1 else known
        pvps = _with_motion(own, known, layout)
        pvps["SRPPos"] = frame.center_ecf_m
        if layout == STRIPMAP_PVP:
            range_m = window_middle_m(own["reference_m"], own["SCSS"])
            if boresight is None:
                aim(pvps, nominal_boresight(pvps, range_m, frame), range_m, frame)
            else:
                held = _held(own["boresight"], boresight)
                aim(pvps, held, range_m, frame)
                boresight = held[-1]
        _add_delays(pvps)
        for name in ("TxTime", "RcvTime"):
            pvps[name] -= early_s
        summary.add(pvps, frame)
        out.write(pvps.tobytes())
    out.flush()
    return summary


def _held(boresight: Floats, before: Floats) -> Floats:
    """[vector, 3], with the last that was known, or else `before` [3], in place of each NaN."""
    latest = np.maximum.accumulate(np.isfinite(boresight[:, 0]) * np.arange(1, len(boresight) + 1))
    return np.asarray(np.vstack([before, boresight])[latest])


def _with_motion(measured: Records, known: Records, layout: np.dtype[Any]) -> Records:
    """The standard wants positions for missing pulses too. `measured` gets them from the `known` vectors."""

    def at_each_time(values: Floats) -> Floats:
        return np.apply_along_axis(lambda own: np.interp(measured["TxTime"], known["TxTime"], own), 0, values)

    missing, pvps = measured["SIGNAL"] == 0, np.zeros(len(measured), layout)
    for name in ("TxPos", "RcvPos", "SC0", "SCSS", "FX2", "reference_m"):
        measured[name][missing] = at_each_time(known[name])[missing]
    for name in _COPIED:
        pvps[name] = measured[name]
    beyond_s = pvps["TxTime"] - pvps["TxTime"].clip(*known["TxTime"][[0, -1]])
    for end in ("Tx", "Rcv"):
        track_m = known[f"{end}Pos"]
        velocity = np.gradient(track_m, known["TxTime"], axis=0, edge_order=2 if len(known) > 2 else 1)
        pvps[f"{end}Vel"] = at_each_time(velocity)
        pvps[f"{end}Pos"][missing] += (beyond_s[:, np.newaxis] * pvps[f"{end}Vel"])[missing]
    return pvps


def _add_delays(pvps: Records) -> None:
    """And the other parameters that follow from the band and the SRP."""
    pvps["FX1"], pvps["RcvTime"] = pvps["SC0"], pvps["TxTime"]
    pvps["TOA2"] = 1 / (2 * _OVERSAMPLING * pvps["SCSS"])
    pvps["TOA1"] = -pvps["TOA2"]
    for end in ("Tx", "Rcv"):
        sight_m = pvps[f"{end}Pos"] - pvps["SRPPos"]
        range_m = np.linalg.norm(sight_m, axis=1)
        pvps["RcvTime"] += range_m / LIGHT_M_PER_S
        pvps["aFDOP"] -= np.vecdot(pvps[f"{end}Vel"], sight_m) / range_m / LIGHT_M_PER_S
