"""A subaperture of pulses as a `Scene`. Echoes are taken out of the samples themselves, with exact ranges."""

import math

import numpy as np

from onboard.arrays import Floats, Records, Samples
from onboard.compression.profiles import PROFILE_PADDING, compress, profile_bins
from onboard.compression.taper import NOISE_GAIN, even_offsets
from onboard.detection.thresholds import noise_variance
from onboard.errors import InputError
from onboard.geometry.looks import azimuths_deg
from onboard.geometry.table import BAND, CARRIER, RAD_PER_M_PER_HZ, REFERENCE, tabulate
from onboard.imaging.ground import form_ground_image
from onboard.kernels.jit import lean_kernel
from onboard.kernels.scalars import cos_sin
from onboard.kernels.simd import LANES
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.pulses import PulseBlock
from onboard.products.centers.footprints import Box
from onboard.products.centers.model import add_to_pulses
from onboard.products.centers.scene import View
from onboard.products.centers.spectrum import (
    Looks,
    Spectrum,
    at_nodes,
    look_at,
    make_spectrum,
    nodes_needed,
    thinning,
    turn,
    without_gaps,
)
from onboard.scheduling.aperture import build_aperture

_PIXELS_PER_CELL = 2
_LEAST_PIXELS = 96
_FOCUS_HEIGHTS_M = (-2.0, 6.0)
"""Where one antenna looks for a sharper focus."""
_NEAR_FIELD_SHARE = 0.35
"""The image reaches at most this share of the way to the radar."""
_WEAKEST_BASELINE_RAD_PER_M = 1e-3
_LOUDEST_SAMPLE = 1e15


class PulseScene:
    def __init__(
        self,
        block: PulseBlock,
        *,
        center_m: tuple[float, float] = (0.0, 0.0),
        extent_m: float | None = None,
        heights_m: tuple[float, float] | None = None,
    ) -> None:
        """All of `block` is one aperture. It has one channel, or one for each of two antennas."""
        geometry, valid = tabulate(block)
        azimuth_deg = azimuths_deg(geometry)
        valid &= np.isfinite(azimuth_deg) & (np.abs(block.signal) < _LOUDEST_SAMPLE).all(axis=2)
        if np.count_nonzero(valid, axis=1).min() < LANES:
            raise InputError(
                f"there are under {LANES} usable pulses; widen --aperture, or check for NaN samples"
            )
        self.masked_pulses = int(np.count_nonzero(~valid.all(axis=0)))
        # A missing pulse borrows another's geometry, and has no weight.
        rows = np.where(valid, np.arange(len(block)), valid.argmax(axis=1)[:, None])
        self._geometry = np.take_along_axis(geometry, rows[:, None], axis=2)
        self._valid, self._pool = valid, ThreadPool()
        self._face(np.array([*center_m, 0.0]), azimuth_deg[0, valid[0]][0])

        antennas, _, samples = block.signal.shape
        step = self._geometry[:, BAND] / samples
        self._wavenumbers = np.stack([self._geometry[:, CARRIER] - samples // 2 * step, step], axis=-1)
        self._middle_rad_per_m = float(np.median(self._wavenumbers @ [1, (samples - 1) / 2]))
        if self._wavenumbers[..., 0].min() < RAD_PER_M_PER_HZ:
            raise InputError("the band starts at 0 Hz; give the frequencies on the air, not at baseband")
        self._signal = np.where(valid[..., None], block.signal, np.complex64(0))
        unit = math.sqrt(np.mean(np.abs(self._signal) ** 2, dtype=float)) or 1.0
        self._signal /= np.float32(unit)
        self.samples = int(np.count_nonzero(valid)) * samples

        sight, range_m = look_at(self._ends_m, np.zeros(3))
        self._across = np.ascontiguousarray(sight[..., 1])
        level = float(np.hypot(sight[0, :, 0], sight[0, :, 1]).mean())
        elevation_deg = math.degrees(math.atan2(sight[0, :, 2].mean(), level))
        self.view = View(self._azimuth_deg, elevation_deg, unit, center_m)
        aperture_rad = math.radians(self.aperture_deg)
        periods_m = (
            2 * np.pi / level / np.array([np.median(step), self._middle_rad_per_m * self._spacing_rad])
        )
        cells_m = periods_m / [samples, aperture_rad / self._spacing_rad]
        cells_m[0] = min(cells_m[0], 2 * np.pi / (self._middle_rad_per_m * level * aperture_rad**2 / 8))
        sides_m = np.minimum(periods_m, extent_m or 2 * _NEAR_FIELD_SHARE * level * range_m.min())
        if extent_m:
            sides_m = np.minimum(periods_m, np.maximum(sides_m, 4 * cells_m))
        pixels = np.maximum(np.ceil(_PIXELS_PER_CELL * sides_m / cells_m).astype(int), _LEAST_PIXELS)
        self.x_m, self.y_m = (
            side_m * even_offsets(count) for side_m, count in zip(sides_m, pixels, strict=True)
        )

        self.heights_m = heights_m or _FOCUS_HEIGHTS_M
        if antennas == 2:
            lift = self.spotlight(Box(-cells_m, cells_m)).lift
            lower, upper = (np.mean(sight[n, valid.all(axis=0)] @ lift) for n in (0, 1))
            rate = self._middle_rad_per_m * abs(upper - lower)
            if not rate > _WEAKEST_BASELINE_RAD_PER_M:
                raise InputError("the two antennas have no baseline in elevation; choose one with --passes")
            self.heights_m = heights_m or (-np.pi / rate, np.pi / rate)

    def _face(self, center_m: Floats, first_deg: float) -> None:
        """Turn the geometry into the look frame, and measure the aperture."""
        antennas, _, pulses = self._geometry.shape
        ends_m = self._geometry[:, :6].mT.reshape(antennas, pulses, 2, 3) - center_m
        sight = look_at(ends_m @ turn(first_deg), np.zeros(3))[0]
        angles_rad = np.arctan2(sight[..., 1], sight[..., 0])
        ordered = np.unique(angles_rad[0])
        if len(ordered) < LANES or not np.ptp(ordered) > 1e-9:
            raise InputError("the radar does not move in azimuth; check its positions")
        self._spacing_rad = float(np.median(np.diff(ordered)))
        middle_rad, span_rad = (ordered[0] + ordered[-1]) / 2, np.ptp(ordered) + self._spacing_rad
        self._azimuth_deg, self.aperture_deg = (
            (first_deg + math.degrees(middle_rad)) % 360,
            math.degrees(span_rad),
        )
        self._offsets = (angles_rad - middle_rad) / span_rad
        self._valid &= np.abs(self._offsets) <= 0.5
        self._ends_m = ends_m @ turn(self._azimuth_deg)
        self._geometry[:, :6] = self._ends_m.reshape(antennas, pulses, 6).mT

    def image(self) -> Samples:
        antennas, pulses, samples = self._signal.shape
        profiles = np.empty((antennas, pulses, profile_bins(samples) + PROFILE_PADDING), np.complex64)
        compress(self._pool, self._signal, np.arange(antennas), profiles, np.arange(pulses))
        rows = np.minimum(np.arange(pulses + -pulses % LANES), pulses - 1)
        valid = self._valid.take(rows, axis=1) & (np.arange(len(rows)) < pulses)
        geometry, offsets = self._geometry.take(rows, axis=2), self._offsets.take(rows, axis=1)
        aperture, _ = build_aperture(profiles, rows, geometry, offsets, valid)
        if aperture is None:
            raise InputError("half of the aperture's pulses are missing; choose another --azimuth")
        return form_ground_image(self._pool, aperture, self.x_m, self.y_m)

    def noise(self, image: Samples) -> float:
        """The mean power is the more exact once the centers are out, and the median until then."""
        robust = noise_variance(np.abs(image[0]) ** 2, 1) / (NOISE_GAIN**2 * len(image))
        mean = float(np.sum(np.abs(self._signal) ** 2, dtype=float)) / self.samples**2
        return min(mean, 1.25 * robust)

    def spotlight(self, box: Box) -> Spectrum:
        antennas, pulses, samples = self._signal.shape
        origin_m, half_m = np.append((box.low_m + box.high_m) / 2, 0.0), (box.high_m - box.low_m) / 2
        sight, range_m = look_at(self._ends_m, origin_m)
        step = float(self._wavenumbers[..., 1].max())
        top = float(self._wavenumbers[..., 0].max()) + samples * step
        widest, level = np.abs(sight[..., 1]).max(), np.abs(sight[..., 0]).max()
        down_m, cross_m = half_m @ [level, widest], half_m @ [widest, level]
        frequencies = min(nodes_needed(down_m * step * samples / (2 * np.pi)), samples)
        aspects = nodes_needed(cross_m * top * math.radians(self.aperture_deg) / (2 * np.pi))

        values = self._pool.array("spotlight", self._signal.shape, np.complex64)
        for n, beyond_m in enumerate(range_m - self._geometry[:, REFERENCE]):
            _demodulate(self._signal[n], self._wavenumbers[n], beyond_m, values[n])
        places = (even_offsets(frequencies) + 0.5) * samples - 0.5
        sums = thinning(even_offsets(samples), frequencies).T * (frequencies / samples)
        thinned = (values @ sums.astype(np.complex64)).astype(complex)
        weight = self._valid.astype(float)
        track = np.concatenate([sight, np.dstack([1 / range_m, self._across]), self._wavenumbers], axis=2)
        if aspects < pulses:
            sums = thinning(self._offsets, aspects) * weight[:, None]
            weight = without_gaps(sums.sum(axis=2), np.count_nonzero(self._valid) / antennas / aspects)
            thinned = sums @ thinned / np.where(weight > 0, weight, 1)[..., None]
            track = at_nodes(track, self._offsets, self._valid, aspects)
        wavenumber = track[..., 5:6] + track[..., 6:7] * places
        looks = Looks(
            wavenumber,
            track[:, :, None, :3],
            track[..., 3:4],
            wavenumber * track[..., 4:5],
            weight[..., None],
            np.ones(1),
        )
        return make_spectrum(thinned, looks, origin_m, self._middle_rad_per_m)

    def subtract(self, centers: Records) -> None:
        scratch = np.empty((2, self._signal.shape[2]), np.float32)
        for parameters, amplitude in zip(centers["parameters"].copy(), centers["amplitude"], strict=True):
            sight, range_m = look_at(self._ends_m, parameters[:3])
            for n, beyond_m in enumerate(range_m - self._geometry[:, REFERENCE]):
                geometry = self._wavenumbers[n], sight[n], beyond_m, self._across[n], self._middle_rad_per_m
                add_to_pulses(self._signal[n], *geometry, parameters, -amplitude, scratch)
        self._signal[~self._valid] = 0


@lean_kernel
def _demodulate(signal: Samples, wavenumbers: Floats, beyond_m: Floats, out: Samples) -> None:
    """Take away the phase of a point that lies `beyond_m` [pulse] past the reference."""
    for p in range(len(signal)):
        first, step = (
            wavenumbers[p, 0] * beyond_m[p] / (2 * np.pi),
            wavenumbers[p, 1] * beyond_m[p] / (2 * np.pi),
        )
        given, parts = signal[p].view(np.float32), out[p].view(np.float32)
        for n in range(signal.shape[1]):
            cos, sin = cos_sin(first + np.int32(n) * step)
            real, imag = given[2 * n], given[2 * n + 1]
            parts[2 * n], parts[2 * n + 1] = real * cos - imag * sin, real * sin + imag * cos
