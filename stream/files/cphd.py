"""CPHD files as one collection. See docs/cphd.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from stream import events
from stream.files.access import reading
from stream.files.alignment import as_flown
from stream.files.antennas import selected, with_antennas
from stream.files.channel_pulses import ChannelPulses, joined
from stream.files.recording import Recording
from stream.files.selection import Selection

if TYPE_CHECKING:
    from stream.files.cphd_channel import ChannelSurvey
    from stream.files.cphd_file import CphdFile
    from stream.files.geodesy import SceneFrame

_LONGEST_NAME = 80
_LONGEST_PAUSE_PULSES = 16
"""Between two files that hold one flight."""
_KEEP_TROPOSPHERE = ("capella", "umbra")
"""Collectors whose signal still holds the delay, as FastSAR's authors measured in their files."""


def is_cphd(path: Path) -> bool:
    return path.suffix.lower() == ".cphd"


def open_cphd(paths: Sequence[Path], selection: Selection) -> Recording:
    """The channels of all the files, in the order given, in the frame of the first file's scene."""
    from stream.files.cphd_channel import ChannelSurvey, cphd_pulses
    from stream.files.cphd_file import KIND, CphdFile  # Other formats need not wait for sarkit.

    files = [CphdFile(path) for path in paths]
    surveys = [ChannelSurvey(file, channel) for file in files for channel in file.channels]
    with reading(paths[0], KIND):
        frame = _scene_frame(surveys[0])
    if any(survey.is_stripmap for survey in surveys):
        _check_strips(surveys)
    else:
        for survey in surveys:
            _check_scene(survey, frame)
    _warn(surveys, selection)
    start = min(file.start for file in files)
    parts = [
        cphd_pulses(
            survey,
            frame,
            (survey.file.start - start).total_seconds(),
            troposphere=_holds_troposphere(survey.file, selection),
        )
        for survey in surveys
    ]
    flights = _flights(parts, surveys)
    whole = [joined([parts[n] for n in flight]) for flight in flights]
    with reading(paths[0], KIND):
        polarizations = [surveys[flight[0]].channel.polarization for flight in flights]
        channels = selected(with_antennas(whole, polarizations), selection)
        name = files[0].collector[:_LONGEST_NAME] or paths[0].stem
        beam_deg = next((survey.beam_deg for survey in surveys if survey.beam_deg), None)
        return Recording(name, channels, as_flown(channels, is_timed=True), selection, frame.origin, beam_deg)


def _scene_frame(survey: "ChannelSurvey") -> "SceneFrame":
    """At the image area's reference point, unless that may be outside a spotlight's range window."""
    from stream.files.geodesy import SceneFrame

    frame = SceneFrame.at_ecf(survey.file.center_ecf_m)
    if survey.is_stripmap:
        return frame
    if (apart_m := float(np.linalg.norm(frame.from_ecf(survey.srp_ecf_m)))) > survey.window_m / 2:
        message = f"the IARP is {apart_m:,.0f} m from the SRP, so the scene is centered on the SRP"
        events.warn("input", f"{survey.file.path}: {message}")
        return SceneFrame.at_ecf(survey.srp_ecf_m)
    return frame


def _check_scene(survey: "ChannelSurvey", frame: "SceneFrame") -> None:
    if (apart_m := float(np.linalg.norm(frame.from_ecf(survey.srp_ecf_m)))) > survey.window_m:
        raise _other_scene(survey, apart_m)


def _check_strips(surveys: Sequence["ChannelSurvey"]) -> None:
    """Each strip must touch the first, if only through others, as the stretches of one flight do."""
    linked, apart = [surveys[0]], list(surveys[1:])
    while apart:
        gaps_m = [min(map(survey.srp_gap_m, linked)) for survey in apart]
        nearest = apart.pop(int(np.argmin(gaps_m)))
        if min(gaps_m) > nearest.window_m:
            raise _other_scene(nearest, min(gaps_m))
        linked.append(nearest)


def _other_scene(survey: "ChannelSurvey", apart_m: float) -> InputError:
    return InputError(
        f"{survey.file.path}: channel {survey.channel.identifier[:40]!r} looks at a scene {apart_m:,.0f} m "
        "from the first channel's; give channels of one scene"
    )


def _holds_troposphere(file: "CphdFile", selection: Selection) -> bool:
    """TDTropoSRP is part of the SRP's propagation time, by which a conforming signal is compensated."""
    if selection.apply_troposphere or selection.ignore_troposphere:
        return selection.apply_troposphere
    return file.collector.lower().startswith(_KEEP_TROPOSPHERE)


def _warn(surveys: Sequence["ChannelSurvey"], selection: Selection) -> None:
    """Of the two things on which producers are known to disagree."""
    file = surveys[0].file
    if file.collector.lower().startswith("capella") and file.sgn == 1 and selection.sgn is None:
        events.warn("input", f"{file.path}: Capella files have misstated SGN; if it is blurred, try --sgn -1")
    delay_m = LIGHT_M_PER_S / 2 * max(survey.troposphere_s for survey in surveys)
    if delay_m and _holds_troposphere(file, selection) and not selection.apply_troposphere:
        events.warn(
            "input",
            f"{file.path}: removing up to {delay_m:.3g} m of troposphere delay (TDTropoSRP), which this "
            "producer has been found to leave in the signal; if it has not, give --ignore-troposphere",
        )


def _flights(parts: Sequence[ChannelPulses], surveys: Sequence["ChannelSurvey"]) -> list[list[int]]:
    """The parts, by number, in chains: each goes on where the one before it, in another file, left off."""
    ends = [part.read_geometry(np.array([0, max(part.pulses - 2, 0), part.pulses - 1])) for part in parts]

    def miss_pulses(earlier: int, later: int) -> float:
        """How far the later part starts from where the earlier one's next pulse would be."""
        one, other = surveys[earlier], surveys[later]
        if one.file is other.file or one.channel.polarization != other.channel.polarization:
            return np.inf
        own_m, next_m = (np.hstack([ends[n].tx_m, ends[n].rx_m]) for n in (earlier, later))
        step_m, leap_m = own_m[2] - own_m[1], next_m[0] - own_m[2]
        with np.errstate(all="ignore"):
            ahead = leap_m @ step_m / (step_m @ step_m)
            aside = np.linalg.norm(leap_m - ahead * step_m) / np.linalg.norm(step_m)
            # A second lap of a circle also starts there, but it is another pass.
            is_lap = np.linalg.norm(next_m[0] - own_m[0]) < np.linalg.norm(own_m[2] - own_m[0]) / 2
            is_lap |= np.linalg.norm(own_m[2] - own_m[0]) < _LONGEST_PAUSE_PULSES * np.linalg.norm(step_m)
        return float(aside) if 0 < ahead < _LONGEST_PAUSE_PULSES and aside < 0.1 and not is_lap else np.inf

    flights = [[n] for n in range(len(parts))]
    links = sorted((miss_pulses(a, b), a, b) for a in range(len(parts)) for b in range(len(parts)))
    for _, earlier, later in (link for link in links if link[0] < np.inf):
        head = next((flight for flight in flights if flight[-1] == earlier), None)
        tail = next((flight for flight in flights if flight[0] == later), None)
        if head and tail and head is not tail:
            flights.remove(tail)
            head += tail
    return flights
