"""One subaperture's heights: interferogram, unwrapping, cycles, geocoding."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.compression.taper import even_offsets, taper
from onboard.detection.subimage import detection_image
from onboard.geometry.beam import is_lit
from onboard.geometry.reference import heights_at
from onboard.geometry.tiles import region_m
from onboard.imaging.patch import Patch
from onboard.imaging.polar_format import PatchImage
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Schedule
from onboard.model.surface import SurfaceLook
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.subaperture import Subaperture
from onboard.terrain.cycles import Cycles, choose_cycles
from onboard.terrain.geocoding import grid_cells, place_blocks
from onboard.terrain.interferogram import form_interferogram
from onboard.terrain.unwrapping import unwrap

SURFACE_COUNTERS = (
    "surface_looks",
    "surface_looks_imaged_again",
    "surface_cells",  # summed over the looks, as are those below
    "surface_cells_misfit",  # the range shift lay between two cycles
    "surface_cells_off_reference",  # another cycle lay nearer the reference surface
)
_PROBES, _PROBING_STEPS = 32, 3
"""Blocks that are placed, and how often, to find the reference surface's cycle."""
_STRAY_SHARE = 0.02
"""Of the blocks at either end of the heights. A mast does not call for another image."""


class _Heights(NamedTuple):
    placed: Records
    cycles: Cycles


def looks_apart(schedule: Schedule) -> int:
    """Subapertures that overlap by half hold nearly all that the taper leaves to learn."""
    return max(round(schedule.aperture_deg / (2 * schedule.hop_deg)), 1)


def measure_surface(
    pool: ThreadPool,
    subaperture: Subaperture,
    aperture: Aperture,
    plan: Plan,
    patch: Patch,
    image: PatchImage,
) -> tuple[SurfaceLook | None, dict[str, int]]:
    """From the tile's image, which may be overwritten. `plan` is the subaperture's own."""
    assert plan.cell_m
    first = heights = _measure(subaperture, aperture, plan, patch, image, is_shift_trusted=True)

    def again(span_m: tuple[float, float], *, is_shift_trusted: bool) -> _Heights | None:
        imaged = detection_image(pool, aperture, plan.center_m, plan.extent_m, span_m, sum(span_m) / 2)
        return _measure(subaperture, aperture, plan, *imaged, is_shift_trusted=is_shift_trusted)

    if first and (span_m := _span_to_image_m(first.placed["z"], plan)):
        heights = again(span_m, is_shift_trusted=not first.cycles.is_misfit)
        # A shift of several cycles is measured roughly. Near the ground that it named, it must fit well.
        if first.cycles.is_off_reference and heights and heights.cycles.is_misfit:
            heights = again(plan.span_m, is_shift_trusted=False)
    if heights is None:
        return None, {}
    placed, cycles = heights
    first_cell, cells = grid_cells(
        placed, region_m(plan), plan.cell_m, (cycles.shift_cycles, cycles.shift_sigma_cycles)
    )
    is_measured = np.isfinite(cells["height_m"])
    if not is_measured.any():
        return None, {}
    (bottom, top), (left, right) = (
        np.flatnonzero(is_measured.any(axis=axis))[[0, -1]].tolist() for axis in (1, 0)
    )
    look = SurfaceLook(
        cell_m=plan.cell_m,
        first_cell=(first_cell[0] + left, first_cell[1] + bottom),
        cells=cells[bottom : top + 1, left : right + 1].copy(),
        overlap=_overlap(looks_apart(plan.sweep) * plan.sweep.hop_deg / plan.sweep.aperture_deg),
    )
    kinds = np.array([True, cycles.is_misfit, cycles.is_off_reference])
    counts = 1, heights is not first, *(kinds * is_measured.sum())
    return look, dict(zip(SURFACE_COUNTERS, map(int, counts), strict=True))


def _measure(
    subaperture: Subaperture,
    aperture: Aperture,
    plan: Plan,
    patch: Patch,
    image: PatchImage,
    *,
    is_shift_trusted: bool,
) -> _Heights | None:
    interferogram = form_interferogram(aperture, patch, image, len(plan.pairs[0]))
    if not interferogram.blocks["is_ground"].any():
        return None
    regions = unwrap(interferogram.blocks)
    if len(regions.blocks) == 0:
        return None
    ground = interferogram.blocks[interferogram.blocks["is_ground"]]

    largest = regions.blocks.argmax()
    members, to_reference = (
        np.flatnonzero(ground["region"] == largest),
        -regions.phase_rad[largest] / (2 * np.pi),
    )
    for _ in range(_PROBING_STEPS):
        tried = np.full(len(regions.blocks), np.rint(to_reference))
        probes = place_blocks(
            aperture, patch, interferogram, ground[members[:: len(members) // _PROBES + 1]], tried
        )
        if len(probes) == 0:
            return None
        below_m = (sum(plan.heights_m) / 2 if plan.windowed else 0) - _above_m(subaperture, probes)
        to_reference = tried[0] + float(np.median(below_m / probes["ambiguity_m"]))
        if np.rint(to_reference) == tried[0]:
            break
    is_given = plan.windowed or bool(plan.dem and plan.relief.is_known)
    cycles = choose_cycles(
        regions, to_reference, is_reference_given=is_given, is_shift_trusted=is_shift_trusted
    )

    placed = place_blocks(aperture, patch, interferogram, ground, cycles.whole)
    placed = placed[_is_seen(subaperture, aperture, plan, placed)]
    return _Heights(placed, cycles) if len(placed) else None


def _above_m(subaperture: Subaperture, placed: Records) -> Floats:
    return np.asarray(placed["z"] - heights_at(subaperture.reference, placed["x"], placed["y"]))


def _is_seen(subaperture: Subaperture, aperture: Aperture, plan: Plan, placed: Records) -> Bools:
    is_seen: Bools = placed["z"] < aperture.nodes[0, 1, 2]
    if subaperture.footprint:
        is_seen &= is_lit(subaperture.footprint, placed["x"], placed["y"], placed["z"])
    if plan.windowed:
        above_m = _above_m(subaperture, placed)
        is_seen &= (plan.heights_m[0] <= above_m) & (above_m <= plan.heights_m[1])
    return is_seen


def _span_to_image_m(z_m: Floats, plan: Plan) -> tuple[float, float] | None:
    """The heights to image again, if the ground leaves those that the first image made room for."""
    low_m, high_m = np.quantile(z_m, [_STRAY_SHARE, 1 - _STRAY_SHARE]).tolist()
    if plan.span_m[0] <= low_m and high_m <= plan.span_m[1]:
        return None
    # What the first image missed may lie farther off still.
    room_m = (high_m - low_m) / 2
    return low_m - room_m, high_m + room_m


@lru_cache(maxsize=8)
def _overlap(hop_apertures: float) -> float:
    """The sum of the correlations between the errors of one look and those of all."""
    offsets, reach = even_offsets(256), int(1 / hop_apertures)
    shared = taper(offsets + hop_apertures * np.arange(-reach, reach + 1)[:, None]) ** 2 @ taper(offsets) ** 2
    return round(float(shared.sum() / shared[reach]), 3)
