"""A source of pulses for a scenario."""

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import BLOCK_PULSES, Channel, Collection, Origin, PulseBlock
from onboard.toml import convert_table
from sim.buildings.returns import BuildingEchoes
from sim.clutter import RoughGround
from sim.echoes import EchoSynthesizer, reference_ranges
from sim.flights.footprint import Footprint
from sim.flights.motion import Motion, Pose
from sim.flights.obstacles import Obstacles
from sim.impairments import Drift, receiver_response
from sim.meshes.files import placed_mesh
from sim.meshes.targets import Targets, shadow_casters
from sim.scatterers import Scatterers
from sim.scenario import CenteredTrack, Scenario, TimedTrack
from sim.scene import Reflectors, Returns
from sim.tracks import antenna_positions, platform_positions
from sim.truth import scene_truth

RUN_PULSES = 32
"""Pulses are always made in these fixed runs, so that how they are cut into blocks changes no bit."""


class Draws(IntEnum):
    """Separate random streams, so that changing one part of a scenario leaves the others as they were."""

    NOISE = 0
    FIELD = 1
    TARGET = 2
    CLUTTER = 3
    NAVIGATION = 4
    CARRIER = 5
    GUSTS = 6


_SCENE_DRAWS = {Draws.FIELD, Draws.TARGET, Draws.CLUTTER}
"""The platforms of a fleet share these."""


class Simulator:
    """A `PulseSource` whose pulses are a pure function of the scenario, the seed and their index."""

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        self.scenario = scenario = _validated(scenario, seed)
        self._synthesizer = EchoSynthesizer(scenario.radar)
        self._track: CenteredTrack | Motion
        if isinstance(scenario.track, TimedTrack):
            self._track = Motion(scenario.track, self._rng(Draws.GUSTS, 0))
            self._pulses = max(1, round(self._track.plan.duration_s * scenario.radar.pulses_per_s))
        else:
            self._track, self._pulses = scenario.track, scenario.track.pulses
        self._meshes = [placed_mesh(target) for target in scenario.targets]
        self._parts = list(self._scene_parts())
        self._buildings = [BuildingEchoes(each, scenario.radar) for each in scenario.buildings]
        self._drift = Drift(scenario, self._rng(Draws.NAVIGATION, 0))
        self.collection = Collection(
            name=scenario.name or "simulator",
            channels=tuple(
                Channel(antenna, polarization)
                for antenna in range(len(scenario.antennas))
                for polarization in scenario.radar.polarizations
            ),
            samples=scenario.radar.samples,
            pulses=self._pulses,
            origin=Origin(**msgspec.structs.asdict(scenario.origin)) if scenario.origin else None,
            beam_deg=scenario.beam.azimuth_deg if scenario.beam else None,
        )

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        """Blocks of at most `block_pulses` pulses, from `first_pulse` to the end of the flight."""
        if block_pulses < 1 or first_pulse < 0:
            raise InputError(f"no blocks of {block_pulses} pulses start at {first_pulse}: count up from 0")
        run = None
        for start in range(first_pulse, self._pulses, block_pulses):
            stop = min(start + block_pulses, self._pulses)
            pieces = []
            for run_start in range(start - start % RUN_PULSES, stop, RUN_PULSES):
                if run is None or run.first_pulse != run_start:
                    run = self._run(run_start)
                pieces.append(run.part(max(start - run_start, 0), stop - run_start))
            yield PulseBlock.join(pieces)

    def truth(self) -> dict[str, NDArray[Any]]:
        """The scene as arrays for `numpy.savez`: positions `xyz`, `snr_db`, `expected` and more."""
        junctions = np.concatenate([np.zeros((0, 6)), *(each.table() for each in self._buildings)])
        return scene_truth(self.scenario, self._track, self._parts, self._meshes) | {"junctions": junctions}

    def pose(self, time_s: ArrayLike) -> Pose:
        """The navigation unit's true position and attitude at `time_s` [time], counted from pulse 0."""
        if not isinstance(self._track, Motion):
            raise InputError("a circle or a line has no attitude; use a track of kind 'waypoints' or 'orbit'")
        times_s = np.atleast_1d(np.asarray(time_s, np.float64))
        if times_s.ndim != 1 or not np.isfinite(times_s).all():
            raise InputError("give the times of the poses as a list of finite numbers")
        return self._track.pose(times_s)

    def true_heights_m(self, x_m: ArrayLike, y_m: ArrayLike) -> Floats:
        """[y, x] of the clutter's ground and roofs, on the axes `x_m` and `y_m`. NaN on water and off it."""
        ground = next((part for part in self._parts if isinstance(part, RoughGround)), None)
        if ground is None:
            raise InputError("the scenario has no ground to give heights of; add a [clutter] table")
        grid_m = np.stack(np.meshgrid(x_m, y_m), axis=2, dtype=float)
        level_m, terrain = grid_m.reshape(-1, 2), ground.terrain
        return np.where(terrain.echoes(level_m), terrain.height_m(level_m), np.nan).reshape(grid_m.shape[:2])

    def misses_scene(self) -> bool:
        """Whether there is a scene, and the beam and the range window never hold any of it."""
        if not (self._parts and isinstance(self._track, Motion)):
            return False
        for first_pulse in range(0, self._pulses, RUN_PULSES):
            footprint = self._footprint(self._track, np.arange(first_pulse, first_pulse + RUN_PULSES + 1))
            returns = self._returns_within(footprint)
            if returns and footprint.gains(returns.position_m, footprint.platform_m).any():
                return False
        return True

    def _scene_parts(self) -> Iterator[Reflectors]:
        polarizations = self.scenario.radar.polarizations
        if self.scenario.scatterers:
            yield Scatterers.listed(self.scenario.scatterers, polarizations)
        for index, field in enumerate(self.scenario.fields):
            yield Scatterers.drawn(field, polarizations, self._rng(Draws.FIELD, index))
        if self._meshes:
            yield from self._targets()
        if clutter := self.scenario.clutter:
            ground = RoughGround(clutter, self.scenario.radar, self._meshes, self._rng(Draws.CLUTTER, 0))
            self._check_below("the clutter", ground.top_m, "Raise the track, or lower relief_m.")
            yield ground

    def _targets(self) -> list[Targets]:
        rngs = [self._rng(Draws.TARGET, index) for index in range(len(self._meshes))]
        members = list(zip(self.scenario.targets, self._meshes, rngs, strict=True))
        if not isinstance(self._track, Motion):
            return [Targets(self.scenario, members)]
        for target, mesh, _ in members:
            advice = "Raise the track, or check the scale; a mesh in millimeters needs scale = 0.001."
            self._check_below(target.mesh, mesh[..., 2].max(), advice)
        # A part for each, so that those out of the beam cost nothing.
        obstacles = Obstacles(shadow_casters(self.scenario, self._meshes))
        return [Targets(self.scenario, [member], obstacles.visible) for member in members]

    def _check_below(self, name: str, top_m: float, advice: str) -> None:
        """Shadows on a timed track are cast from above."""
        if isinstance(self._track, Motion) and top_m >= self._track.lowest_m:
            raise InputError(
                f"{name} reaches up to {top_m:.4g} m, and the track with its gusts may come down to "
                f"{self._track.lowest_m:.4g} m; it must stay above targets and clutter.\n{advice}"
            )

    def _rng(self, draws: Draws, index: int) -> np.random.Generator:
        platform = b"" if draws in _SCENE_DRAWS else self.scenario.platform.encode()
        key = (draws, index, *platform)
        return np.random.default_rng(np.random.SeedSequence(self.scenario.seed, spawn_key=key))

    def _run(self, first_pulse: int) -> PulseBlock:
        radar, antennas = self.scenario.radar, self.scenario.antennas
        pulses = np.arange(first_pulse, first_pulse + RUN_PULSES + 1)
        signal, boresight = self._noise(first_pulse), None
        if isinstance(self._track, Motion):
            footprint = self._footprint(self._track, pulses)
            tx_m, rx_m = self._paths([footprint.pose.place_m(each.offset_m)[:-1] for each in antennas])
            reference_m = np.full(signal.shape[:2], radar.near_m + radar.window_m / 2)
            boresight = None if footprint.boresight is None else footprint.boresight[:-1]
            self._add_lit_echoes(signal, footprint, tx_m, rx_m, reference_m)
        else:
            platform_m = platform_positions(self._track, pulses)
            tx_m, rx_m = self._paths([antenna_positions(each, platform_m[:-1]) for each in antennas])
            reference_m = reference_ranges(tx_m, rx_m)
            self._add_all_echoes(signal, platform_m, tx_m, rx_m, reference_m)
        for samples, channel in zip(signal, self.collection.channels, strict=True):
            if (response := receiver_response(antennas[channel.antenna], radar)) is not None:
                samples *= response
        if self.scenario.platform:
            signal *= np.complex64(np.exp(2j * np.pi * self._rng(Draws.CARRIER, 0).random()))
        # The echoes come from the true track. Only what is recorded of it is wrong.
        error_m = self._drift.error_m(pulses[:-1])
        return PulseBlock(
            first_pulse=first_pulse,
            signal=signal,
            start_hz=np.full(signal.shape[:2], radar.start_hz),
            step_hz=np.full(signal.shape[:2], radar.step_hz),
            reference_m=reference_m,
            tx_m=tx_m + error_m,
            rx_m=rx_m + error_m,
            time_s=pulses[:-1] / radar.pulses_per_s,
            valid=np.ones(signal.shape[:2], np.bool_),
            boresight=boresight,
        )

    def _paths(self, antenna_m: list[Floats]) -> tuple[Floats, Floats]:
        """Each channel's transmitter and receiver [channel, pulse, 3], from each antenna's [pulse, 3]."""
        antennas = self.scenario.antennas
        lead = next(index for index, antenna in enumerate(antennas) if antenna.transmits)
        receivers = [channel.antenna for channel in self.collection.channels]
        tx_m = np.stack([antenna_m[index if antennas[index].transmits else lead] for index in receivers])
        return tx_m, np.stack([antenna_m[index] for index in receivers])

    def _add_all_echoes(
        self, signal: Samples, platform_m: Floats, tx_m: Floats, rx_m: Floats, reference_m: Floats
    ) -> None:
        polarizations = self.scenario.radar.polarizations
        for part in self._parts:
            returns = part.returns(platform_m)
            for channel, samples in enumerate(signal):
                path = tx_m[channel], rx_m[channel], reference_m[channel]
                self._synthesizer.add(samples, returns, channel % len(polarizations), *path)
        for building in self._buildings:
            for channel, samples in enumerate(signal):
                name = polarizations[channel % len(polarizations)]
                building.add(samples, name, tx_m[channel], rx_m[channel])

    def _add_lit_echoes(
        self, signal: Samples, footprint: Footprint, tx_m: Floats, rx_m: Floats, reference_m: Floats
    ) -> None:
        if (returns := self._returns_within(footprint)) is None:
            return
        polarizations = len(self.scenario.radar.polarizations)
        for first in range(0, len(signal), polarizations):
            gains = footprint.gains(returns.position_m, (tx_m[first] + rx_m[first]) / 2)
            lit = replace(returns, amplitude=returns.amplitude * gains)
            for polarization in range(polarizations):
                path = tx_m[first], rx_m[first], reference_m[first]
                self._synthesizer.add(signal[first + polarization], lit, polarization, *path)

    def _footprint(self, motion: Motion, pulses: Ints) -> Footprint:
        return Footprint(self.scenario, motion.pose(pulses / self.scenario.radar.pulses_per_s))

    def _returns_within(self, footprint: Footprint) -> Returns | None:
        found = [returns for part in self._parts if (returns := part.returns_within(footprint))]
        return Returns.join(found) if found else None

    def _noise(self, first_pulse: int) -> Samples:
        radar = self.scenario.radar
        noise = np.zeros((len(self.collection.channels), RUN_PULSES, radar.samples), np.complex64)
        if radar.noise_db is not None:
            parts = noise.view(np.float32)
            self._rng(Draws.NOISE, first_pulse).standard_normal(dtype=np.float32, out=parts)
            parts *= np.float32(np.sqrt(10 ** (radar.noise_db / 10) / 2))
        return noise


def _validated(scenario: Scenario, seed: int | None) -> Scenario:
    """A scenario built in Python has met none of the limits that one read from a file has."""
    table = msgspec.to_builtins(scenario, enc_hook=lambda numpy_value: numpy_value.tolist())
    if seed is not None:
        table["seed"] = int(seed)
    return convert_table(table, Scenario, scenario.name or "scenario")
