"""What a radar can give, judged from a fixed prefix of its pulses."""

from dataclasses import dataclass, replace

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.geometry.table import tabulate
from onboard.model.pulses import LEAST_SAMPLES, LIGHT_M_PER_S, Collection, PulseBlock

PREFIX_PULSES = 64
_LEAST_PULSES = 4
_WEAKEST_BASELINE = 100.0
"""A height of ambiguity of more unambiguous ranges than this means that there is no baseline to speak of."""


@dataclass(frozen=True, kw_only=True)
class CollectionGeometry:
    center_hz: float
    bandwidth_hz: float
    step_hz: float
    range_m: float
    first_azimuth_deg: float
    elevation_deg: float
    pulse_spacing_deg: float
    """In azimuth; negative for a clockwise track."""
    look_rate: float
    """Change of the look vector for each radian of azimuth: cos(elevation) on a level circle."""
    height_rad_per_m: float | None
    """Interferometric phase for each meter normal to the slant plane. None without a baseline."""
    phase_rises: bool
    """Whether that phase grows with height, as it does if the second antenna is the higher."""
    kz_rad_per_m: tuple[float, ...]
    """That phase, with its sign, for each of the chosen channels against the first."""
    normal_z: float
    """The vertical part of the slant plane's unit normal."""
    levels: tuple[float, ...]
    """The largest of a few samples of each pulse, for each chosen channel. One not finite counts as 1."""
    one_track: bool
    """Whether the chosen channels all start at the very same positions."""

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.center_hz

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
    """Collects the first PREFIX_PULSES pulses, from the first one that all the chosen channels have."""

    def __init__(self, collection: Collection, channels: tuple[int, ...]) -> None:
        """The first two channels, if there are two, must be on different antennas."""
        self._collection, self._channels = collection, list(channels)
        self._parts: list[PulseBlock] = []
        self._samples = 0

    @property
    def complete(self) -> bool:
        return sum(map(len, self._parts)) == PREFIX_PULSES

    def add(self, block: PulseBlock) -> int:
        """Take what is needed. Returns the number of leading pulses that come before the prefix."""
        usable = tabulate(block).valid
        whole = usable[self._channels].all(axis=0)
        skipped = 0 if self._parts else int(whole.argmax()) if whole.any() else len(block)
        stop = min(skipped + PREFIX_PULSES - sum(map(len, self._parts)), len(block))
        if skipped < stop:
            self._samples = self._samples or block.signal.shape[2]
            part = replace(block, signal=block.signal[..., :LEAST_SAMPLES], valid=usable).part(skipped, stop)
            self._parts.append(PulseBlock.join([part]))
        return skipped

    def geometry(self) -> CollectionGeometry:
        name, first = self._collection.name, self._channels[0]
        if not self._parts:
            raise InputError(f"{name}: there is no usable pulse; check the positions and frequencies")
        block = PulseBlock.join(self._parts)
        pulses = np.flatnonzero(block.valid[first])
        if len(pulses) < _LEAST_PULSES:
            raise InputError(f"{name}: the stream has {len(pulses)} usable pulses, less than any aperture")
        azimuth_deg = np.unwrap(tabulate(block).azimuth_deg[first, pulses], period=360)
        # Some recorders repeat a position until the navigation gives the next.
        steps_deg = np.diff(azimuth_deg)
        steps_deg = steps_deg[np.abs(steps_deg) > 1e-9]
        spacing_deg = float(np.median(steps_deg)) if len(steps_deg) >= _LEAST_PULSES - 1 else 0.0
        if not abs(spacing_deg) > 1e-9:
            raise InputError(
                f"{name}: the radar does not move in azimuth over its first pulses; "
                "start the stream when it is under way, with positions relative to the scene's center"
            )

        with np.errstate(all="ignore"):  # Pulses that are not valid may hold anything.
            looks = np.mean(
                [end / np.linalg.norm(end, axis=2, keepdims=True) for end in (block.tx_m, block.rx_m)], 0
            )
        look: Floats = looks[first, pulses].mean(axis=0)
        turn = np.polyfit(np.radians(azimuth_deg - azimuth_deg.mean()), looks[first, pulses], 1)[0]
        normal = np.cross(look, turn) / np.linalg.norm(np.cross(look, turn))
        step_hz = float(np.median(block.step_hz[first, pulses]))
        center_hz = float(np.median(block.start_hz[first, pulses])) + step_hz * (self._samples - 1) / 2
        kz_rad_per_m = []
        for channel in self._channels:
            both = block.valid[first] & block.valid[channel]
            baseline = np.median((looks[channel, both] - looks[first, both]) @ normal) * np.sign(normal[2])
            kz_rad_per_m.append(float(4 * np.pi * center_hz / LIGHT_M_PER_S * baseline))
        second_rad_per_m = kz_rad_per_m[1] if len(kz_rad_per_m) > 1 else 0.0
        height_rad_per_m = abs(second_rad_per_m)
        samples = np.abs(np.nan_to_num(block.signal[self._channels], nan=1.0, posinf=1.0, neginf=1.0))
        tracks_m = np.concatenate([block.tx_m[self._channels, 0], block.rx_m[self._channels, 0]], axis=1)
        return CollectionGeometry(
            center_hz=center_hz,
            bandwidth_hz=step_hz * self._samples,
            step_hz=step_hz,
            range_m=float(np.linalg.norm(block.tx_m[first, 0]) + np.linalg.norm(block.rx_m[first, 0])) / 2,
            first_azimuth_deg=float(azimuth_deg[0]),
            elevation_deg=float(np.degrees(np.arctan2(look[2], np.hypot(look[0], look[1])))),
            pulse_spacing_deg=spacing_deg,
            look_rate=float(np.linalg.norm(turn)),
            height_rad_per_m=height_rad_per_m if is_baseline(height_rad_per_m, step_hz) else None,
            phase_rises=second_rad_per_m > 0,
            kz_rad_per_m=tuple(kz_rad_per_m),
            normal_z=float(abs(normal[2])),
            levels=tuple(samples.max(axis=(1, 2)).tolist()),
            one_track=bool((tracks_m == tracks_m[0]).all()),
        )
