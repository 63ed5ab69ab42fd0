"""A report in words."""

from collections.abc import Callable
from typing import TypeAlias

from onboard.model.settings import Bounds
from onboard.products.centers.alphas import DECISIVE_SIGMA
from tools.report.flight import Flight
from tools.report.recording import ChannelCheck, RecordingCheck
from tools.report.summary import Report
from tools.report.swath import Swath, SwathPlace

Lines: TypeAlias = list[tuple[str, str]]

_SHAPES = {"stands": "standing", "straight": "straight", "turns": "with turns", "circles": "circling"}
_SIDES = {
    "left": "to the left",
    "right": "to the right",
    "both": "to the left and to the right",
    None: "with no boresight, so on either side",
}


def describe(report: Report) -> Lines:
    """The report as labeled lines."""
    r = report
    polarizations = f", {' '.join(r.polarizations)}" if r.polarizations else ""
    spacing = f"{r.flight.pulses_per_s:,.0f} a second" if r.flight else f"every {r.pulse_spacing_deg:.3g}°"
    return [
        ("name", r.name),
        ("antennas", f"{r.antennas}{polarizations}"),
        ("pulses", f"{r.pulses or 0:,} of {r.samples:,} samples, {spacing}"),
        ("band", f"{r.bandwidth_hz / 1e6:,.0f} MHz at {r.center_hz / 1e9:.4g} GHz"),
        *(_recording(r.recording, r.pulses or 0) if r.recording else []),
        *(_flight(r, r.flight) if r.flight else _spotlight(r)),
    ]


def _recording(check: RecordingCheck, pulses: int) -> Lines:
    (first_s, last_s), (start_s, end_s), origin = check.radar_s, check.navigation_s, check.origin
    overlap_s = min(last_s, end_s) - max(first_s, start_s)
    attitude = "with" if check.has_attitude else "without"
    files = f"{check.files:,} file{'s' * (check.files > 1)}"
    return [
        (
            "recording",
            "{:,} sweeps in {}, from {:.4g} to {:.4g} m of range".format(
                check.sweeps, files, *check.ranges_m
            ),
        ),
        *((f"channel {number}", _channel(each)) for number, each in enumerate(check.channels, 1)),
        ("radar's clock", f"{first_s:.2f} to {last_s:.2f} s"),
        (
            "navigation",
            f"{start_s:.2f} to {end_s:.2f} s on that clock, {attitude} attitude",
        ),
        ("overlap", f"{overlap_s:,.2f} s; {check.masked_pulses:,} of {pulses:,} pulses have no position"),
        (
            "origin",
            f"latitude {origin.latitude_deg:.7f}°, longitude {origin.longitude_deg:.7f}°, "
            f"{origin.height_m:.2f} m above WGS 84"
            if origin
            else "none, so results are in the log's own frame",
        ),
    ]


def _channel(check: ChannelCheck) -> str:
    if check.dead_cause:
        return f"dead: {check.dead_cause}"
    clipping = f"{100 * check.clipped_share:.2g}% clipped" if check.clipped_share else "no clipping"
    span = f"samples from {check.lowest:.6g} to {check.highest:.6g}"
    return f"{span}, {clipping}, {check.level_db:.1f} dB without leakage"


def _spotlight(r: Report) -> Lines:
    x_m, y_m = r.center_m or (0.0, 0.0)
    away = f"from ({x_m:.1f}, {y_m:.1f})" if x_m or y_m else "away"
    too_coarse = "frequency steps" if r.unambiguous_range_m < r.unambiguous_cross_range_m else "pulses"
    return [
        (
            "geometry",
            f"{r.range_m:,.0f} m {away}, {r.elevation_deg:.1f}° up, "
            f"over {r.azimuth_span_deg:.4g}° of azimuth",
        ),
        _data_rate(r),
        (
            "resolution",
            f"{r.range_resolution_m:.3g} m in slant range, {r.cross_range_resolution_m:.3g} m across "
            f"with an aperture of {r.aperture_deg:.3g}°",
        ),
        (
            "unambiguous extent",
            f"{r.unambiguous_range_m:.4g} m in ground range, {r.unambiguous_cross_range_m:.4g} m across",
        ),
        ("height of ambiguity", f"{r.height_interval_m:.3g} m" if r.height_interval_m else _no_heights(r)),
        (
            "height error",
            f"{r.height_error_m:.3g} m in one look at {r.snr_db:g} dB" if r.height_error_m else "none",
        ),
        _alphas(r),
        (
            "sampling",
            f"undersampled: the {too_coarse} are too far apart for a scene {r.scene_m:.3g} m wide"
            if r.undersampled
            else f"enough for a scene {r.scene_m:.3g} m wide",
        ),
    ]


def _flight(r: Report, flight: Flight) -> Lines:
    path, (lowest_m, highest_m) = flight.path, flight.path.altitudes_m
    standing = f", and {path.standing_s:,.1f} s standing" if path.standing_s >= 0.05 else ""
    width = f"{flight.beam_deg:.3g}° wide" if flight.beam_deg else "of unknown width"
    lines = [
        _data_rate(r),
        ("path", f"{_meters(path.length_m)} {_SHAPES[path.shape]} at {path.speed_m_per_s:.3g} m/s{standing}"),
        ("altitude", f"{path.altitude_m:,.1f} m, between {lowest_m:,.1f} and {highest_m:,.1f} m"),
        ("flown over", _bounds(path.bounds_m)),
    ]
    if flight.sampled_beam_deg:
        lines += [("beam", f"{width}, {_SIDES[flight.side]}"), ("sampling", _sampling(r, flight))]
    if flight.unlit_cause:
        lines.append(("lit ground", f"none: {flight.unlit_cause}"))
    elif flight.swath and flight.lit_bounds_m:
        lines += [("lit ground", _bounds(flight.lit_bounds_m)), *_swath(r, flight.swath), _alphas(r)]
    return lines


def _sampling(r: Report, flight: Flight) -> str:
    enough = f"enough for a beam {flight.sampled_beam_deg:.3g}° wide"
    if not r.undersampled:
        return enough
    return (
        f"undersampled: the pulses are {enough}, "
        f"and this one takes {flight.needed_pulses_per_s:,.0f} a second"
    )


def _swath(r: Report, swath: Swath) -> Lines:
    def row(cell: Callable[[SwathPlace], str]) -> str:
        return "".join(f"{cell(place):<12}" for place in (swath.near, swath.middle, swath.far)).rstrip()

    heights = [
        ("height of ambiguity", row(lambda place: _meters(place.height_of_ambiguity_m))),
        (
            "height error",
            f"{row(lambda place: _meters(place.height_error_m)):<35} in one look at {r.snr_db:g} dB",
        ),
    ]
    return [
        ("swath", f"{_meters(swath.width_m)} wide on the ground"),
        ("", f"{'near':<12}{'middle':<12}far"),
        ("slant range", row(lambda place: _meters(place.range_m))),
        ("ground range", row(lambda place: _meters(place.ground_range_m))),
        ("depression", row(lambda place: f"{place.depression_deg:.1f}°")),
        ("aperture", row(lambda place: f"{place.aperture_deg:.3g}°")),
        (
            "resolution",
            f"{row(lambda place: _meters(place.ground_range_resolution_m)):<35} in ground range, "
            f"from {r.range_resolution_m:.3g} m in slant range",
        ),
        ("", f"{row(lambda place: _meters(place.cross_range_resolution_m)):<35} across"),
        *(heights if r.height_interval_m else [("height of ambiguity", _no_heights(r))]),
    ]


def _data_rate(r: Report) -> tuple[str, str]:
    if not r.data_rate_bytes_per_s:
        return "data rate", "unknown"
    duration = f"{r.duration_s:.3g}" if r.duration_s < 100 else f"{r.duration_s:,.0f}"
    return "data rate", f"{r.data_rate_bytes_per_s / 1e6:.3g} MB/s for {duration} s"


def _alphas(r: Report) -> tuple[str, str]:
    return (
        "scattering centers",
        f"{'can' if r.alphas_separable else 'cannot'} tell the alphas apart at {r.snr_db:g} dB: "
        f"the error is {r.alpha_error:.2g}, and {DECISIVE_SIGMA:g} takes {r.alpha_snr_db:.0f} dB",
    )


def _no_heights(r: Report) -> str:
    return "none: there is one antenna" if r.antennas < 2 else "none: the antennas have no baseline"


def _bounds(bounds_m: Bounds) -> str:
    return "x from {:z,.1f} to {:z,.1f} m, y from {:z,.1f} to {:z,.1f} m".format(*bounds_m)


def _meters(length_m: float | None) -> str:
    if length_m is None:
        return "none"
    return f"{length_m:.3g} m" if length_m < 100 else f"{length_m:,.0f} m"
