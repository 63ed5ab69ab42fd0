"""The ground that the radar lights at one moment: within the range window, and within the beam."""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.geometry.table import CARRIER, REFERENCE, REPEAT_RATE
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.points import Outline

STEEPEST_DEG = 70.0
"""Of depression. Nearer the nadir, ground range is resolved three times worse than slant range."""
_WIDEST_SINE = math.sqrt(0.5)
"""Of the angle off a beam's axis, or off broadside. Beyond it a meter of track adds little aperture."""
_LEAST_SPOTLIGHT_SINE = 0.25
"""What is lit on each side of a reference point that is itself farther off broadside than that."""
_LEAST_LEVEL_SHARE = 0.1
"""A boresight with a smaller horizontal part points at the nadir, and favors neither side."""
_ARC_CORNERS = 7


class Footprint(NamedTuple):
    position_m: tuple[float, float, float]
    along: tuple[float, float]
    """The level unit vector across which the beam is narrow: along the track, for a side-looking radar."""
    sines: tuple[float, float]
    """The least and the greatest component of a lit direction along it."""
    is_one_sided: bool
    """Whether only the ground to the right of `along` is lit."""
    ranges_m: tuple[float, float]
    unaliased_sine: float
    """Half the span of `sines` that the pulse spacing tells apart."""


@inlined
def range_window_m(reference_m: float, unambiguous_m: float) -> tuple[float, float]:
    """The ranges that a pulse holds lie around its reference, but never below zero."""
    near_m = max(reference_m - unambiguous_m / 2, 0.0)
    return near_m, near_m + unambiguous_m


def make_footprint(
    table: Floats, pulses: tuple[int, int, int], pulses_apart: int, boresight: Floats, beam_deg: float | None
) -> Footprint | None:
    """At the second of three `pulses` of a channel's geometry; the others, `pulses_apart`, give the motion.

    None if nothing tells where the radar looks: it has no boresight, and stands still.
    """
    half_beam_sine = min(math.sin(math.radians(min(beam_deg, 180) / 2)), _WIDEST_SINE) if beam_deg else 0.0
    x, y, z = boresight.tolist()
    footprint = _footprint(table, pulses, max(pulses_apart, 1), (x, y, z), half_beam_sine)
    return footprint if footprint.sines[0] < footprint.sines[1] else None


@lean_kernel
def _footprint(
    table: Floats,
    pulses: tuple[int, int, int],
    pulses_apart: int,
    boresight: tuple[float, float, float],
    half_beam_sine: float,
) -> Footprint:
    early, middle, late = pulses
    position_m = _phase_center_m(table, middle)
    start_m, end_m = _phase_center_m(table, early), _phase_center_m(table, late)
    east_m, north_m = (end_m[0] - start_m[0]) / pulses_apart, (end_m[1] - start_m[1]) / pulses_apart
    # The median, so that one wild reference lights nothing.
    a, b, c = table[REFERENCE, early], table[REFERENCE, middle], table[REFERENCE, late]
    ranges_m = range_window_m(max(min(a, b), min(max(a, b), c)), 1 / table[REPEAT_RATE, middle])
    quarter_wave_m = np.pi / table[CARRIER, middle]
    level = np.hypot(boresight[0], boresight[1])

    if level > _LEAST_LEVEL_SHARE * np.hypot(level, boresight[2]):
        along = -boresight[1] / level, boresight[0] / level
        unaliased = quarter_wave_m / max(abs(east_m * along[0] + north_m * along[1]), quarter_wave_m / 2)
        half = min(half_beam_sine or _WIDEST_SINE, unaliased)
        return Footprint(position_m, along, (-half, half), True, ranges_m, unaliased)

    step_m = np.hypot(east_m, north_m)
    if not step_m > 1e-6 * quarter_wave_m:
        return Footprint(position_m, (1.0, 0.0), (0.0, 0.0), False, ranges_m, 0.0)
    # The Doppler band lies around that of the reference range, which is zero if that range is fixed.
    unaliased = min(quarter_wave_m / step_m, 2.0)
    center = min(max((a - c) / pulses_apart / step_m, -1.0), 1.0)
    low = max(
        center - unaliased, min(-(half_beam_sine or _WIDEST_SINE), center - _LEAST_SPOTLIGHT_SINE * (a != c))
    )
    high = min(
        center + unaliased, max(half_beam_sine or _WIDEST_SINE, center + _LEAST_SPOTLIGHT_SINE * (a != c))
    )
    return Footprint(position_m, (east_m / step_m, north_m / step_m), (low, high), False, ranges_m, unaliased)


@inlined
def _phase_center_m(table: Floats, pulse: int) -> tuple[float, float, float]:
    return (
        (table[0, pulse] + table[3, pulse]) / 2,
        (table[1, pulse] + table[4, pulse]) / 2,
        (table[2, pulse] + table[5, pulse]) / 2,
    )


def is_lit(footprint: Footprint, x_m: Floats, y_m: Floats, z_m: Floats | float) -> Bools:
    """For points whose coordinates broadcast together."""
    (east, north), (low, high), (near_m, far_m) = footprint.along, footprint.sines, footprint.ranges_m
    x, y, z = (each - own for each, own in zip((x_m, y_m, z_m), footprint.position_m, strict=True))
    range_m, along_m = np.sqrt(x * x + y * y + z * z), x * east + y * north
    lit = (near_m <= range_m) & (range_m < far_m) & (low * range_m <= along_m) & (along_m <= high * range_m)
    return np.asarray(lit & (x * north - y * east > 0) if footprint.is_one_sided else lit)


def is_beside_origin(footprint: Footprint, plane_m: float) -> bool:
    """Whether the origin lies within the swath on one side of the track, as a rail's scene center does."""
    (x, y, z), (east, north) = footprint.position_m, footprint.along
    ranges_m = swath_m(footprint, plane_m)
    return bool(ranges_m and ranges_m[0] <= math.hypot(x * north - y * east, z - plane_m) < ranges_m[1])


def swath_m(footprint: Footprint, plane_m: float) -> tuple[float, float] | None:
    """The nearest and the farthest slant range at which a level plane is lit, if it is."""
    (near_m, far_m), altitude_m = footprint.ranges_m, abs(footprint.position_m[2] - plane_m)
    near_m = max(near_m, altitude_m / math.sin(math.radians(STEEPEST_DEG)))
    return (near_m, far_m) if near_m < far_m else None


def outlines_m(footprint: Footprint, plane_m: float) -> tuple[Outline, ...]:
    """What is lit on a level plane: a polygon for each side."""
    if (ranges_m := swath_m(footprint, plane_m)) is None:
        return ()
    (x, y, z), (east, north) = footprint.position_m, footprint.along
    sines = np.linspace(*footprint.sines, _ARC_CORNERS)
    range_m = np.repeat(ranges_m, _ARC_CORNERS)
    ground_m = np.sqrt(np.maximum(range_m**2 - (z - plane_m) ** 2, 0))
    along_m = np.clip(range_m * np.concatenate([sines, sines[::-1]]), -ground_m, ground_m)
    across_m = np.sqrt(ground_m**2 - along_m**2)

    def outline(right_m: Floats) -> Outline:
        x_m, y_m = x + along_m * east + right_m * north, y + along_m * north - right_m * east
        return tuple(
            (*corner, plane_m) for corner in zip(x_m.round(2).tolist(), y_m.round(2).tolist(), strict=True)
        )

    return (outline(across_m),) if footprint.is_one_sided else (outline(across_m), outline(-across_m))
