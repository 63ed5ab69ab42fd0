"""What is wrong with a real radar: unequal receivers and imperfect navigation."""

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from sim.scenario import Antenna, Radar, Scenario, TimedTrack
from sim.waves import Waves


def receiver_response(antenna: Antenna, radar: Radar) -> Samples | None:
    """[sample] the factor on echo and noise alike. None for a perfect receiver."""
    if not (antenna.gain_db or antenna.phase_deg or antenna.delay_ns):
        return None
    offset_hz = radar.start_hz - radar.center_hz + radar.step_hz * np.arange(radar.samples)
    phase_rad = np.radians(antenna.phase_deg) - 2 * np.pi * offset_hz * antenna.delay_ns * 1e-9
    return np.asarray(10 ** (antenna.gain_db / 20) * np.exp(1j * phase_rad), np.complex64)


class Drift:
    """The recorded pose less the true one."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._axes: list[Waves] = []
        self._angles: list[Waves] = []
        if navigation := scenario.navigation:
            scale_pulses = (
                navigation.scale_s * scenario.radar.pulses_per_s
                if isinstance(scenario.track, TimedTrack)
                else navigation.scale_deg * scenario.track.pulses_per_deg
            )
            self._axes = [Waves(navigation.error_m, scale_pulses, 1, rng) for _ in "xyz"]
            self._angles = [Waves(navigation.attitude_error_deg, scale_pulses, 1, rng) for _ in "xyz"]

    def error_m(self, pulses: Ints | Floats) -> Floats:
        """[pulse, 3] in the scene frame."""
        return _read(self._axes, pulses)

    def error_deg(self, pulses: Floats) -> Floats:
        """[pulse, 3] of heading, pitch and roll."""
        return _read(self._angles, pulses)


def _read(axes: list[Waves], pulses: Ints | Floats) -> Floats:
    values = np.zeros((len(pulses), 3))
    for axis, waves in enumerate(axes):
        values[:, axis] = waves.at(pulses[:, None].astype(np.float64))
    return values
