"""Centers in flight: a few strong regions of a subaperture, each read straight from its range profiles."""

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.kernels.thread_pool import ThreadPool
from onboard.products.centers.criterion import POINT_PARAMETERS, Criterion, price_in_noise
from onboard.products.centers.footprints import Box, pixels_m, reach_m
from onboard.products.centers.look import Look
from onboard.products.centers.model import CENTER
from onboard.products.centers.naming import to_records
from onboard.products.centers.region import Region
from onboard.products.centers.scene import View
from onboard.products.centers.schema import CENTER_DTYPE
from onboard.scheduling.aperture import Aperture

_LINK_CELLS = np.array([1.5, 5.0])
"""Points this close, down and across, belong to one region."""
_CORE_CELLS = np.array([1.0, 1.5])
_MARGIN_CELLS = np.array([4.0, 5.0])
_LONGEST_CHAIN_CELLS = np.array([2.5, 24.0])
_RIM_CELLS = 1.5
"""Of the view, where new centers are not sought."""
_MOST_CENTERS, _MOST_WIDENINGS = 3, 3
_DYNAMIC_RANGE = 10 ** (22 / 10)
"""Below a region's strongest return. Further down lie the sidelobes of what was not fitted."""


def fit_strongest(pool: ThreadPool, aperture: Aperture, points: Records, regions: int) -> Records:
    """The centers, of `CENTER_DTYPE`, in the regions around the strongest of a subaperture's `points`.

    They are fitted in the first polarization. `subaperture` is left at 0.
    """
    if regions < 1 or not len(points):
        return np.zeros(0, CENTER_DTYPE)
    look = Look(aperture)
    places_m = np.stack([points[axis] for axis in "xyz"], axis=1).astype(float) @ look.rotation
    cells = (places_m[:, :2] - places_m[:, 2:] * look.lift[:2]) / look.cell_m
    waiting, cores, found = np.ones(len(points), bool), list[Box](), []
    while len(cores) < regions and waiting.any():
        seed = int(waiting.argmax())
        members = cells[_linked(cells, seed, waiting)]
        core = Box(members.min(axis=0), members.max(axis=0)).grown(_CORE_CELLS)
        core, records, spans = _fit_region(pool, look, core, places_m[seed, 2], points[seed])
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
    near = np.flatnonzero(waiting & (np.abs(cells - cells[seed]) <= _LONGEST_CHAIN_CELLS).all(axis=1))
    members, front = np.zeros(len(cells), bool), np.array([seed])
    while len(front):
        members[front] = True
        near = near[~members[near]]
        front = near[(np.abs(cells[near, None] - cells[front]) <= _LINK_CELLS).all(axis=2).any(axis=1)]
    return members


def _fit_region(
    pool: ThreadPool, look: Look, core: Box, z_m: float, seed: Records
) -> tuple[Box, Records, Box]:
    """The records of the centers that touch the core, and the core and their spans once it holds them all.

    Boxes are in cells, on the ground. The region is imaged at its seed's height, so in focus.
    """
    unit, noise = 10 ** (float(seed["rcs_db"]) / 20), 10 ** (-float(seed["snr_db"]) / 10) / 2
    price = max(price_in_noise(look.samples) * noise, 1 / _DYNAMIC_RANGE / POINT_PARAMETERS)
    criterion = Criterion(noise, price, (z_m - look.ambiguity_m / 2, z_m + look.ambiguity_m / 2))
    shift_m, view = z_m * look.lift[:2], core.grown(_MARGIN_CELLS)
    for widenings in range(_MOST_WIDENINGS + 1):
        whole = Box(view.low_m * look.cell_m + shift_m, view.high_m * look.cell_m + shift_m)
        spectrum = look.spotlight(pool, whole, z_m, unit)
        region = Region(
            spectrum, whole.grown(-_RIM_CELLS * look.cell_m), whole, np.zeros(0, CENTER), criterion
        )
        for count in range(1, _MOST_CENTERS + 1):
            region.grow(count)
            spans, touching = _spans(region.centers, look, core)
            wider = _widened(view, spans) if widenings < _MOST_WIDENINGS else None
            if wider or len(region.centers) < count:
                break
        if not wider:
            break
        view = wider
    region.conclude()
    records = to_records(region.centers[touching], View(look.azimuth_deg, look.elevation_deg, unit))
    low = np.vstack([core.low_m, spans.low_m - _CORE_CELLS]).min(axis=0)
    high = np.vstack([core.high_m, spans.high_m + _CORE_CELLS]).max(axis=0)
    return Box(low, high), records, spans


def _widened(view: Box, spans: Box) -> Box | None:
    """If a segment runs to the side of the view it may go on beyond, so the view follows its line."""
    cut = spans.low_m[:, 1] < view.low_m[1] + _RIM_CELLS, spans.high_m[:, 1] > view.high_m[1] - _RIM_CELLS
    sizes = (spans.high_m - spans.low_m)[cut[0] | cut[1]]
    if not len(sizes):
        return None
    down, across = sizes.max(axis=0)
    before, after = (np.array([down, (across + _RIM_CELLS) * side.any()]) for side in cut)
    return Box(view.low_m - before, view.high_m + after)


def _spans(centers: Records, look: Look, core: Box) -> tuple[Box, Bools]:
    """The boxes [center, 2] of the centers that touch the core, and which those are."""
    middles, reach = pixels_m(centers, look.lift, 0.0) / look.cell_m, reach_m(centers) / look.cell_m
    touching = ((middles + reach >= core.low_m) & (middles - reach <= core.high_m)).all(axis=1)
    return Box((middles - reach)[touching], (middles + reach)[touching]), touching
