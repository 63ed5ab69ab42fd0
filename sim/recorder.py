"""A flight as an FMCW radar's converter and a navigation unit record it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from onboard.arrays import Floats, Samples, Singles
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from sim.echoes import EchoSynthesizer
from sim.flights.footprint import Footprint
from sim.flights.motion import Motion, Pose
from sim.impairments import receiver_response
from sim.scenario import Installation, Scenario, Xyz
from sim.simulator import RUN_PULSES, Draws, Simulator

_DELAY_S = 10e-9
"""Two meters of cable."""
_DUTY = 0.8
"""The share of the interval that a ramp takes."""
_GUARD = 1.05
"""Half the sample rate is this much above the beat of the farthest echo."""
_LEAKAGE_M, _LEAKAGE, _OFFSET = 0.1, 100.0, 30.0
"""The direct path between the antennas. Amplitudes are in units of the echo of one square meter."""
_FIXES_PER_S = 100.0
_LOG_MARGIN_S = 1.0
"""The log starts this much before the radar, and ends this much after it."""
_VELOCITY_STEP_S = 1e-3


class SweepRun(NamedTuple):
    end_pulse: int
    samples: Singles
    """[sweep, channel, sample]"""


class Recorder(Simulator):
    """Rising ramps over the scenario's band, sampled as real numbers. Images have the pulses' SNR.

    A sweep's middle is at its pulse's time. Each echo has the Doppler shift of its own range rate.
    """

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        super().__init__(scenario, seed)
        if not isinstance(self._track, Motion):
            raise InputError(
                "a raw recording needs a track of kind 'waypoints' or 'orbit', as in the scenario `strip`; "
                "write a circle or a line as .npz or .cphd"
            )
        self._motion, radar = self._track, self.scenario.radar
        self._errors = self.scenario.installation or Installation()
        self.delay_ns = _DELAY_S * 1e9 - self._errors.delay_ns
        """In the cables, as their owner believes it."""
        self._cables_m = LIGHT_M_PER_S * _DELAY_S / 2
        cells = (radar.near_m + radar.window_m + self._cables_m) / radar.window_m * radar.samples
        self.samples: int = 2 * fft.next_fast_len(int(np.ceil(_GUARD * cells)), real=True)
        self._ramp = msgspec.structs.replace(radar, samples=self.samples)
        self._beats = EchoSynthesizer(self._ramp)
        self.sample_rate_hz = self.samples * radar.pulses_per_s / _DUTY
        self.start_hz, self.slope_hz_per_s = self._ramp.start_hz, self._ramp.step_hz * self.sample_rate_hz
        self.first_s = _LOG_MARGIN_S - (self.samples - 1) / 2 / self.sample_rate_hz
        """The time of the first sample, on the log's clock."""

    @property
    def lever_arms_m(self) -> list[tuple[Xyz, Xyz]]:
        """Each channel's transmitter and receiver: forward, right and down from the navigation unit."""
        offsets_m = [np.array(each.offset_m) for each in self.scenario.antennas]
        ends_m = np.array(self._paths(offsets_m)).swapaxes(0, 1).tolist()
        return [(tuple(tx_m), tuple(rx_m)) for tx_m, rx_m in ends_m]

    @property
    def boresight(self) -> Xyz | None:
        """Forward, right and down."""
        if (beam := self.scenario.beam) is None:
            return None
        down_rad, right = math.radians(beam.depression_deg), 1 if beam.side == "right" else -1
        return 0.0, round(right * math.cos(down_rad), 6), round(math.sin(down_rad), 6)

    def sweeps(self) -> Iterator[SweepRun]:
        for first in range(0, self._pulses, RUN_PULSES):
            end = min(first + RUN_PULSES, self._pulses)
            yield SweepRun(end, self._sweep_run(first).swapaxes(0, 1)[: end - first])

    def log(self) -> tuple[Floats, Pose]:
        """The navigation unit's times [fix] and poses, with the scenario's errors."""
        pulses_per_s = self.scenario.radar.pulses_per_s
        fixes = np.ceil((self._pulses / pulses_per_s + 2 * _LOG_MARGIN_S) * _FIXES_PER_S)
        time_s = np.arange(fixes + 1) / _FIXES_PER_S
        pose = self._motion.pose(time_s - _LOG_MARGIN_S)
        pulses, attitude_deg = (time_s - _LOG_MARGIN_S) * pulses_per_s, pose.attitude_deg
        if any(mount_deg := self._errors.mount_deg):
            mount = Rotation.from_euler("ZYX", mount_deg[::-1], degrees=True)
            unit = Rotation.from_euler("ZYX", attitude_deg, degrees=True) * mount.inv()
            attitude_deg = unit.as_euler("ZYX", degrees=True)
        attitude_deg = attitude_deg + self._drift.error_deg(pulses)
        attitude_deg[:, 0] %= 360
        position_m = pose.position_m + self._drift.error_m(pulses)
        return time_s + self._errors.offset_s, Pose(position_m=position_m, attitude_deg=attitude_deg)

    def _sweep_run(self, first: int) -> Singles:
        """[channel, sweep, sample]"""
        radar, ramp = self.scenario.radar, self._ramp
        pulses = np.arange(first, first + RUN_PULSES + 1)
        signal = np.zeros((len(self.collection.channels), RUN_PULSES, self.samples), np.complex64)
        self._add_beats(signal, self._footprint(self._motion, pulses), pulses[:-1] / radar.pulses_per_s)
        frequency_hz = ramp.start_hz + ramp.step_hz * np.arange(self.samples)
        leakage = _LEAKAGE * np.exp(
            -4j * np.pi * frequency_hz * (self._cables_m + _LEAKAGE_M) / LIGHT_M_PER_S
        )
        signal += leakage.astype(np.complex64)
        for samples, channel in zip(signal, self.collection.channels, strict=True):
            if (response := receiver_response(self.scenario.antennas[channel.antenna], ramp)) is not None:
                samples *= response
        recorded: Singles = signal.real + np.float32(_OFFSET)
        if radar.noise_db is not None:
            sigma = np.sqrt(10 ** (radar.noise_db / 10) * self.samples / radar.samples / 4)
            recorded += np.float32(sigma) * self._rng(Draws.NOISE, first).standard_normal(
                signal.shape, np.float32
            )
        return recorded

    def _add_beats(self, signal: Samples, footprint: Footprint, time_s: Floats) -> None:
        """Adds the conjugate of the mixer's output, which has the same real part, and our sign."""
        if (returns := self._returns_within(footprint)) is None:
            return
        center_hz, polarizations = self._ramp.center_hz, len(self.scenario.radar.polarizations)
        ends_m, before_m, after_m = (
            np.array(self._paths([pose.place_m(each.offset_m) for each in self.scenario.antennas]))
            for pose in (
                self._motion.pose(time_s + step_s) for step_s in (0, -_VELOCITY_STEP_S, _VELOCITY_STEP_S)
            )
        )
        # A Doppler shift gives the beat of antennas that are moved like this, but leaves the phase.
        moved_m = ends_m + (after_m - before_m) / (2 * _VELOCITY_STEP_S) * center_hz / self.slope_hz_per_s
        reference_m = np.full(RUN_PULSES, -self._cables_m)
        for first in range(0, len(signal), polarizations):
            delay_s, moved_s = (_delay_s(each[:, first], returns.position_m) for each in (ends_m, moved_m))
            turns = center_hz * (moved_s - delay_s) + self.slope_hz_per_s * (delay_s + _DELAY_S) ** 2 / 2
            phase_rad = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
            gains = footprint.gains(returns.position_m, ends_m[:, first].mean(axis=0))
            lit = replace(
                returns, amplitude=returns.amplitude * (gains * (np.cos(phase_rad) + 1j * np.sin(phase_rad)))
            )
            tx_m, rx_m = moved_m[:, first]
            for polarization in range(polarizations):
                self._beats.add(signal[first + polarization], lit, polarization, tx_m, rx_m, reference_m)


def _delay_s(ends_m: Floats, position_m: Floats) -> Floats:
    """[pulse, center] for a transmitter and a receiver [2, pulse, 3]."""
    return np.asarray(sum(cdist(end_m, position_m) for end_m in ends_m) / LIGHT_M_PER_S)
