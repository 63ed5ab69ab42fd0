"""A CPHD channel's vectors as pulses of our signal model, in the scene frame."""

from typing import Any, cast, get_args

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Records, Samples
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, Polarization
from stream.files.access import reading
from stream.files.channel_pulses import ChannelPulses, Geometry, chunks
from stream.files.cphd_beam import CphdBeam
from stream.files.cphd_file import KIND, CphdChannel, CphdFile
from stream.files.geodesy import SceneFrame
from stream.files.recording import reference_range_m

_EDGE_STEPS = 0.01
"""A sample this near the edge of the band is in it."""


class ChannelSurvey:
    """What one pass over a channel's per-vector parameters finds, among the vectors that are usable."""

    def __init__(self, file: CphdFile, channel: CphdChannel) -> None:
        self.file, self.channel = file, channel
        self.band_samples, self.troposphere_s, self.window_m = 0, 0.0, 0.0
        lowest_m, highest_m = np.full(3, np.inf), np.full(3, -np.inf)
        first_s, last_s, longest = np.inf, -np.inf, 0
        for rows in chunks(channel.vectors):
            pvps = file.pvps(channel, rows)
            if len(pvps := pvps[_is_usable(pvps)]):
                self.band_samples = max(self.band_samples, int(_band(pvps, channel.samples)[1].max()))
                self.troposphere_s = max(self.troposphere_s, float(np.abs(_troposphere_s(pvps)).max()))
                self.window_m = LIGHT_M_PER_S / (2 * float(np.median(pvps["SCSS"])))
                lowest_m = np.minimum(lowest_m, pvps["SRPPos"].min(axis=0))
                highest_m = np.maximum(highest_m, pvps["SRPPos"].max(axis=0))
                first_s, last_s = min(first_s, pvps["TxTime"].min()), max(last_s, pvps["TxTime"].max())
                if len(pvps) > longest:
                    stretch, longest = pvps[[0, len(pvps) // 2, -1]], len(pvps)
        if not self.band_samples:
            raise InputError(
                f"{file.path}: channel {channel.identifier[:40]!r} has no vector with SIGNAL = 1, finite "
                "positions and a positive SC0 and SCSS; export it again"
            )
        self.srp_ecf_m: Floats = (lowest_m + highest_m) / 2
        self._srp_reach_m: Floats = (highest_m - lowest_m) / 2
        travel_m = float(np.linalg.norm(highest_m - lowest_m))
        mode = file.text("CollectionID/RadarMode/ModeType", default="")
        self.is_stripmap = "STRIPMAP" in mode or (mode != "SPOTLIGHT" and travel_m > self.window_m)
        with reading(file.path, KIND):
            self.beam = CphdBeam(file, channel, srp_moves=travel_m > 0) if self.is_stripmap else None
            self.beam_deg = self.beam.width_deg(stretch, last_s - first_s) if self.beam else None

    def srp_gap_m(self, other: "ChannelSurvey") -> float:
        """Between the boxes in which the two SRPs move."""
        gap_m = np.abs(other.srp_ecf_m - self.srp_ecf_m) - self._srp_reach_m - other._srp_reach_m
        return float(np.linalg.norm(gap_m.clip(0)))


def cphd_pulses(
    survey: ChannelSurvey, frame: SceneFrame, start_s: float, *, troposphere: bool
) -> ChannelPulses:
    """`start_s` is the stream's time at the start of this file's collection."""
    file, channel, samples = survey.file, survey.channel, survey.band_samples

    def read_geometry(rows: Ints) -> Geometry:
        pvps = file.pvps(channel, rows)
        with np.errstate(all="ignore"):  # A vector that is not usable may hold anything.
            tx_m, rx_m, srp_m = (frame.from_ecf(pvps[name]) for name in ("TxPos", "RcvPos", "SRPPos"))
            delay_m = LIGHT_M_PER_S / 2 * _troposphere_s(pvps) * troposphere
            first, count = _band(pvps, channel.samples)
            return Geometry(
                tx_m=tx_m,
                rx_m=rx_m,
                reference_m=reference_range_m(tx_m - srp_m, rx_m - srp_m) - delay_m,
                start_hz=pvps["SC0"] + first * pvps["SCSS"],
                step_hz=pvps["SCSS"].astype(np.float64),
                samples=count.clip(max=samples),
                time_s=pvps["TxTime"] + start_s,
                valid=_is_normal(pvps),
                boresight=frame.turned(survey.beam.boresight_ecf(pvps))
                if survey.beam
                else np.full(tx_m.shape, np.nan),
                sweep_travel_m=np.zeros(tx_m.shape),
            )

    def read_signal(rows: Ints, out: Samples) -> None:
        pvps, stored = file.pvps(channel, rows), file.signal(channel, rows)
        first, _ = _band(pvps, channel.samples)
        if samples < channel.samples or first.any():
            columns = first[:, np.newaxis] + np.arange(samples)
            stored = np.take_along_axis(stored, columns.clip(max=channel.samples - 1), axis=1)
        out[:] = _complex(stored)
        if "AmpSF" in (pvps.dtype.names or ()):
            out *= pvps["AmpSF"].astype(np.float32)[:, np.newaxis]

    is_linear = channel.polarization in get_args(Polarization)
    return ChannelPulses(
        antenna=0,
        polarization=cast(Polarization, channel.polarization) if is_linear else None,
        pulses=channel.vectors,
        samples=samples,
        sgn=file.sgn,
        read_geometry=read_geometry,
        read_signal=read_signal,
    )


def _complex(stored: NDArray[Any]) -> NDArray[Any]:
    if stored.dtype.names:
        return stored.view(stored.dtype["real"]).astype(np.float32).view(np.complex64)
    return stored


def _optional(pvps: Records, name: str, default: float) -> Floats:
    return pvps[name].astype(np.float64) if name in (pvps.dtype.names or ()) else np.full(len(pvps), default)


def _troposphere_s(pvps: Records) -> Floats:
    return np.nan_to_num(_optional(pvps, "TDTropoSRP", 0.0))


def _is_normal(pvps: Records) -> Bools:
    return np.asarray(_optional(pvps, "SIGNAL", 1) == 1)


def _is_usable(pvps: Records) -> Bools:
    numbers = np.column_stack([pvps[name] for name in ("TxPos", "RcvPos", "SRPPos", "SC0", "SCSS")])
    is_sane = (np.abs(numbers) < 1e15).all(axis=1) & (pvps["SC0"] > 0) & (pvps["SCSS"] > 0)
    return np.asarray(_is_normal(pvps) & is_sane)


def _band(pvps: Records, samples: int) -> tuple[Ints, Ints]:
    """[vector] the first sample from FX1 on, and how many there are up to FX2. The rest are guard bins."""
    with np.errstate(all="ignore"):
        low, high = ((_optional(pvps, name, np.nan) - pvps["SC0"]) / pvps["SCSS"] for name in ("FX1", "FX2"))
        first, last = np.ceil(low - _EDGE_STEPS).clip(0), np.floor(high + _EDGE_STEPS).clip(max=samples - 1)
        is_stated = last > first
        count = np.where(is_stated, last - first + 1, samples)
    return np.where(is_stated, first, 0).astype(np.int64), count.astype(np.int64)
