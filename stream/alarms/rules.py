"""Every alarm: when it stands, and its sentence. docs/alarms.md lists them."""

import math
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.model.pulses import Channel
from stream.alarms.probe import Probe
from stream.wire.messages import Failure

LATE_S = 2.0
"""A silence or a delay that is an alarm. It is four heartbeats, and leaves a second to show it."""
FROZEN_S = 1.0
"""Even a plain GPS receiver has a new fix by then."""
WINDOW_S = 1.5
"""Of flight, over which results are judged."""
SPOILING = ("antenna_dead", "antenna_noisy", "antenna_clipping", "navigation_stale")
"""Faults of the pulses. They explain any poor result, so no alarm about results stands beside them."""

_ECHO_CONTRAST = 60.0
_NOISE_CONTRAST = 14.0
"""A probe of noise gives 8, and under 14 in all but one in a million."""
_WEAK = 10 ** (-15 / 10)
"""Two receivers of one radar differ by a few decibels."""
_NOISY = 10.0
_CLIPPED_SHARE = 0.005
_LEAST_LIKENESS = 0.3
_ONE_PLATFORM_M = 5.0
"""Antennas farther apart may be separate passes, whose Doppler shifts differ."""
_DROPPED_SHARE = 0.01
_UNLIT_SITE_S = 15.0
"""A flight around a site lights none of it in its turns."""
_LEAST_RETURNS = 30
_LEAST_UNFOCUSED = 300
_PASSING_SHARE = 0.05
_CHANCE_SHARE = 5e-6
"""Of the cells. Noise alone passes the default m1 in a fifth of so many."""
_NO_GROUND_S = 5.0
"""Of imaging. A pond or a shadow passes sooner."""
_LOW_COHERENCE = 0.7
"""That of ground whose echo is 3.7 dB above the noise. At 3 dB no height is measured at all."""
_LOW_DISK_BYTES = 256 << 20
"""Twice what recordings leave free. Of a small disk, a fifth."""
_REJECTIONS = {
    "rejected_unfocused": "do not focus; check the positions and the clocks, or try --autofocus or --sgn",
    "rejected_faint": "are too near the noise; try a larger --pfa or a wider --aperture",
    "rejected_off_center": "are lit near an end of the aperture; try a --hop of half the aperture",
    "rejected_extent": "lie outside the region or the beam; check --site or --extent, and the boresight",
    "rejected_height": "lie outside --heights; widen it, or leave it out",
    "rejected_mirror": "fit the other side of the track better; check --site and the antennas' positions",
    "rejected_m3": "differ between the antennas; check both receivers, and try --calibrate or a larger --m3",
}

Counters = Mapping[str, int]


class Finding(NamedTuple):
    name: str
    part: str
    message: str


def no_pulses(quiet_s: float, block_s: float, *, is_connected: bool) -> Finding | None:
    """`block_s` is the time that the last block's pulses span, since a slow radar sends few."""
    if quiet_s < max(LATE_S, 2 * block_s):
        return None
    remedy = (
        "the source is connected, so check the radar, its recorder and its navigation log"
        if is_connected
        else "the source does not answer, so check its power, its program and its cable"
    )
    return Finding("no_pulses", "radar", f"No pulses for {quiet_s:.0f} s: {remedy}.")


def pulses_dropped(counters: Counters, since_loss_s: float | None) -> Finding | None:
    """While pulses are being lost or, with no `since_loss_s`, for a whole flight that lost many."""
    lost = counters.get("pulses_lost", 0)
    total = lost + counters.get("pulses_received", 0)
    if not lost or (lost < _DROPPED_SHARE * total if since_loss_s is None else since_loss_s > LATE_S):
        return None
    return Finding(
        "pulses_dropped",
        "processor",
        f"{lost:,} of {total:,} pulses ({lost / total:.0%}) were dropped before the processor: give a "
        "smaller --site or a larger --hop, raise the source's --backlog, or check the pulse link.",
    )


def processor_behind(delay_s: float) -> Finding | None:
    if delay_s < LATE_S:
        return None
    return Finding(
        "processor_behind",
        "processor",
        f"The processor is {delay_s:.0f} s behind the radar, and pulses will be dropped: lighten its work "
        "with a smaller --site or a larger --hop, or stop other programs on board.",
    )


def antenna_faults(probe: Probe, channels: Sequence[Channel]) -> dict[str, Finding | None]:
    """By name, of those that this probe can tell. Without an echo, a deaf antenna looks like a sound one."""
    contrast, peak, floor = probe.contrast, probe.peak, probe.floor
    dead, noisy, unlike = [], [], []
    for polarization in dict.fromkeys(each.polarization for each in channels):
        group = [index for index, each in enumerate(channels) if each.polarization == polarization]
        best = max(group, key=lambda index: contrast[index])
        for index in group:
            is_deaf = contrast[index] < _NOISE_CONTRAST
            if not peak[index]:
                dead += [index] * bool(peak[best] or not peak.any())
            elif contrast[best] < _ECHO_CONTRAST:
                continue
            elif floor[index] > _NOISY * floor[best] and _NOISY * contrast[index] < contrast[best]:
                noisy.append(index)
            elif is_deaf or peak[index] < _WEAK * peak[group].max():
                dead.append(index)
            elif index != best and _disagree(probe, index, best):
                unlike.append(index)
    clipping = np.flatnonzero(probe.clipped > _CLIPPED_SHARE).tolist()

    def finding(name: str, faulty: list[int], words: str) -> dict[str, Finding | None]:
        if faulty:
            return {name: Finding(name, "radar", words.format(_antennas(channels, faulty)))}
        return {name: None} if name == "antenna_clipping" or contrast.max() >= _ECHO_CONTRAST else {}

    return (
        finding("antenna_dead", dead, "No echoes in {}: check its cable, its connectors and its receiver.")
        | finding(
            "antenna_noisy",
            noisy,
            "Noise drowns the echoes in {}: check its cable and its receiver, and look for interference.",
        )
        | finding("antenna_clipping", clipping, "The samples of {} are clipping: lower its receiver's gain.")
        | finding(
            "low_coherence",
            unlike,
            "Low coherence, as the echoes in {} are not the other's: check that the receivers share one "
            "clock and one trigger, and that the antennas point the same way.",
        )
    )


def _disagree(probe: Probe, one: int, other: int) -> bool:
    is_near = np.linalg.norm(probe.place_m[one] - probe.place_m[other]) < _ONE_PLATFORM_M
    return bool(
        is_near and probe.contrast[one] >= _ECHO_CONTRAST and probe.likeness(one, other) < _LEAST_LIKENESS
    )


def _antennas(channels: Sequence[Channel], faulty: list[int]) -> str:
    """People count them from 1."""
    numbers = sorted({channels[index].antenna + 1 for index in faulty})
    if len(faulty) == len(channels):
        return "every antenna"
    kinds = {channels[index].polarization or "" for index in faulty}
    is_partly = kinds != {each.polarization or "" for each in channels}
    return "antenna " + " and ".join(map(str, numbers[:8])) + f" ({', '.join(sorted(kinds))})" * is_partly


def navigation_stale(probe: Probe, frozen_s: float, *, stopped_dead: bool) -> Finding | None:
    """A hover holds its position too, but it slows down first, and its echoes stand still."""
    best = int(probe.contrast.argmax())
    if np.isnan(probe.place_m).any():
        cause = "the pulses have no positions"
    elif frozen_s >= FROZEN_S and (
        stopped_dead or (probe.contrast[best] >= _ECHO_CONTRAST and probe.moving_share(best) > 0.5)
    ):
        cause = "the position stands still while the radar moves"
    else:
        return None
    remedy = "check the navigation unit, its fix and its cable"
    return Finding("navigation_stale", "radar", f"Navigation is stale, as {cause}: {remedy}.")


def nothing_lit(unlit_s: float, *, has_site: bool) -> Finding | None:
    if unlit_s < (_UNLIT_SITE_S if has_site else LATE_S):
        return None
    cause = (
        "misses the site: check --site, and that the beam points at it"
        if has_site
        else "misses the ground: check the altitude, and give --heights if the ground is far from z = 0"
    )
    return Finding("nothing_lit", "radar", f"Nothing is lit, as the beam or the range window {cause}.")


def can_judge_detections(window: Counters) -> bool:
    return _placed(window) >= _LEAST_RETURNS or window.get("rejected_unfocused", 0) >= _LEAST_UNFOCUSED


def detections_fail(window: Counters) -> Finding | None:
    """Of the counts in a window that `can_judge_detections`."""
    placed, points = _placed(window), window.get("points", 0)
    if placed >= _LEAST_RETURNS and points <= _PASSING_SHARE * placed:
        name = max(
            ("rejected_height", "rejected_mirror", "rejected_m3"), key=lambda each: window.get(each, 0)
        )
    elif not placed and window.get("rejected_unfocused", 0) >= (1 - _PASSING_SHARE) * (
        window.get("candidates", 0) - window.get("rejected_sidelobe", 0)
    ):
        name = "rejected_unfocused"
    else:
        return None
    return Finding("detections_fail", "processor", f"Nearly all detections {_REJECTIONS[name]}.")


def _placed(window: Counters) -> int:
    """The returns that lie in the region. Sidelobes and other tiles' fail earlier, in any flight."""
    return sum(
        window.get(name, 0) for name in ("rejected_height", "rejected_mirror", "rejected_m3", "points")
    )


def why_no_points(counters: Counters) -> str | None:
    """Of a whole run."""
    if counters.get("points", 1) or not counters.get("cells"):
        return None
    # Most returns fail the first tests in any run, so the last test that any of them reached tells most.
    name = next((name for name in reversed(_REJECTIONS) if counters.get(name)), None)
    if name is None or counters["candidates"] <= _CHANCE_SHARE * counters["cells"]:
        return (
            "there are no points, since nothing stands out of the noise or the clutter; look at "
            "`ifsar image`, check that the beam and --site hold the scene, or try a larger --pfa"
        )
    count, total = counters[name], counters["candidates"]
    return f"there are no points: {count:,} of {total:,} returns {_REJECTIONS[name]}"


def no_points(counters: Counters) -> Finding | None:
    cause = None if counters.get("surface_cells") else why_no_points(counters)
    return Finding("detections_fail", "processor", f"{cause[0].upper()}{cause[1:]}.") if cause else None


def low_coherence(coherence: float, groundless_s: float) -> Finding | None:
    """Of the height map: its new cells' mean, or NaN, and the time spent imaging since it last got any."""
    if not (coherence < _LOW_COHERENCE or groundless_s >= _NO_GROUND_S):
        return None
    cause = "no ground is measured" if math.isnan(coherence) else f"it is {coherence:.2f}"
    return Finding(
        "low_coherence",
        "processor",
        f"Low coherence ({cause}), as the ground's echo is too near the noise: fly lower or nearer, raise "
        "the power, and check --heights.",
    )


def disk_low(folder: Path, part: str) -> Finding | None:
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        if usage.free < min(_LOW_DISK_BYTES, usage.total / 5):
            message = (
                f"The {_owner(part)} disk is nearly full, with {usage.free / 1e6:.0f} MB left: make room."
            )
            return Finding(f"{part}_disk", part, message)
    return None


def budget_low(used_share: float) -> Finding:
    return Finding(
        "processor_disk",
        "processor",
        f"The aircraft's disk is nearly full, with {min(used_share, 1):.0%} of --disk-budget used: let a "
        "station fetch the flights, move recordings away, or raise the budget.",
    )


def disk_full(part: str) -> Finding:
    waiting = "in its memory" if part == "processor" else "on the aircraft"
    message = f"The {_owner(part)} disk is full or failing, so new points wait {waiting}: make room."
    return Finding(f"{part}_disk", part, message)


def recording_stopped() -> Finding:
    message = (
        "Recording has stopped, as its disk is full or failing: make room, and send the control --recording."
    )
    return Finding("recording_stopped", "processor", message)


def _owner(part: str) -> str:
    return "aircraft's" if part == "processor" else "station's"


def flight_failed(failure: Failure) -> Finding:
    if failure.bad_input:
        return Finding("stream_refused", "processor", _sentence("The stream was refused", failure.message))
    return Finding("flight_cut_short", "processor", _sentence("The flight was cut short", failure.message))


def processor_stopped(cause: str) -> Finding:
    return Finding("processor_stopped", "processor", _sentence("The processor has stopped", cause))


def _sentence(opening: str, cause: str) -> str:
    return f"{opening}: {' '.join(cause.split()).removesuffix('.')}."


def downlink_trouble(quiet_s: float, lag_s: float) -> Finding | None:
    if quiet_s >= LATE_S:
        return Finding(
            "downlink_lost",
            "downlink",
            f"The downlink is lost, with no word from the aircraft for {quiet_s:.0f} s: check the radios, "
            "and that `ifsar onboard` runs; its points are fetched when the link is back.",
        )
    if lag_s >= LATE_S:
        return Finding(
            "downlink_lagging",
            "downlink",
            f"The downlink lags by {lag_s:.0f} s: set --downlink a little under the radio's real rate, so "
            "that alarms and the strongest points go first.",
        )
    return None
