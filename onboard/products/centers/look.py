"""A region's spectrum in flight, read from a subaperture's range profiles."""

import math

import numpy as np

from onboard.arrays import Floats
from onboard.compression.taper import SPREAD, even_offsets, taper
from onboard.geometry.table import BAND, CARRIER, REPEAT_RATE
from onboard.imaging.backprojection import match_pulses
from onboard.kernels.thread_pool import ThreadPool
from onboard.products.centers.footprints import Box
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
from onboard.scheduling.aperture import NODE_SPREADS, Aperture

_XI_PER_OFFSET = 1 / (NODE_SPREADS * SPREAD)


class Look:
    """The first two channels of an aperture, in its look frame."""

    def __init__(self, aperture: Aperture) -> None:
        pair = {
            name: getattr(aperture, name)[:2] for name in ("profiles", "geometry", "weight", "xi", "nodes")
        }
        self._aperture = aperture = aperture._replace(**pair)
        sights = look_at(aperture.nodes.reshape(2, 3, 2, 3), np.zeros(3))[0]
        self.azimuth_deg = math.degrees(math.atan2(sights[0, 1, 1], sights[0, 1, 0]))
        self.rotation = turn(self.azimuth_deg)
        (early, middle, late), other = sights[0] @ self.rotation, sights[1, 1] @ self.rotation
        self.elevation_deg = math.degrees(math.atan2(middle[2], middle[0]))
        normal = np.cross(middle, late - early)
        self.lift = normal / normal[2]
        self.ambiguity_m = 2 * np.pi / abs(aperture.carrier_rad_per_m * (other - middle) @ self.lift)
        across_rad_per_m = aperture.carrier_rad_per_m * abs(late[1] - early[1]) / 2 * _XI_PER_OFFSET
        self.cell_m = 2 * np.pi / np.array([aperture.band_rad_per_m * middle[0], across_rad_per_m])
        self._half_rad = across_rad_per_m / (2 * aperture.carrier_rad_per_m * middle[0])

        self._valid = aperture.weight > 0
        self._band_samples = round(
            aperture.band_rad_per_m / (2 * np.pi * aperture.geometry[0, REPEAT_RATE, 0])
        )
        self.samples = int(np.count_nonzero(self._valid)) * self._band_samples
        xi = aperture.xi[self._valid]
        self._offsets = (aperture.xi - (xi.max() + xi.min()) / 2) / (np.ptp(xi) + aperture.pulse_spacing_xi)
        ends_m = aperture.geometry[:, :6].mT.reshape(2, -1, 2, 3) @ self.rotation
        bands = aperture.geometry[:, [CARRIER, BAND]].mT
        tapers = aperture.weight[..., None] * np.count_nonzero(self._valid[0])
        self._track = np.concatenate([ends_m.reshape(2, -1, 6), bands, tapers], axis=2)
        self._nodes: dict[int, tuple[Floats, Floats, Floats]] = {}

    def spotlight(self, pool: ThreadPool, box: Box, z_m: float, unit: float) -> Spectrum:
        """A short run of each pulse's profile, turned back into frequencies. It keeps the taper as weight."""
        aperture, origin_m = self._aperture, np.append((box.low_m + box.high_m) / 2, z_m)
        # What the box spans in slant range and in cross-range, from the ends of the aperture.
        size_m, top_rad_per_m = (
            box.high_m - box.low_m,
            aperture.carrier_rad_per_m + aperture.band_rad_per_m / 2,
        )
        down_m, cross_m = (size_m + self._half_rad * size_m[::-1]).tolist()
        frequencies = min(math.ceil(down_m / self.cell_m[0]) | 1, self._band_samples)
        cross_cells = cross_m / self.cell_m[1] * top_rad_per_m / aperture.carrier_rad_per_m
        sums, weight, track = self._thinned(nodes_needed(cross_cells / 2))

        ends_m = track[..., :6].reshape(2, -1, 2, 3)
        sight, range_m = look_at(ends_m, origin_m)
        direction = sight[0, len(sight[0]) // 2]
        along_m = (np.arange(frequencies) - frequencies // 2) * 2 * np.pi / aperture.band_rad_per_m
        probes_m = origin_m - along_m[:, None] * direction
        shares = match_pulses(pool, aperture, probes_m @ self.rotation.T)
        profiles = sums @ shares.transpose(1, 2, 0) / np.where(weight > 0, weight * unit, 1)[..., None]

        cosine = (sight @ direction)[..., None]
        carrier, band = track[..., 6:7], track[..., 7:8]
        offsets = even_offsets(frequencies)
        middle = (
            carrier - band * (self._band_samples // 2 - (self._band_samples - 1) / 2) / self._band_samples
        )
        wavenumber = middle + band * offsets
        phases = ((wavenumber * cosine)[..., None] * along_m).astype(np.float32)
        transform = np.empty(phases.shape, np.complex64)
        transform.real, transform.imag = np.cos(phases), -np.sin(phases)
        window, spacing = taper(offsets), cosine * band / aperture.band_rad_per_m
        values = (transform @ profiles[..., None])[..., 0] * spacing / window
        looks = Looks(
            wavenumber,
            sight[:, :, None],
            1 / range_m[..., None],
            wavenumber * look_at(ends_m, np.zeros(3))[0][..., 1:2],
            weight[..., None] * window,
            track[..., 8:] * window,
        )
        return make_spectrum(values, looks, origin_m, float(middle.mean()))

    def _thinned(self, nodes: int) -> tuple[Floats, Floats, Floats]:
        """The sums over pulses [antenna, node, pulse], the nodes' weights, and the track there."""
        nodes = min(nodes, int(np.count_nonzero(self._valid, axis=1).min()))
        if nodes not in self._nodes:
            sums = thinning(self._offsets, nodes)
            weight = (sums @ self._aperture.weight[..., None])[..., 0]
            weight = without_gaps(weight, taper(even_offsets(nodes)) / nodes)
            self._nodes[nodes] = sums, weight, at_nodes(self._track, self._offsets, self._valid, nodes)
        return self._nodes[nodes]
