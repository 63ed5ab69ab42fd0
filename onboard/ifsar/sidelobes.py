"""Decides which spots are only the lobes of stronger ones."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.ifsar.spots import RIDGE_SHARPNESS, Lobes
from onboard.imaging.aperture import XI_SPREAD
from onboard.imaging.taper import PEDESTAL, SIDELOBE_DB, SPREAD
from onboard.kernels.jit import inlined, lean_kernel

_SIDELOBE = 10 ** (-SIDELOBE_DB / 20)
_LOBES_PER_CELL = 2 * np.pi * SPREAD
_MARGIN = 1.3
"""On the amplitude that a source may put elsewhere: real returns are not quite ideal points."""
_SMEAR_MARGIN = 1.3
"""A smeared point takes the taper's shape, which is broader at the top than a Gaussian."""
_RIDGE_WIDTH = 1.3
_NEGLIGIBLE = 0.25
"""Of the threshold's amplitude. Sidelobes are followed until they fall below this."""


def stand_clear(spots: Records, sources: Bools, lobes: Lobes, threshold: float) -> Bools:
    """Which spots would still pass `threshold` without what the stronger `sources` may put there.

    Spots that are not sources count as weaker than all sources. This sets each spot's `leakage`.
    """
    candidates = np.flatnonzero(sources)
    by_power = candidates[np.argsort(-spots["power"][candidates])]
    by_range = np.argsort(spots["down_m"])
    clear, leakage = np.empty(len(spots), np.bool_), np.zeros(len(spots))
    places = np.array([spots[name][by_range] for name in ("down_m", "cross_m", "smear_m")])
    ranks = np.empty_like(by_range)
    ranks[by_range] = np.arange(len(spots))
    _cast(spots, by_power, ranks, places, lobes, np.sqrt(threshold), leakage, clear)
    return clear


@lean_kernel
def _cast(
    spots: Records,
    by_power: Ints,
    ranks: Ints,
    places: Floats,
    lobes: Lobes,
    least_amplitude: float,
    leakage: Floats,
    clear: Bools,
) -> None:
    """`places` and `leakage` are in order of range, where spot n is number `ranks[n]`."""
    for spot in spots:
        spot["leakage"] = -1.0
    for index in by_power:
        source, rank = spots[index], ranks[index]
        source["leakage"] = leakage[rank]
        amplitude = np.sqrt(source["power"])
        if amplitude - np.sqrt(leakage[rank]) < least_amplitude:
            continue
        sharp = source["sharpness"] > RIDGE_SHARPNESS
        width = 1 / np.sqrt(min(source["sharpness"], 1.0)) if sharp else _RIDGE_WIDTH
        cells = _MARGIN * amplitude / (_NEGLIGIBLE * least_amplitude * np.pi)
        down_reach_m = (3 + cells * PEDESTAL) * _LOBES_PER_CELL * lobes.down_m
        cross_cells = 3 * width + cells * (PEDESTAL * source["edge_gain"] + lobes.gap_steps)
        cross_reach_m = cross_cells * _LOBES_PER_CELL * lobes.cross_m + 2 * abs(source["smear_m"])
        for direction in (-1, 1):
            other = rank + direction
            while 0 <= other < len(leakage):
                down_m = abs(places[0, other] - source["down_m"])
                if down_m > down_reach_m + lobes.fan * cross_reach_m:
                    break
                smear_m = source["smear_m"] - places[2, other]
                cross_m = abs(places[1, other] - source["cross_m"] - smear_m * source["xi"])
                if cross_m < cross_reach_m + lobes.fan * down_m:
                    level = _level(down_m, cross_m, smear_m, width, source["edge_gain"], lobes)
                    leakage[other] += (_MARGIN * amplitude * level) ** 2
                other += direction
    for index, spot in enumerate(spots):
        if spot["leakage"] < 0:
            spot["leakage"] = leakage[ranks[index]]
        clear[index] = np.sqrt(spot["power"]) - np.sqrt(spot["leakage"]) >= least_amplitude


@inlined
def _level(
    down_m: float, cross_m: float, smear_m: float, width: float, edge_gain: float, lobes: Lobes
) -> float:
    """A bound on a point's response at an offset, where the focus differs from its own by `smear_m`."""
    # Each pulse's response is turned by its look angle, so sidelobes fan out from both axes.
    down = max(down_m - lobes.fan * cross_m, 0.0) / lobes.down_m
    across = max(cross_m - lobes.fan * down_m, 0.0) / lobes.cross_m
    blur = abs(smear_m) * XI_SPREAD / (lobes.cross_m * width)
    blurred = np.sqrt(width**2 + (_SMEAR_MARGIN * blur) ** 2)
    peak = np.sqrt(width / np.sqrt(width**2 + blur**2))

    in_range = min(_SIDELOBE, PEDESTAL * _LOBES_PER_CELL / (np.pi * (down + 1e-9)))
    cells = max(across - 2 * blur, 1e-9) / _LOBES_PER_CELL
    in_cross = edge_gain * min(_SIDELOBE * width, PEDESTAL / (np.pi * cells))
    in_cross += min(lobes.gap_share, lobes.gap_steps / (np.pi * cells))
    if down < 3:
        in_range = max(in_range, np.exp(-0.5 * down**2))
    if across < 3 * blurred:
        in_cross = max(in_cross, peak * np.exp(-0.5 * (across / blurred) ** 2))
    return float(in_range * in_cross)
