"""What a flight should reveal, as plain arrays. docs/scenarios.md lists the keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats
from onboard.model.pulses import LIGHT_M_PER_S
from sim.scenario import Scenario
from sim.scene import Reflectors
from sim.tracks import survey

_LOOKS = 360
_EXPECTED_SNR_DB = 20.0
_EXPECTED_APERTURES = 1.5
"""In view for this long, a scatterer fills a whole subaperture when they overlap by half."""


def scene_truth(
    scenario: Scenario, parts: Sequence[Reflectors], meshes: Sequence[Floats]
) -> dict[str, NDArray[Any]]:
    radar = scenario.radar
    platform_m, share_deg = survey(scenario.track, _LOOKS)
    sightings = [part.sightings(platform_m, share_deg) for part in parts]

    def joined(name: str, empty: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([empty, *(getattr(part, name) for part in sightings)])

    extent_m, seen_deg = joined("extent_m", np.zeros((0, 3))), joined("seen_deg", np.zeros(0))
    rcs_db = 10 * np.log10(np.maximum(joined("rcs_m2", np.zeros(0)), 1e-30))
    # Failing a given aperture, take the one that resolves cross-range as finely as range.
    aperture_deg = scenario.processing.aperture_deg or np.degrees(radar.bandwidth_hz / radar.center_hz)
    pulses = min(scenario.track.pulses, aperture_deg * scenario.track.pulses_per_deg)
    noise_db = -np.inf if radar.noise_db is None else radar.noise_db
    snr_db = rcs_db - noise_db + 10 * np.log10(radar.samples * pulses)
    lasting = seen_deg >= _EXPECTED_APERTURES * aperture_deg - 1e-6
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
