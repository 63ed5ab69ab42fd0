"""Decides which spots are only the lobes of stronger ones."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.ifsar.spots import RIDGE_SHARPNESS, Lobes
from onboard.imaging.aperture import XI_SPREAD
from onboard.imaging.taper import PEDESTAL, SIDELOBE_DB, SPREAD
from onboard.kernels.jit import inlined, lean_kernel

_SIDELOBE = 10 ** (-SIDELOBE_DB / 20)
_LOBES_PER_CELL = 2 * np.pi * SPREAD
_FAR_SIDELOBE = _LOBES_PER_CELL / np.pi
"""A step in the taper gives sidelobes of its height times this, over their distance in lobes."""
_MAIN_LOBES = 3.0
_MARGIN = 1.3
"""On the amplitude that a source may put elsewhere: real returns are not quite ideal points."""
_SMEAR_MARGIN = 1.3
"""A smeared point takes the taper's shape, which is broader at the top than a Gaussian."""
_SMEAR_REACH = _MAIN_LOBES * _SMEAR_MARGIN * XI_SPREAD
_RIDGE_WIDTH = 1.3
_NEGLIGIBLE = 0.4
"""Of the threshold's amplitude. Sidelobes are followed until they fall below this."""


def stand_clear(spots: Records, sources: Bools, others: Bools, lobes: Lobes, threshold: float) -> Bools:
    """Which `sources` and `others` would pass `threshold` without what stronger sources may put there.

    The others count as weaker than all sources. This sets the `leakage` of both.
    """
    members = np.flatnonzero(sources | others)
    members = members[spots["down_m"][members].argsort()]
    places = np.array([spots[name][members] for name in ("down_m", "cross_m", "smear_m")])
    casting = np.flatnonzero(sources[members])
    casting = casting[(-spots["power"][members[casting]]).argsort()]
    leakage, clear = np.zeros(len(members)), np.zeros(len(spots), np.bool_)
    _cast(spots, members, casting, places, lobes, np.sqrt(threshold), leakage, np.empty_like(members), clear)
    return clear


@lean_kernel
def _cast(
    spots: Records,
    members: Ints,
    casting: Ints,
    places: Floats,
    lobes: Lobes,
    least_amplitude: float,
    leakage: Floats,
    nearby: Ints,
    clear: Bools,
) -> None:
    """`members`, `places` and `leakage` are in order of range. `casting` indexes them, strongest first."""
    downs_m, crosses_m, smears_m = places[0], places[1], places[2]
    for index in members:
        spots[index]["leakage"] = -1.0
    for rank in casting:
        source = spots[members[rank]]
        source["leakage"] = leakage[rank]
        amplitude, xi, edge_gain = _MARGIN * np.sqrt(source["power"]), source["xi"], source["edge_gain"]
        if np.sqrt(source["power"]) - np.sqrt(leakage[rank]) < least_amplitude:
            continue
        sharp = source["sharpness"] > RIDGE_SHARPNESS
        width = 1 / np.sqrt(min(source["sharpness"], 1.0)) if sharp else _RIDGE_WIDTH

        # Lobes that matter lie where the product of the two distances, beyond the main lobe, is small.
        excess = amplitude / (_NEGLIGIBLE * least_amplitude)
        down_reach = excess * _FAR_SIDELOBE * PEDESTAL
        cross_reach = excess * _FAR_SIDELOBE * (PEDESTAL * edge_gain + lobes.gap_steps)
        area = down_reach * cross_reach / excess
        cross_reach_m = (_MAIN_LOBES * width + cross_reach) * lobes.cross_m + 4 * abs(source["smear_m"])
        reach_m = (_MAIN_LOBES + down_reach) * lobes.down_m + lobes.fan * cross_reach_m
        first, last, count = (
            _rank_of(downs_m, downs_m[rank] - reach_m),
            _rank_of(downs_m, downs_m[rank] + reach_m),
            0,
        )
        own_down_m, own_cross_m, own_smear_m = downs_m[rank], crosses_m[rank], smears_m[rank]
        for other in range(np.uint64(first), np.uint64(last)):
            down_m, smear_m = abs(downs_m[other] - own_down_m), own_smear_m - smears_m[other]
            cross_m = abs(crosses_m[other] - own_cross_m - smear_m * xi)
            down = (down_m - lobes.fan * cross_m) / lobes.down_m - _MAIN_LOBES
            across = (
                cross_m - lobes.fan * down_m - _SMEAR_REACH * abs(smear_m)
            ) / lobes.cross_m - _MAIN_LOBES * width
            nearby[count] = other
            count += (down < down_reach) & (across < cross_reach) & (max(down, 0.0) * across < area)
        for other in nearby[:count]:
            down_m, smear_m = abs(downs_m[other] - own_down_m), own_smear_m - smears_m[other]
            cross_m = abs(crosses_m[other] - own_cross_m - smear_m * xi)
            leakage[other] += (amplitude * _level(down_m, cross_m, smear_m, width, edge_gain, lobes)) ** 2
    for rank, index in enumerate(members):
        spot = spots[index]
        if spot["leakage"] < 0:
            spot["leakage"] = leakage[rank]
        clear[index] = np.sqrt(spot["power"]) - np.sqrt(spot["leakage"]) >= least_amplitude


@inlined
def _rank_of(ordered: Floats, value: float) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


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

    in_range = min(_SIDELOBE, PEDESTAL * _FAR_SIDELOBE / (down + 1e-9))
    falloff = _FAR_SIDELOBE / max(across - 2 * blur, 1e-9)
    in_cross = edge_gain * min(_SIDELOBE * width, PEDESTAL * falloff) + min(
        lobes.gap_share, lobes.gap_steps * falloff
    )
    if down < _MAIN_LOBES:
        in_range = max(in_range, np.exp(-0.5 * down**2))
    if across < _MAIN_LOBES * blurred:
        in_cross = max(in_cross, peak * np.exp(-0.5 * (across / blurred) ** 2))
    return float(in_range * in_cross)
