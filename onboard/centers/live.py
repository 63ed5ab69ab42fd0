"""Centers in flight: a few strong regions of a subaperture, each read straight from its range profiles."""

import math

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.centers.guesses import Box
from onboard.centers.model import CENTER
from onboard.centers.naming import to_records
from onboard.centers.pulses import at_nodes
from onboard.centers.region import POINT_PARAMETERS, Criterion, Region, pixels_m, reach_m
from onboard.centers.scene import View
from onboard.centers.schema import CENTER_DTYPE
from onboard.centers.search import price_in_noise
from onboard.centers.spectrum import (
    Looks,
    Spectrum,
    look_at,
    make_spectrum,
    nodes_needed,
    thinning,
    turn,
    without_gaps,
)
from onboard.imaging.aperture import NODE_SPREADS, Aperture
from onboard.imaging.matched import match_pulses
from onboard.imaging.taper import SPREAD, even_offsets, taper
from onboard.kernels.crew import Crew
from onboard.screening import BAND, CARRIER, REPEAT_RATE

_LINK_CELLS = np.array([1.5, 5.0])
"""Points this close, down and across, belong to one region."""
_CORE_CELLS = np.array([1.0, 1.5])
_MARGIN_CELLS = np.array([4.0, 5.0])
_LARGEST_CORE_CELLS = np.array([16.0, 128.0])
_RIM_CELLS = 1.5
"""Of the view, where new centers are not sought."""
_MOST_CENTERS, _MOST_WIDENINGS = 5, 3
_DYNAMIC_RANGE = 10 ** (22 / 10)
"""Below a region's strongest return. Further down lie the sidelobes of what was not fitted."""
_XI_PER_OFFSET = 1 / (NODE_SPREADS * SPREAD)


def fit_strongest(crew: Crew, aperture: Aperture, points: Records, regions: int) -> Records:
    """The centers, of `CENTER_DTYPE`, in the regions around the strongest of a subaperture's `points`.

    They are fitted in the first polarization. `subaperture` is left at 0.
    """
    if regions < 1 or not len(points):
        return np.zeros(0, CENTER_DTYPE)
    look = _Look(aperture)
    places_m = np.stack([points[axis] for axis in "xyz"], axis=1).astype(float) @ look.rotation
    cells = (places_m[:, :2] - places_m[:, 2:] * look.lift[:2]) / look.cell_m
    waiting, cores, found = np.ones(len(points), bool), list[Box](), []
    while len(cores) < regions and waiting.any():
        seed = int(waiting.argmax())
        members = cells[_linked(cells, seed, waiting)]
        core = Box(members.min(axis=0), members.max(axis=0)).grown(_CORE_CELLS)
        core, records, spans = _fit_region(crew, look, core, places_m[seed, 2], points[seed])
        new = np.ones(len(records), bool)
        for earlier in cores:
            new &= ~earlier.holds((spans.low_m + spans.high_m) / 2)
        waiting &= ~core.holds(cells)
        cores.append(core)
        found.append(records[new])
    records = np.concatenate(found)
    return np.asarray(records[np.argsort(-records["amplitude"], kind="stable")])


def _linked(cells: Floats, seed: int, waiting: Bools) -> Bools:
    """The waiting points that a chain of close ones joins to the seed, as those of a ridge are."""
    near = np.flatnonzero(waiting & (np.abs(cells - cells[seed]) <= _LARGEST_CORE_CELLS / 2).all(axis=1))
    members, front = np.zeros(len(cells), bool), np.array([seed])
    while len(front):
        members[front] = True
        near = near[~members[near]]
        front = near[(np.abs(cells[near, None] - cells[front]) <= _LINK_CELLS).all(axis=2).any(axis=1)]
    return members


def _fit_region(crew: Crew, look: "_Look", core: Box, z_m: float, seed: Records) -> tuple[Box, Records, Box]:
    """The records of the centers that touch the core, and the core and their spans once it holds them all.

    Boxes are in cells, on the ground. The region is imaged at its seed's height, so in focus.
    """
    unit, noise = 10 ** (float(seed["rcs_db"]) / 20), 10 ** (-float(seed["snr_db"]) / 10) / 2
    price = max(price_in_noise(look.samples) * noise, 1 / _DYNAMIC_RANGE / POINT_PARAMETERS)
    criterion = Criterion(noise, price, (z_m - look.interval_m / 2, z_m + look.interval_m / 2))
    shift_m, view = z_m * look.lift[:2], core.grown(_MARGIN_CELLS)
    for _ in range(_MOST_WIDENINGS + 1):
        whole = Box(view.low_m * look.cell_m + shift_m, view.high_m * look.cell_m + shift_m)
        spectrum = look.spotlight(crew, whole, z_m, unit)
        region = Region(
            spectrum, whole.grown(-_RIM_CELLS * look.cell_m), whole, np.zeros(0, CENTER), criterion
        )
        region.grow(_MOST_CENTERS)
        if len(region.centers) > 1:
            region.revise(_MOST_CENTERS)
        spans, touching = _spans(region.centers, look, core)
        low, high = spans.low_m.min(axis=0, initial=np.inf), spans.high_m.max(axis=0, initial=-np.inf)
        # A segment that runs to the edge of the view may go on beyond it.
        cut = np.array([low[1] < view.low_m[1] + _RIM_CELLS, high[1] > view.high_m[1] - _RIM_CELLS])
        before, after = cut * (view.high_m[1] - view.low_m[1])
        if not cut.any() or view.high_m[1] - view.low_m[1] > _LARGEST_CORE_CELLS[1]:
            break
        slope = np.array([look.half_rad * look.cell_m[1] / look.cell_m[0], 1.0])
        view = Box(
            view.low_m - slope * (before + after, before), view.high_m + slope * (before + after, after)
        )
    region.conclude()
    records = to_records(region.centers[touching], View(look.azimuth_deg, look.elevation_deg, unit))
    return (
        Box(np.minimum(core.low_m, low - _CORE_CELLS), np.maximum(core.high_m, high + _CORE_CELLS)),
        records,
        spans,
    )


def _spans(centers: Records, look: "_Look", core: Box) -> tuple[Box, Bools]:
    """The boxes [center, 2] of the centers that touch the core, and which those are."""
    middles, reach = pixels_m(centers, look.lift, 0.0) / look.cell_m, reach_m(centers) / look.cell_m
    touching = ((middles + reach >= core.low_m) & (middles - reach <= core.high_m)).all(axis=1)
    return Box((middles - reach)[touching], (middles + reach)[touching]), touching


class _Look:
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
        self.interval_m = 2 * np.pi / abs(aperture.carrier_rad_per_m * (other - middle) @ self.lift)
        across_rad_per_m = aperture.carrier_rad_per_m * abs(late[1] - early[1]) / 2 * _XI_PER_OFFSET
        self.cell_m = 2 * np.pi / np.array([aperture.band_rad_per_m * middle[0], across_rad_per_m])
        self.half_rad = across_rad_per_m / (2 * aperture.carrier_rad_per_m * middle[0])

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

    def spotlight(self, crew: Crew, box: Box, z_m: float, unit: float) -> Spectrum:
        """A short run of each pulse's profile, turned back into frequencies. It keeps the taper as weight."""
        aperture, origin_m = self._aperture, np.append((box.low_m + box.high_m) / 2, z_m)
        # What the box spans in slant range and in cross-range, from the ends of the aperture.
        size_m, top_rad_per_m = (
            box.high_m - box.low_m,
            aperture.carrier_rad_per_m + aperture.band_rad_per_m / 2,
        )
        down_m, cross_m = (size_m + self.half_rad * size_m[::-1]).tolist()
        frequencies = min(math.ceil(down_m / self.cell_m[0]) | 1, self._band_samples)
        cross_cells = cross_m / self.cell_m[1] * top_rad_per_m / aperture.carrier_rad_per_m
        sums, weight, track = self._thinned(nodes_needed(cross_cells / 2))

        ends_m = track[..., :6].reshape(2, -1, 2, 3)
        sight, range_m = look_at(ends_m, origin_m)
        direction = sight[0, len(sight[0]) // 2]
        along_m = (np.arange(frequencies) - frequencies // 2) * 2 * np.pi / aperture.band_rad_per_m
        probes_m = origin_m - along_m[:, None] * direction
        shares = match_pulses(crew, aperture, probes_m @ self.rotation.T)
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
