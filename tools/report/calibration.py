"""What a flight's calibration learned, as lines of text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.calibration.channels import NS_PER_M
from onboard.calibration.flight.corrections import (
    CLOCK,
    DELAY,
    GAIN,
    LAG,
    MOUNT,
    PHASE,
    RECEIVERS,
    SHIFT,
    Platform,
)
from onboard.calibration.flight.findings import Findings, Reflectors, Uncertainty

_DEG_PER_RAD = 180 / np.pi
_UNTOLD_SHARE = 0.3
"""Of its prior's standard deviation. With more left, a value was not measured."""
_ALIKE = 0.9
"""The correlation of two values that stand in for each other."""
_LOOSE_ROLL_RAD = np.radians(0.05)
"""This moves a point by 9 cm at 100 m."""


class _Quantity(NamedTuple):
    parameter: int
    name: str
    unit: str
    scale: float
    remedy: str
    """What would tell it."""


def describe_calibration(findings: Findings, platform: Platform, names: Sequence[str]) -> list[str]:
    """`names` are the surveyed reflectors'."""
    quantities = _quantities(platform, is_surveyed=bool(findings.reflectors.is_found.any()))
    lines = [_verdict(findings), "", *_evidence(findings), "", *_estimates(findings, quantities)]
    if findings.is_adjusted and findings.uncertainty:
        lines += ["", *_track(findings, findings.uncertainty)]
    if findings.reflectors.is_found.any():
        lines += ["", *_misses(findings.reflectors, names, findings.is_adjusted)]
    if limits := list(_limits(findings, platform, quantities)):
        lines += ["", "What this flight cannot tell:", *(f"- {each}" for each in limits)]
    return lines


def left_out(reflectors: Reflectors, names: Sequence[str]) -> Iterator[str]:
    for name, is_found, nearest_m in zip(names, reflectors.is_found, reflectors.nearest_m, strict=True):
        if not is_found:
            nearest = (
                f"the nearest scatterer is {nearest_m:.2f} m away"
                if nearest_m < np.inf
                else "no scatterer is"
            )
            yield f"the reflector of {name} is left out: {nearest}, so it is mistyped or was not seen"


def _quantities(platform: Platform, *, is_surveyed: bool) -> list[_Quantity]:
    turns, reflectors = "fly turns, or speed up and slow down", "survey reflectors at near and far range"
    quantities = [
        _Quantity(CLOCK, "clock offset", "ms", 1e3, turns),
        _Quantity(DELAY, "common delay", "ns", NS_PER_M, reflectors),
    ]
    passes = "fly past bright points on both sides and at two heights"
    remedies = {
        "roll": f"{passes}; the reflectors already hold this map"
        if is_surveyed
        else f"{reflectors}, or {passes}",
        "pitch": "it hardly moves these antennas, or needs bright points that are seen across the beam",
        "heading": "it hardly moves these antennas, or needs bright points that are seen across the beam",
    }
    for n, (axis, remedy) in enumerate(remedies.items() if platform.arms_m.any() else ()):
        quantities.append(_Quantity(MOUNT.start + n, f"mount {axis}", "deg", _DEG_PER_RAD, remedy))
    kinds = (GAIN, "gain", "dB", 1.0), (PHASE, "phase", "deg", _DEG_PER_RAD), (LAG, "delay", "ns", NS_PER_M)
    for channel in platform.compared.tolist():
        for kind, name, unit, scale in kinds:
            parameter = RECEIVERS + kind * len(platform.references) + channel
            quantities.append(_Quantity(parameter, f"channel {channel + 1} {name}", unit, scale, reflectors))
    return quantities


def _verdict(findings: Findings) -> str:
    if findings.is_adjusted:
        return "The calibration gains, and is applied."
    if not findings.is_settled:
        cause = "The adjustment does not settle from round to round"
    elif findings.check and findings.check.gains:
        cause = "The adjustment fits the sightings better, but does not keep the images as sharp"
    elif findings.check:
        cause = "The adjustment does not gain on echoes that it was not fitted to"
    else:
        cause = "No scatterer or ground could be followed from look to look"
    if findings.corrections.values.any():
        return f"{cause}, so only the coarse search's values are applied."
    return f"{cause}, so the original is kept."


def _evidence(findings: Findings) -> Iterator[str]:
    if all(findings.sharpness):
        yield "Sharpness: {:.2f} dB before, {:.2f} dB after.".format(*10 * np.log10(findings.sharpness))
    if check := findings.check:
        yield (
            f"Fitted to {findings.sightings:,} sightings of {findings.scatterers:,} scatterers and "
            f"{findings.facets:,} facets of ground."
        )
        yield f"Misfit of those left out in turn: {check.before:.3g} sigma before, {check.after:.3g} after."
    if findings.is_adjusted and findings.uncertainty:
        yield f"Scatterers and ground are placed to about {_length(findings.uncertainty.place_m)} rms."


def _estimates(findings: Findings, quantities: Sequence[_Quantity]) -> Iterator[str]:
    yield f"{'Correction':<20}{'value':>11}{'sigma':>11}"
    for parameter, name, unit, scale, _ in quantities:
        value, sigma = findings.corrections.values[parameter] * scale, "-"
        value = (value + 180) % 360 - 180 if unit == "deg" else value
        if findings.uncertainty:
            sigma = f"{scale * np.sqrt(findings.uncertainty.covariance[parameter, parameter]):.2g}"
        yield f"{name:<20}{f'{value:.4f}' if value else 'unchanged':>11}{sigma:>11} {unit}"


def _track(findings: Findings, uncertainty: Uncertainty) -> Iterator[str]:
    corrections = findings.corrections
    drift = corrections.drift(uncertainty.time_s)
    sizes, sigmas = (
        np.sqrt((each**2).reshape(-1, 2, 3).mean(axis=(0, 2))) for each in (drift, uncertainty.drift_sigmas)
    )
    yield f"Track: moved by {_length(sizes[0])} rms on each axis, with a sigma of {_length(sigmas[0])}."
    if uncertainty.prior_sigmas[MOUNT].any():
        size_deg, sigma_deg = np.degrees([sizes[1], sigmas[1]])
        yield f"Attitude: turned by {size_deg:.2g} deg rms, with a sigma of {sigma_deg:.2g} deg."
    if corrections.values[SHIFT].any():
        yield (
            f"Shift to the survey, east, north and up: {_three(corrections.values[SHIFT])} m, "
            f"with sigmas of {_three(np.sqrt(np.diag(uncertainty.covariance)[SHIFT]))} m."
        )


def _misses(reflectors: Reflectors, names: Sequence[str], is_adjusted: bool) -> Iterator[str]:
    """An adjustment that is not applied leaves the misses as they were before it."""
    titles = (
        ("before", "after", "east", "north", "up", "unfitted")
        if is_adjusted
        else ("miss", "east", "north", "up")
    )
    width = max(len("Reflector, mm"), *map(len, names))
    yield "Reflector, mm".ljust(width) + "".join(f"{title:>10}" for title in titles)
    for n in np.flatnonzero(reflectors.is_found).tolist():
        before_m, after_m, unfitted_m = (np.linalg.norm(each[n]) for each in reflectors[1:4])
        rest_m = (after_m, *reflectors.after_m[n], unfitted_m) if is_adjusted else reflectors.before_m[n]
        yield names[n].ljust(width) + "".join(f"{1e3 * each:>z10.0f}" for each in (before_m, *rest_m))


def _limits(findings: Findings, platform: Platform, quantities: Sequence[_Quantity]) -> Iterator[str]:
    if (uncertainty := findings.uncertainty) is None:
        yield "Anything finer. Set out corner reflectors, and check --site, --heights and `ifsar info`."
        return
    sigmas = np.sqrt(np.diag(uncertainty.covariance))
    for parameter, name, _, _, remedy in quantities:
        alike = [
            other.name
            for other in quantities
            if other.parameter != parameter
            and abs(uncertainty.covariance[parameter, other.parameter])
            > _ALIKE * sigmas[parameter] * sigmas[other.parameter]
        ]
        is_roll = parameter == MOUNT.start
        if sigmas[parameter] > (
            _LOOSE_ROLL_RAD if is_roll else _UNTOLD_SHARE * uncertainty.prior_sigmas[parameter]
        ):
            others = alike or ["the channels' phase or a tilt of the scene"] * is_roll
            state = "is rough" if findings.corrections.values[parameter] else "is left as described"
            yield f"The {name}{' from ' * bool(others)}{' and '.join(others)}, so it {state}: {remedy}."
    if not findings.reflectors.is_found.any():
        yield "An error that the whole track shares. Surveyed reflectors (--surveyed) tie it to the map."
    elif np.count_nonzero(findings.reflectors.is_found) < 3:
        yield "A mistyped reflector from an error of the track. That takes three or more."
    if not len(platform.compared):
        yield "Heights, but where the track bends: with one antenna, scatterers are taken to lie low."
    if not findings.scatterers:
        yield "The track's faster errors, since speckle has no lasting place. A few bright points would."


def _length(length_m: float) -> str:
    return f"{length_m:.2f} m" if length_m >= 1 else f"{1e3 * length_m:.{int(length_m < 0.01)}f} mm"


def _three(values: Floats) -> str:
    return ", ".join(f"{each:.3f}" for each in values)
