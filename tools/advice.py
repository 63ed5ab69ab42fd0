"""What a finished run's counters and points suggest about its options."""

from collections.abc import Collection, Mapping

from onboard.arrays import Singles
from onboard.errors import InputError
from onboard.model.plan import Plan
from onboard.scheduling.counting import commonest_loss
from stream.alarms.rules import SPOILING, why_no_points

_UNDERGROUND_SHARE = 0.05
_WASTED_SHARE = 1 / 3
"""Of the pulses. Hovers at the ends of a flight, and its last partial aperture, come to less."""
_DOUBTFUL_SHARE = 0.1
_MOSTLY = 2 / 3


def run_warnings(counters: Mapping[str, int], alarms: Collection[str] = ()) -> list[str]:
    """Why a run gave nothing, or less than it could, beyond what the names of its `alarms` explain."""
    if any(name in SPOILING for name in alarms):
        return [warning for check in (pulses_warning, _baseline_warning) if (warning := check(counters))]
    checks = (
        pulses_warning,
        blank_warning,
        imbalance_warning,
        _baseline_warning,
        _side_warning,
        _ambiguity_warning,
        _dem_warning,
        _surface_warning,
    )
    return [warning for check in (*checks, why_no_points) if (warning := check(counters))]


def pulses_warning(counters: Mapping[str, int]) -> str | None:
    wasted = sum(counters.get(f"pulses_{name}", 0) for name in ("lost", "masked", "off_course", "unused"))
    total = counters.get("pulses_received", 0) + counters.get("pulses_lost", 0)
    standing = counters.get("pulses_off_course", 0)  # A short flight's record starts on the ground.
    if max(standing, wasted - standing) <= _WASTED_SHARE * total:
        return None
    cause = commonest_loss({**counters, "pulses_unpaired": 0, "pulses_blank": 0})[1]
    return f"only {max(1 - wasted / total, 0):.0%} of the pulses were used: {cause}"


def _baseline_warning(counters: Mapping[str, int]) -> str | None:
    lacking, formed = counters.get("subapertures_without_baseline", 0), counters.get("subapertures", 0)
    if lacking <= _DOUBTFUL_SHARE * formed:
        return None
    return (
        f"the antennas have no baseline in elevation in {lacking:,} of {formed:,} subapertures; for "
        "heights they must lie apart across the track and square to the line of sight"
    )


def _side_warning(counters: Mapping[str, int]) -> str | None:
    if (unknown := counters.get("points_side_unknown", 0)) <= _DOUBTFUL_SHARE * counters.get("points", 0):
        return None
    return (
        f"{unknown:,} points could lie on either side of the track, which is too straight to tell; those "
        "on the side of --site or of the origin are kept, or else both. Give a boresight with the pulses"
    )


def _ambiguity_warning(counters: Mapping[str, int]) -> str | None:
    if not (wrapping := counters.get("subapertures_wrapping", 0)):
        return None
    return (
        f"--heights spans more than the height of ambiguity in {wrapping:,} of {counters['subapertures']:,} "
        "subapertures, those nearest the track; `ifsar info` gives it from near to far"
    )


def check_dem(dem: str | None, counters: Mapping[str, int]) -> None:
    if counters.get("subapertures_off_dem") and not counters.get("subapertures_on_dem"):
        raise InputError(
            f"{dem}: it misses the site, and all that was lit; check that it is the DEM of this place"
        )


def _dem_warning(counters: Mapping[str, int]) -> str | None:
    off, on = (counters.get(f"subapertures_{where}_dem", 0) for where in ("off", "on"))
    if on >= _DOUBTFUL_SHARE * (on + off):
        return None
    return (
        f"the DEM has no height under {off:,} of {off + on:,} subapertures, which take its nearest one; "
        "check that it is the DEM of this place, or limit the work with --site"
    )


def _surface_warning(counters: Mapping[str, int]) -> str | None:
    if (cells := counters.get("surface_cells")) is None:
        return None
    if not cells:
        return (
            "there is no height map, since the antennas' images agree over no area; the ground's echo must "
            "be 3 dB above the noise. Look at `ifsar image`, and check --site, --heights and both receivers"
        )
    misfit, off = (counters[f"surface_cells_{name}"] / cells for name in ("misfit", "off_reference"))
    if misfit > _DOUBTFUL_SHARE:
        return (
            f"for {misfit:.0%} of the height map, the range shift between the antennas fits no cycle of "
            "their phase, so their delays or phases are off, and the heights too; run `ifsar calibrate`. "
            "Where --dem or --heights did not settle the cycle, sigma_m is half the height of ambiguity"
        )
    if off > _MOSTLY:
        return (
            f"{off:.0%} of the height map lies on another cycle than the one nearest z = 0 or the DEM, by "
            "the range shift between the antennas; if the ground is not that far off, run `ifsar calibrate`"
        )
    return None


def imbalance_warning(counters: Mapping[str, int]) -> str | None:
    lopsided, misfit = (counters.get(f"subapertures_{name}", 0) for name in ("imbalanced", "misfit"))
    formed = counters.get("subapertures", 0)
    if 3 * lopsided > formed:
        return (
            f"one antenna is clearly the stronger in {lopsided} of {formed} subapertures, "
            "so m3 rejects good points and the phase may be off too; add --calibrate"
        )
    if 3 * misfit > formed:
        return (
            f"most returns fit neither one scatterer nor two in {misfit} of {formed} subapertures, "
            "as when the antennas' phases differ; add --calibrate"
        )
    return None


def blank_warning(counters: Mapping[str, int]) -> str | None:
    if not (blank := counters.get("pulses_blank", 0)):
        return None
    return (
        f"{blank:,} of {counters['pulses_received']:,} pulses are exactly zero, which counts as a gap only "
        "between pulses with a signal; if they stand for missing pulses, write NaN in their place"
    )


def autofocus_note(counters: Mapping[str, int]) -> str:
    corrected = counters.get("subapertures_autofocused", 0)
    note = f"--autofocus corrected {corrected:,} of {counters.get('subapertures', 0):,} subapertures"
    return note if corrected else f"{note}: they are in focus, or have too few bright points to tell by"


def wrapping_warning(z_m: Singles, plan: Plan) -> str | None:
    """What stands taller than the top of the height of ambiguity comes back at its bottom."""
    low_m, high_m = plan.heights_m
    share = (z_m < low_m / 2).sum() / max(len(z_m), 1)
    if plan.windowed or plan.sweep.tiling or share <= _UNDERGROUND_SHARE:
        return None
    return (
        f"{share:.0%} of the points lie underground; for a scene over {high_m:.3g} m tall, "
        f"give --heights {low_m / 5:.3g} {high_m - 0.8 * low_m:.3g}"
    )
