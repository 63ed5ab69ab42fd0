"""What a finished run's counters and points suggest about its options."""

from collections.abc import Mapping

from onboard.arrays import Singles
from onboard.model.plan import Plan

_UNDERGROUND_SHARE = 0.05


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
    """What stands taller than the interval's top comes back at its bottom."""
    low_m, high_m = plan.heights_m
    share = (z_m < low_m / 2).sum() / max(len(z_m), 1)
    if plan.windowed or share <= _UNDERGROUND_SHARE:
        return None
    return (
        f"{share:.0%} of the points lie underground; for a scene over {high_m:.3g} m tall, "
        f"give --heights {low_m / 5:.3g} {high_m - 0.8 * low_m:.3g}"
    )
