"""One subaperture: its pulses' profiles, geometry and weights, in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.compression.taper import PEDESTAL, taper_at
from onboard.geometry.table import BAND, CARRIER
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.simd import LANES

NODE_SPREADS = 1.5
"""Three nodes stand for the track: at the weights' centroid, and this many standard deviations either side.

They are the Gauss points of the taper. `xi` is the look angle on the scale that puts them at -1, 0 and 1.
"""
XI_SPREAD = 1 / NODE_SPREADS

_LEAST_COVERAGE = 0.48
"""A half, less some room for a stream that lacks every other pulse."""
_GAP_SPACINGS = 1.75
_EDGE_SPACINGS = 1.25
_STEADY_STEPS = 6
"""With 30% of the pulses missing at random, so many long steps come in a row once in 1,400 times."""
_JITTER_SHARES = (0.01, 0.35)
"""Of a step: its departure from the mean of its neighbors. Where two in three exceed the first, the pulses
raise sidelobes. Where one in three also exceeds the second, a long step is no sign of a missing pulse."""
_IRREGULAR_GAP_SPACINGS = 8.0
"""Pulses at random times leave such a step once in 3,000."""
_TRACK_TERMS = 4
"""The nodes lie on a cubic through the positions, which bridges gaps and averages out the track's jitter."""
_NODE_POWERS = np.vander([-1.0, 0.0, 1.0], _TRACK_TERMS, increasing=True)


class Aperture(NamedTuple):
    """Pulses come in whole SIMD vectors. One that is missing has weight 0 and another's geometry."""

    profiles: Samples
    """[channel, row, bin]; see `profiles`."""
    rows: Ints
    """[pulse]"""
    geometry: Floats
    """[channel, row, pulse]; see `geometry.table`."""
    weight: Floats
    """[channel, pulse], summing to 1, so that a point images with its own amplitude."""
    xi: Floats
    """[channel, pulse]"""
    nodes: Floats
    """[channel, 3, 6] transmit and receive positions at xi = -1, 0 and 1."""
    carrier_rad_per_m: float
    band_rad_per_m: float
    pulse_spacing_xi: float
    monostatic: bool


class Coverage(NamedTuple):
    """How much of the taper the worst channel fills."""

    share: float
    gap_steps: float
    """The taper's height, summed over the gaps. Their far sidelobes are this over (pi cells)."""
    jitter: tuple[float, float] = (0.0, 0.0)
    """The sidelobes of uneven pulses: their greatest height, and their rise for each cell."""
    band_gaps: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of missing samples: the pulses' mean `gap_share` and `gap_steps`, and how often those change.

    Their sidelobes in range spread across by at most that last, over (pi cells).
    """

    @property
    def has_gap(self) -> bool:
        return self.gap_steps > 0 or self.band_gaps[0] > 0


def build_aperture(
    profiles: Samples, rows: Ints, geometry: Floats, offset: Floats, valid: Bools, missed: Ints | None = None
) -> tuple[Aperture | None, Coverage]:
    """The subaperture, if enough of it is `valid`. It takes over the arrays.

    `offset` [channel, pulse] is the look angle, from -1/2 to 1/2 of the aperture.
    `missed` [pulse] is a running count of the pulses that are known to be lost or masked.
    """
    missed = np.zeros(len(rows), np.int64) if missed is None else missed
    weight = np.zeros(offset.shape)
    share, gap_steps, spacing, jitters = _weigh(offset, valid, missed, np.empty(len(rows), np.int64), weight)
    coverage = Coverage(share, gap_steps)
    if share < _LEAST_COVERAGE:
        return None, coverage
    if jitters:
        coverage = coverage._replace(jitter=_jitter_sidelobes(offset, weight, spacing, gap_steps / share))
    sums = np.zeros((len(weight), _TRACK_TERMS, _TRACK_TERMS + 6))
    xi_per_offset, carrier, band, monostatic = _prepare(geometry, offset, weight, sums)
    nodes = _NODE_POWERS @ np.linalg.solve(sums[..., :_TRACK_TERMS], sums[..., _TRACK_TERMS:])
    spacing_xi = spacing * xi_per_offset
    return Aperture(
        profiles, rows, geometry, weight, offset, nodes, carrier, band, spacing_xi, monostatic
    ), coverage


def _jitter_sidelobes(
    offset: Floats, weight: Floats, spacing: float, gap_steps: float
) -> tuple[float, float]:
    """`Coverage.jitter`, from the weights' own response, beyond what their ends and gaps account for."""
    pulses = min(max(round(1 / spacing), 16), offset.shape[1])
    size, cells = 2 ** int(np.log2(32 * pulses)), np.arange(pulses // 8, 6 * pulses // 5 + 1) / 2
    excess = np.zeros(len(cells))
    for offsets, weights in zip(offset, weight, strict=True):
        below, fraction = np.divmod((offsets[weights > 0] + 0.5) * size / 2, 1)
        grid = np.bincount(below.astype(int), weights[weights > 0] * (1 - fraction), size)
        grid += np.bincount(below.astype(int) + 1, weights[weights > 0] * fraction, size)
        response = np.abs(np.fft.rfft(grid)[(2 * cells).astype(int)])
        excess = np.maximum(excess, response - (PEDESTAL + gap_steps) / (np.pi * cells))
    return float(excess.max()), float((excess / cells).max())


@lean_kernel
def _weigh(
    offset: Floats, valid: Bools, missed: Ints, order: Ints, weight: Floats
) -> tuple[float, float, float, bool]:
    """A pulse counts for the angle that it spans, so an uneven pulse rate raises no sidelobes.

    Returns the first fields of `Coverage`, the usual spacing in the sparsest channel, and whether it jitters.
    """
    share, gap_steps, widest_spacing, jitters = 1.0, 0.0, 0.0, False
    first_pulse, last_pulse = -1, len(order)
    for channel in range(len(offset)):
        offsets, weights = offset[channel], weight[channel]
        pulses = order[: _sort_usable(offsets, valid[channel], order)]
        is_jittered, is_irregular = _judge_steps(offsets, missed, pulses)
        gap_spacings = _IRREGULAR_GAP_SPACINGS if is_irregular else _GAP_SPACINGS
        spacing, jitters = _usual_spacing(offsets, missed, pulses, gap_spacings), jitters or is_jittered
        if len(pulses) < LANES or not spacing > 0:
            return 0.0, 1.0, 0.0, False
        first, last, own_steps = offsets[pulses[0]], offsets[pulses[-1]], 0.0
        early, late = (
            _spacing_at(offsets, missed, pulses, 1, spacing),
            _spacing_at(offsets, missed, pulses, len(pulses) - 1, spacing),
        )
        first_step = min(offsets[pulses[1]] - first or early, _GAP_SPACINGS * early)
        last_step = min(last - offsets[pulses[-2]] or late, _GAP_SPACINGS * late)
        if is_irregular:
            first_step = last_step = gap_spacings / 2 * spacing
        # A baseline turns an antenna's azimuth a little. It lacks nothing if it has the first one's pulses.
        starts_late = first + 0.5 > _EDGE_SPACINGS * first_step and pulses[0] > first_pulse
        ends_early = 0.5 - last > _EDGE_SPACINGS * last_step and pulses[-1] < last_pulse
        if channel == 0:
            first_pulse, last_pulse = pulses[0], pulses[-1]
        if starts_late or (missed[pulses[0]] > 0):
            own_steps += taper_at((first - 0.5) / 2)
        if ends_early or missed[-1] > missed[pulses[-1]]:
            own_steps += taper_at((last + 0.5) / 2)
        for n in range(1, len(pulses)):
            step = offsets[pulses[n]] - offsets[pulses[n - 1]]
            is_known = missed[pulses[n]] != missed[pulses[n - 1]]
            is_long = is_known or step > gap_spacings * spacing
            here = _spacing_at(offsets, missed, pulses, n, spacing) if is_long else spacing
            if (
                is_known
                or step > gap_spacings * here
                or (not is_irregular and _stands_out(offsets, pulses, n))
            ):
                own_steps += taper_at(offsets[pulses[n]] - step / 2)
                step = min(step, here)
            weights[pulses[n - 1]] += step if n == 1 else step / 2
            weights[pulses[n]] += step if n == len(pulses) - 1 else step / 2
        total = 0.0
        for pulse in pulses:
            weights[pulse] *= taper_at(offsets[pulse])
            total += weights[pulse]
        for pulse in pulses:
            weights[pulse] /= total
        share = min(share, total) if own_steps else share
        gap_steps, widest_spacing = max(gap_steps, own_steps), max(widest_spacing, spacing)
    return share, gap_steps, widest_spacing, jitters


@inlined
def _judge_steps(offsets: Floats, missed: Ints, pulses: Ints) -> tuple[bool, bool]:
    """Whether most steps depart from their neighbors by each of `_JITTER_SHARES`.

    Among pulses that are only missing, many steps equal the one before.
    """
    slight = large = count = 0
    for n in range(3, len(pulses)):
        a, b, c, d = (
            offsets[pulses[n - 3]],
            offsets[pulses[n - 2]],
            offsets[pulses[n - 1]],
            offsets[pulses[n]],
        )
        if missed[pulses[n]] == missed[pulses[n - 3]] and a < b < c < d:
            departure = min(abs((c - b) - (d - c + b - a) / 2), abs(d - 2 * c + b) * 2) / ((d - a) / 3)
            slight += departure > _JITTER_SHARES[0]
            large += departure > _JITTER_SHARES[1]
            count += 1
    return 3 * slight > 2 * count, 3 * slight > 2 * count and 3 * large > count


@inlined
def _sort_usable(offsets: Floats, valid: Bools, order: Ints) -> int:
    """List the valid pulses within the aperture by angle, and count them. They are nearly sorted already."""
    count = 0
    for pulse in range(len(offsets)):
        if valid[pulse] and abs(offsets[pulse]) <= 0.5:
            place = count
            while place > 0 and offsets[order[place - 1]] > offsets[pulse]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = pulse
            count += 1
    return count


@inlined
def _stands_out(offsets: Floats, pulses: Ints, n: int) -> bool:
    """Is the step to the nth pulse a gap by both its neighbors, and by about half of all steps?

    Many gaps raise the mean step until none exceeds it by much. A rate that varies smoothly has no such step.
    """
    short = (offsets[pulses[n]] - offsets[pulses[n - 1]]) / _GAP_SPACINGS
    for other in (n - 1, n + 1):
        if 0 < other < len(pulses) and not 0 < offsets[pulses[other]] - offsets[pulses[other - 1]] < short:
            return False
    shorter = 0
    for other in range(1, len(pulses)):
        shorter += 0 < offsets[pulses[other]] - offsets[pulses[other - 1]] < short
    return shorter > 0.45 * len(pulses)


@lean_kernel
def _spacing_at(offsets: Floats, missed: Ints, pulses: Ints, n: int, usual: float) -> float:
    """The usual spacing, or more where the steps on one side of the nth are all longer: the radar sped up."""
    spacing = usual
    for first in (n - _STEADY_STEPS, n + 1):
        if first >= 1 and first + _STEADY_STEPS <= len(pulses):
            least = np.inf
            for other in range(first, first + _STEADY_STEPS):
                step = offsets[pulses[other]] - offsets[pulses[other - 1]]
                least = min(least, step / (1 + abs(missed[pulses[other]] - missed[pulses[other - 1]])))
            spacing = max(spacing, least)
    return spacing


@inlined
def _usual_spacing(offsets: Floats, missed: Ints, pulses: Ints, gap_spacings: float) -> float:
    """The mean of the steps that are not gaps, with the missed pulses put back."""
    spacing = 1.0
    for _ in range(4):
        total = count = 0.0
        for n in range(1, len(pulses)):
            step = offsets[pulses[n]] - offsets[pulses[n - 1]]
            step /= 1 + abs(missed[pulses[n]] - missed[pulses[n - 1]])
            if 0 < step <= gap_spacings * spacing:
                total, count = total + step, count + 1
        spacing = total / count
    return spacing


@lean_kernel
def _prepare(
    geometry: Floats, offset: Floats, weight: Floats, sums: Floats
) -> tuple[float, float, float, bool]:
    """Turn `offset` into xi, fill in missing pulses, and sum the normal equations of the track's fit."""
    channels, rows, pulses = geometry.shape
    centroid = square = carrier = band = 0.0
    for p in range(pulses):
        if weight[0, p] > 0:
            centroid += weight[0, p] * offset[0, p]
            square += weight[0, p] * offset[0, p] ** 2
            carrier += weight[0, p] * geometry[0, CARRIER, p]
            band += weight[0, p] * geometry[0, BAND, p]
    xi_per_offset, monostatic = 1 / (NODE_SPREADS * np.sqrt(square - centroid**2)), True

    for channel in range(channels):
        table, weights, xi = geometry[channel], weight[channel], offset[channel]
        stand_in = 0
        while weights[stand_in] == 0:
            stand_in += 1
        for p in range(pulses):
            xi[p] = (xi[p] - centroid) * xi_per_offset if weights[p] else 0.0
            for row in range(0 if weights[p] else rows):
                table[row, p] = table[row, stand_in]
            for axis in range(3):
                monostatic &= table[axis, p] == table[3 + axis, p]
        for column in range(_TRACK_TERMS + 6):
            constant = linear = quadratic = cubic = 0.0
            for p in range(pulses):
                value = weights[p] * (
                    _power(xi[p], column) if column < _TRACK_TERMS else table[column - _TRACK_TERMS, p]
                )
                constant += value
                linear += value * xi[p]
                quadratic += value * xi[p] ** 2
                cubic += value * xi[p] ** 3
            for term, total in enumerate((constant, linear, quadratic, cubic)):
                sums[channel, term, column] = total + 1e-15 * (term == column)
    return xi_per_offset, carrier, band, monostatic


@inlined
def _power(xi: float, exponent: int) -> float:
    return (xi if exponent & 1 else 1.0) * (xi * xi if exponent & 2 else 1.0)
