"""What a radar can give, judged from a fixed prefix of its pulses."""

from dataclasses import dataclass, replace

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.errors import InputError
from onboard.geometry.looks import azimuths_deg
from onboard.geometry.occupancy import heard_samples, occupancy_of
from onboard.geometry.table import tabulate
from onboard.model.plan import Occupancy
from onboard.model.pulses import LEAST_SAMPLES, LIGHT_M_PER_S, UNTIMED_PULSES_PER_S, Collection, PulseBlock

PREFIX_PULSES = 64
_LEAST_PULSES = 4
_LEADING_STEPS = 9
_LONGEST_ROUND_PULSES = 32
"""Antennas that take turns must each have one within so many pulses."""
_DISORDERED_SHARE = 0.1
"""Of the steps. A track that turns back so often has its pulses out of order."""
_WEAKEST_BASELINE = 100.0
"""A height of ambiguity of more unambiguous ranges than this means that there is no baseline to speak of."""


@dataclass(frozen=True, kw_only=True)
class Radar:
    """What holds wherever the platform flies."""

    center_hz: float
    bandwidth_hz: float
    step_hz: float
    pulses_per_s: float
    baselines_m: tuple[float, ...]
    """How far each of the chosen channels' phase centers lies from the first's."""
    levels: tuple[float, ...]
    """The largest sample of each chosen channel. One that is not finite counts as 1."""
    one_track: bool
    """Whether the chosen channels all start at the very same positions."""
    occupancy: Occupancy | None = None
    """The band above is the one that is occupied."""

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.center_hz

    @property
    def window_m(self) -> float:
        """The span of slant range that the frequency step tells apart."""
        return LIGHT_M_PER_S / (2 * self.step_hz)


@dataclass(frozen=True, kw_only=True)
class CollectionGeometry(Radar):
    """As seen from one point on the ground."""

    center_m: tuple[float, float]
    range_m: float
    first_azimuth_deg: float
    elevation_deg: float
    pulse_spacing_deg: float
    """In azimuth; negative for a clockwise track."""
    look_rate: float
    """Change of the look vector for each radian of azimuth: cos(elevation) on a level circle."""
    height_rad_per_m: float | None
    """Interferometric phase for each meter normal to the slant plane. None without a baseline."""
    kz_rad_per_m: tuple[float, ...]
    """That phase, with its sign, for each of the chosen channels against the first."""
    normal_z: float
    """The vertical part of the slant plane's unit normal."""

    @property
    def height_of_ambiguity_m(self) -> float | None:
        """The span of scene z after which the phase repeats."""
        return 2 * np.pi / self.height_rad_per_m * self.normal_z if self.height_rad_per_m else None

    @property
    def unambiguous_m(self) -> tuple[float, float]:
        """On the ground: in range, and in cross-range at the top of the band."""
        shortest_m = LIGHT_M_PER_S / (self.center_hz + self.bandwidth_hz / 2)
        return (
            float(LIGHT_M_PER_S / (2 * self.step_hz * np.cos(np.radians(self.elevation_deg)))),
            float(shortest_m / (2 * self.look_rate * np.radians(abs(self.pulse_spacing_deg)))),
        )

    def resolution_m(self, aperture_deg: float) -> tuple[float, float]:
        """Slant range and cross-range, before the taper widens them by a fifth."""
        cross_m = self.wavelength_m / (2 * self.look_rate * np.radians(aperture_deg))
        return LIGHT_M_PER_S / (2 * self.bandwidth_hz), float(cross_m)


def is_baseline(height_rad_per_m: float, step_hz: float) -> bool:
    return height_rad_per_m * _WEAKEST_BASELINE * LIGHT_M_PER_S / (2 * step_hz) > 2 * np.pi


class Prefix:
    """Collects the first PREFIX_PULSES pulses, once all the chosen channels have begun."""

    def __init__(self, collection: Collection, channels: tuple[int, ...]) -> None:
        """The first two channels, if there are two, must be on different antennas."""
        self._collection, self._channels = collection, list(channels)
        self._parts: list[PulseBlock] = []
        self._heard: list[Bools] = []
        self._latest = np.full((len(channels), 1), -np.inf)
        """[channel, 1] the last pulse that each had."""

    @property
    def complete(self) -> bool:
        return sum(map(len, self._parts)) == PREFIX_PULSES

    def add(self, block: PulseBlock) -> int:
        """Take what is needed. Returns the number of leading pulses that come before the prefix."""
        usable = tabulate(block).valid
        skipped = 0 if self._parts else self._count_leading(usable[self._channels], block.first_pulse)
        stop = min(skipped + PREFIX_PULSES - sum(map(len, self._parts)), len(block))
        if skipped < stop:
            part = replace(block, valid=usable).part(skipped, stop).of_channels(self._channels)
            if not self._heard or self._heard[0].shape[2] == part.signal.shape[2]:
                self._heard.append(heard_samples(part.signal, part.valid))
            with np.errstate(all="ignore"):
                levels = np.nan_to_num(np.abs(part.signal), nan=1.0, posinf=1.0).max(axis=2, keepdims=True)
            self._parts.append(PulseBlock.join([replace(part, signal=levels.repeat(LEAST_SAMPLES, axis=2))]))
        return skipped

    def _count_leading(self, usable: Bools, first_pulse: int) -> int:
        """The pulses before one that the first channel has, and the others too or else shortly before."""
        pulses = first_pulse + np.arange(usable.shape[1])
        latest = np.maximum.accumulate(np.hstack([self._latest, np.where(usable, pulses, -np.inf)]), axis=1)
        self._latest = latest[:, -1:]
        has_begun = usable[0] & (pulses - latest[:, 1:] < _LONGEST_ROUND_PULSES).all(axis=0)
        return int(has_begun.argmax()) if has_begun.any() else len(pulses)

    def block(self) -> PulseBlock:
        """The chosen channels, with each pulse's level for its samples. The first has the first pulse.

        The others are put beside it where they have no pulse of their own.
        """
        name = self._collection.name
        if not self._parts:
            raise InputError(
                f"{name}: there is no usable pulse; check the positions and frequencies, which must include "
                "the carrier"
            )
        block = PulseBlock.join(self._parts)
        for channel in np.flatnonzero(~block.valid[:, 0]):
            _put_beside_first(block, int(channel))
        if (count := np.count_nonzero(block.valid[0])) < _LEAST_PULSES:
            raise InputError(f"{name}: the stream has {count} usable pulses, less than any aperture")
        return block

    def radar(self) -> Radar:
        block = self.block()
        pulses = np.flatnonzero(block.valid[0])
        step_hz = float(np.median(block.step_hz[0, pulses]))
        interval_s = float(np.median(np.diff(block.time_s[pulses]) / np.diff(pulses)))
        ends_m = np.stack([block.tx_m[:, 0], block.rx_m[:, 0]])
        occupancy = occupancy_of(np.concatenate(self._heard, axis=1))
        first, count = (occupancy.first, occupancy.count) if occupancy else (0, self._heard[0].shape[2])
        return Radar(
            center_hz=float(np.median(block.start_hz[0, pulses])) + step_hz * (first + (count - 1) / 2),
            bandwidth_hz=step_hz * count,
            step_hz=step_hz,
            pulses_per_s=1 / interval_s if interval_s > 1e-9 else UNTIMED_PULSES_PER_S,
            baselines_m=tuple(np.linalg.norm((ends_m - ends_m[:, :1]).mean(axis=0), axis=1).tolist()),
            levels=tuple(block.signal.real.max(axis=(1, 2)).tolist()),
            one_track=bool((ends_m == ends_m[:, :1]).all()),
            occupancy=occupancy,
        )

    def geometry(self, center_m: tuple[float, float] = (0.0, 0.0)) -> CollectionGeometry:
        radar, block = self.radar(), self.block()
        pulses, azimuth_deg = swept_azimuths_deg(block, center_m)
        if not (spacing_deg := pulse_spacing_deg(azimuth_deg)):
            raise InputError(
                f"{self._collection.name}: the radar does not move in azimuth over its first pulses; "
                "start the stream when it is under way, with positions relative to the scene's center"
            )
        ends_m = np.stack([block.tx_m, block.rx_m]) - (*center_m, 0.0)
        with np.errstate(all="ignore"):  # Pulses that are not valid may hold anything.
            ranges_m = np.linalg.norm(ends_m, axis=3, keepdims=True)
            looks = np.nan_to_num(ends_m / ranges_m).mean(axis=0)
        look: Floats = looks[0, pulses].mean(axis=0)
        turn = np.polyfit(np.radians(azimuth_deg - azimuth_deg.mean()), looks[0, pulses], 1)[0]
        normal = np.cross(look, turn) / np.linalg.norm(np.cross(look, turn))
        kz_rad_per_m = []
        for own, valid in zip(looks, block.valid & block.valid[0], strict=True):
            baseline = np.median((own[valid] - looks[0, valid]) @ normal) * np.sign(normal[2])
            kz_rad_per_m.append(float(4 * np.pi / radar.wavelength_m * baseline))
        height_rad_per_m = abs(kz_rad_per_m[1]) if len(kz_rad_per_m) > 1 else 0.0
        return CollectionGeometry(
            **vars(radar),
            center_m=center_m,
            range_m=float(ranges_m[:, 0, 0].mean()),
            first_azimuth_deg=float(azimuth_deg[0]),
            elevation_deg=float(np.degrees(np.arctan2(look[2], np.hypot(look[0], look[1])))),
            pulse_spacing_deg=spacing_deg,
            look_rate=float(np.linalg.norm(turn)),
            height_rad_per_m=height_rad_per_m if is_baseline(height_rad_per_m, radar.step_hz) else None,
            kz_rad_per_m=tuple(kz_rad_per_m),
            normal_z=float(abs(normal[2])),
        )


def _put_beside_first(block: PulseBlock, channel: int) -> None:
    """Gives an antenna that takes turns a position at each of the first one's pulses, in place."""
    own, firsts = np.flatnonzero(block.valid[channel]), np.flatnonzero(block.valid[0])
    if len(own) == 0:
        raise InputError(
            "the antennas neither record together nor take turns; check which pulses are valid, and that "
            "the passes cover the same azimuths"
        )
    between = own[own < firsts[-1]] if own[0] < firsts[-1] else own
    for ends_m in (block.tx_m, block.rx_m):
        track_m = np.transpose([np.interp(between, firsts, axis_m) for axis_m in ends_m[0, firsts].T])
        ends_m[channel] = ends_m[0] + np.median(ends_m[channel, between] - track_m, axis=0)
    block.valid[channel] = block.valid[0]


def swept_azimuths_deg(
    block: PulseBlock, center_m: tuple[float, float], channel: int = 0
) -> tuple[Ints, Floats]:
    """The pulses of a channel that have an azimuth about this point, and those azimuths, unwrapped."""
    geometry, valid = tabulate(block, np.array([channel]))
    azimuth_deg = azimuths_deg(geometry, center_m)[0]
    pulses = np.flatnonzero(valid[0] & np.isfinite(azimuth_deg))
    return pulses, np.unwrap(azimuth_deg[pulses], period=360)


def pulse_spacing_deg(azimuth_deg: Floats) -> float:
    """The usual step of unwrapped azimuths, with the sign of the first few. 0 if they hardly ever change."""
    steps_deg = np.diff(azimuth_deg)
    # Some recorders repeat a position until the navigation gives the next.
    steps_deg = steps_deg[np.abs(steps_deg) > 1e-9]
    if len(steps_deg) < _LEAST_PULSES - 1:
        return 0.0
    if np.count_nonzero(np.diff(steps_deg > 0)) > max(_DISORDERED_SHARE * len(steps_deg), 2):
        return float(np.copysign(np.ptp(azimuth_deg) / len(steps_deg), steps_deg.sum()))
    return float(np.copysign(np.median(np.abs(steps_deg)), np.median(steps_deg[:_LEADING_STEPS])))
