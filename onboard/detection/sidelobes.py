"""Decides which detections are only the lobes of stronger ones.

Distances here are in lobes (see `Lobes`), and in single precision so that eight detections are weighed at a
time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from onboard.arrays import Bools, Ints, Records, Singles
from onboard.compression.taper import PEDESTAL, SIDELOBE_DB, SPREAD
from onboard.detection.detections import RIDGE_SHARPNESS, Lobes
from onboard.kernels.jit import inlined, lean_kernel
from onboard.scheduling.aperture import XI_SPREAD

_SIDELOBE = float32(10 ** (-SIDELOBE_DB / 20))
_STEP_SIDELOBE = 2 * SPREAD
"""A step in the taper gives sidelobes of its height times this, over their distance."""
_FAR_SIDELOBE = float32(_STEP_SIDELOBE * PEDESTAL)
_MARGIN = 1.3
"""On the amplitude that a source may put elsewhere: real returns are not quite ideal points."""
_DEFOCUS_MARGIN = float32(1.3)
"""A defocused point takes the taper's shape, which is broader at the top than a Gaussian."""
_RIDGE_WIDTH = 1.3
_NEGLIGIBLE = 0.4
"""Of the threshold's amplitude. Sidelobes are followed until they fall below this."""
_MAIN_LOBE = 3.0
_FARTHEST_MOVE = 4.0
"""How far in range refocusing may have moved a detection from its pixel."""
_TINY = float32(1e-6)
_EVERYWHERE = 1e5

_DOWN, _CROSS, _DEFOCUS, _PIXEL_DOWN, _LEAKAGE = range(5)


class _Source(NamedTuple):
    down: float32
    cross: float32
    defocus: float32
    xi: float32
    width: float32
    """Of its main lobe across the image."""
    edge_gain: float32


class _Gaps(NamedTuple):
    """The fields of `Lobes` that tell of missing and uneven pulses and samples, for distances in lobes."""

    share: float32
    steps: float32
    jitter: float32
    jitter_rise: float32
    band_share: float32
    band_steps: float32
    band_changes: float32


def reject_sidelobes(
    detections: Records, sources: Bools, others: Bools, lobes: Lobes, share: float = 1.0
) -> Bools:
    """Which `sources` and `others` reach `share` of their thresholds without the lobes of stronger sources.

    The others count as weaker than all sources. This sets the `leakage` of both.
    """
    members = np.flatnonzero(sources | others)
    casting = np.flatnonzero(sources[members])
    casting = casting[(-detections["power"][members[casting]]).argsort()]
    clear = np.zeros(len(detections), np.bool_)
    unit = float(detections["threshold"].min(initial=np.inf))
    _cast(detections, members, casting, lobes, unit, share, np.zeros((5, len(members)), float32), clear)
    return clear


@lean_kernel
def _cast(
    detections: Records,
    members: Ints,
    casting: Ints,
    lobes: Lobes,
    unit: float,
    share: float,
    table: Singles,
    clear: Bools,
) -> None:
    """`members` and `table` are in order of range. `casting` indexes them, strongest first.

    Powers in `table` are in units of the lowest threshold.
    """
    for rank, index in enumerate(members):
        detection = detections[index]
        detection["leakage"] = -1.0
        table[_DOWN, rank] = detection["down_m"] / lobes.down_m
        table[_CROSS, rank] = (detection["cross_m"] + lobes.shear * detection["down_m"]) / lobes.cross_m
        table[_DEFOCUS, rank] = detection["defocus_m"] / lobes.cross_m
        table[_PIXEL_DOWN, rank] = detection["column"] * lobes.column_m / lobes.down_m
    aspect = lobes.cross_m / lobes.down_m
    fans = float32(lobes.fan * aspect), float32(lobes.fan / aspect)
    gaps = _Gaps(
        float32(lobes.gap_share),
        float32(lobes.gap_steps * _STEP_SIDELOBE),
        float32(lobes.jitter[0]),
        float32(lobes.jitter[1] / (2 * np.pi * SPREAD)),
        float32(lobes.band_gaps[0]),
        # A profile is periodic, so far sidelobes come round from the other side too.
        float32(2 * lobes.band_gaps[1] * _STEP_SIDELOBE),
        float32(lobes.band_gaps[2] * _STEP_SIDELOBE),
    )

    for rank in casting:
        detection = detections[members[rank]]
        if not _settle(detection, table[_LEAKAGE, rank] * unit, share):
            continue
        sharp = detection["sharpness"] > RIDGE_SHARPNESS
        width = 1 / np.sqrt(min(detection["sharpness"], 1.0)) if sharp else _RIDGE_WIDTH
        place = table[_DOWN, rank], table[_CROSS, rank], table[_DEFOCUS, rank]
        source = _Source(*place, float32(detection["xi"]), float32(width), float32(detection["edge_gain"]))
        amplitude = float32(_MARGIN * np.sqrt(detection["power"] / unit))

        across = (_FAR_SIDELOBE * source.edge_gain + gaps.steps) * amplitude / _NEGLIGIBLE
        if gaps.jitter * amplitude > _NEGLIGIBLE:
            across += _EVERYWHERE
        across += _MAIN_LOBE * width + 4 * abs(source.defocus)
        reach = _FARTHEST_MOVE + _MAIN_LOBE + (_FAR_SIDELOBE + gaps.band_steps) * amplitude / _NEGLIGIBLE
        reach += fans[0] * across
        first = _rank_of(table[_PIXEL_DOWN], table[_PIXEL_DOWN, rank] - reach)
        last = _rank_of(table[_PIXEL_DOWN], table[_PIXEL_DOWN, rank] + reach)
        downs, crosses, defocuses = table[_DOWN, first:], table[_CROSS, first:], table[_DEFOCUS, first:]
        leakage = table[_LEAKAGE, first:last]
        for n in range(len(leakage)):
            leakage[n] += (amplitude * _level(source, downs[n], crosses[n], defocuses[n], fans, gaps)) ** 2

    for rank, index in enumerate(members):
        clear[index] = _settle(detections[index], table[_LEAKAGE, rank] * unit, share)


@inlined
def _settle(detection: np.void, leakage: float, share: float) -> bool:
    """Record the leakage, unless the detection's turn has passed. Is it clear?"""
    if detection["leakage"] < 0:
        detection["leakage"] = leakage
    return bool(
        np.sqrt(detection["power"]) - np.sqrt(detection["leakage"]) >= np.sqrt(share * detection["threshold"])
    )


@inlined
def _rank_of(ordered: Singles, value: float) -> int:
    low, size = 0, len(ordered)
    while size > 0:
        half = size // 2
        low += size - half if ordered[np.uint64(low + half)] < value else 0
        size = half
    return low


@inlined
def _level(source: _Source, down: Any, cross: Any, defocus: Any, fans: Any, gaps: _Gaps) -> Any:
    """A bound on a source's response at a place, with the focus that `defocus` stands for."""
    down, defocus = abs(down - source.down), source.defocus - defocus
    cross = abs(cross - source.cross - defocus * source.xi)
    # Each pulse's response is turned by its look angle, so sidelobes fan out from both axes.
    down, across = max(down - fans[0] * cross, _TINY), max(cross - fans[1] * down, _TINY)
    blur = abs(defocus) * (float32(XI_SPREAD) / source.width)
    peak = np.sqrt(source.width / np.sqrt(source.width**2 + blur**2))
    main_lobe = peak * _bell(across**2 / (source.width**2 + (_DEFOCUS_MARGIN * blur) ** 2))
    falloff = float32(1) / max(across - blur - blur, _TINY)
    sidelobes = source.edge_gain * min(_SIDELOBE * source.width, _FAR_SIDELOBE * falloff)
    sidelobes += min(gaps.share, gaps.steps * falloff) + min(gaps.jitter, gaps.jitter_rise * cross)
    level, range_falloff = max(main_lobe, sidelobes), float32(1) / down
    notched = min(gaps.band_share, gaps.band_steps * range_falloff)
    whole = max(_bell(down**2), min(_SIDELOBE, _FAR_SIDELOBE * range_falloff))
    return whole * level + notched * max(level, min(float32(1), gaps.band_changes * falloff))


@inlined
def _bell(squared: Any) -> Any:
    """exp(-squared / 2) as a power, which vectorizes. It levels off far below the sidelobes."""
    return max(float32(1) - squared * float32(1 / 128), float32(0.8)) ** 64
