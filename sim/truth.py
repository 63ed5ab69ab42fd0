"""What a flight should reveal, as plain arrays. docs/scenarios.md lists the keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats
from onboard.model.pulses import LIGHT_M_PER_S
from sim.flights.motion import Motion
from sim.flights.survey import Survey
from sim.scenario import CenteredTrack, Scenario
from sim.scene import Reflectors
from sim.tracks import survey

_LOOKS = 360
_EXPECTED_SNR_DB = 20.0
_EXPECTED_APERTURES = 1.5
"""In view for this long, a scatterer fills a whole subaperture when they overlap by half."""
_EXPECTED_BEAMS = 0.75
"""That suffices where the aperture is so wide that no scatterer stays in the beam for longer."""
_WIDEST_APERTURE_DEG = 20.0


def scene_truth(
    scenario: Scenario, track: CenteredTrack | Motion, parts: Sequence[Reflectors], meshes: Sequence[Floats]
) -> dict[str, NDArray[Any]]:
    radar, aperture_deg = scenario.radar, _aperture_deg(scenario)
    if isinstance(track, Motion):
        sightings = [part.sightings_along(Survey(scenario, track, aperture_deg)) for part in parts]
    else:
        platform_m, share_deg = survey(track, _LOOKS)
        sightings = [part.sightings(platform_m, share_deg) for part in parts]

    def joined(name: str, empty: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([empty, *(getattr(part, name) for part in sightings)])

    extent_m, seen_deg = joined("extent_m", np.zeros((0, 3))), joined("seen_deg", np.zeros(0))
    rcs_db = _decibels(joined("rcs_m2", np.zeros(0)))
    noise_db = -np.inf if radar.noise_db is None else radar.noise_db
    if isinstance(track, Motion):
        energy_m2 = joined("energy_m2", np.zeros(0))
        snr_db = np.where(energy_m2 > 0, _decibels(radar.samples * energy_m2) - noise_db, -np.inf)
    else:
        pulses = min(track.pulses, aperture_deg * track.pulses_per_deg)
        snr_db = rcs_db - noise_db + 10 * np.log10(radar.samples * pulses)
    beam_deg = scenario.beam.azimuth_deg if scenario.beam else np.inf
    lasting = seen_deg >= min(_EXPECTED_APERTURES * aperture_deg, _EXPECTED_BEAMS * beam_deg) - 1e-6
    return {
        "xyz": joined("position_m", np.zeros((0, 3))),
        "extent_m": extent_m,
        "rcs_db": rcs_db,
        "snr_db": snr_db,
        "seen_deg": seen_deg,
        "expected": lasting & (snr_db >= _EXPECTED_SNR_DB) & ~extent_m.any(axis=1),
        "multibounce": joined("multibounce", np.zeros(0, np.bool_)),
        "triangles_m": np.concatenate([np.zeros((0, 3, 3)), *meshes]),
        "resolution_m": np.array(LIGHT_M_PER_S / (2 * radar.bandwidth_hz)),
    }


def _aperture_deg(scenario: Scenario) -> float:
    """Failing a given one, that which resolves cross-range as finely as range.

    On a timed track it is the processor's for tiles: wider by root 2, within the beam, and of two digits.
    """
    square_deg = float(np.degrees(scenario.radar.bandwidth_hz / scenario.radar.center_hz))
    if scenario.processing.aperture_deg or isinstance(scenario.track, CenteredTrack):
        return scenario.processing.aperture_deg or square_deg
    beam_deg = scenario.beam.azimuth_deg if scenario.beam else np.inf
    return _two_digits(min(np.sqrt(2) * _two_digits(square_deg), _WIDEST_APERTURE_DEG, beam_deg))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))
