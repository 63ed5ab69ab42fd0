"""A source of pulses for a scenario."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Samples
from onboard.errors import InputError
from onboard.model.pulses import BLOCK_PULSES, Channel, Collection, Origin, PulseBlock
from onboard.toml import convert_table
from sim.buildings.returns import BuildingEchoes
from sim.clutter import RoughGround
from sim.echoes import EchoSynthesizer, reference_ranges
from sim.impairments import Drift, receiver_response
from sim.meshes.files import placed_mesh
from sim.meshes.targets import Targets
from sim.scatterers import Scatterers
from sim.scenario import Scenario
from sim.scene import Reflectors
from sim.tracks import antenna_positions, platform_positions
from sim.truth import scene_truth

RUN_PULSES = 32
"""Pulses are always made in these fixed runs, so that how they are cut into blocks changes no bit."""


class _Draws(IntEnum):
    """Separate random streams, so that changing one part of a scenario leaves the others as they were."""

    NOISE = 0
    FIELD = 1
    TARGET = 2
    CLUTTER = 3
    NAVIGATION = 4
    CARRIER = 5


_SCENE_DRAWS = {_Draws.FIELD, _Draws.TARGET, _Draws.CLUTTER}
"""The platforms of a fleet share these."""


class Simulator:
    """A `PulseSource` whose pulses are a pure function of the scenario, the seed and their index."""

    def __init__(self, scenario: Scenario, seed: int | None = None) -> None:
        self.scenario = scenario = _validated(scenario, seed)
        self._synthesizer = EchoSynthesizer(scenario.radar)
        self._meshes = [placed_mesh(target) for target in scenario.targets]
        self._parts = list(self._scene_parts())
        self._buildings = [BuildingEchoes(each, scenario.radar) for each in scenario.buildings]
        self._drift = Drift(scenario.navigation, scenario.track, self._rng(_Draws.NAVIGATION, 0))
        self.collection = Collection(
            name=scenario.name or "simulator",
            channels=tuple(
                Channel(antenna, polarization)
                for antenna in range(len(scenario.antennas))
                for polarization in scenario.radar.polarizations
            ),
            samples=scenario.radar.samples,
            pulses=scenario.track.pulses,
            origin=Origin(**msgspec.structs.asdict(scenario.origin)) if scenario.origin else None,
        )

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        """Blocks of at most `block_pulses` pulses, from `first_pulse` to the end of the flight."""
        if block_pulses < 1 or first_pulse < 0:
            raise InputError(f"no blocks of {block_pulses} pulses start at {first_pulse}: count up from 0")
        run = None
        for start in range(first_pulse, self.scenario.track.pulses, block_pulses):
            stop = min(start + block_pulses, self.scenario.track.pulses)
            pieces = []
            for run_start in range(start - start % RUN_PULSES, stop, RUN_PULSES):
                if run is None or run.first_pulse != run_start:
                    run = self._run(run_start)
                pieces.append(run.part(max(start - run_start, 0), stop - run_start))
            yield PulseBlock.join(pieces)

    def truth(self) -> dict[str, NDArray[Any]]:
        """The scene as arrays for `numpy.savez`: positions `xyz`, `snr_db`, `expected` and more."""
        junctions = np.concatenate([np.zeros((0, 6)), *(each.table() for each in self._buildings)])
        return scene_truth(self.scenario, self._parts, self._meshes) | {"junctions": junctions}

    def _scene_parts(self) -> Iterator[Reflectors]:
        polarizations = self.scenario.radar.polarizations
        if self.scenario.scatterers:
            yield Scatterers.listed(self.scenario.scatterers, polarizations)
        for index, field in enumerate(self.scenario.fields):
            yield Scatterers.drawn(field, polarizations, self._rng(_Draws.FIELD, index))
        if self._meshes:
            rngs = [self._rng(_Draws.TARGET, index) for index in range(len(self._meshes))]
            yield Targets(self.scenario, self._meshes, rngs)
        if clutter := self.scenario.clutter:
            yield RoughGround(clutter, self.scenario.radar, self._meshes, self._rng(_Draws.CLUTTER, 0))

    def _rng(self, draws: _Draws, index: int) -> np.random.Generator:
        platform = b"" if draws in _SCENE_DRAWS else self.scenario.platform.encode()
        key = (draws, index, *platform)
        return np.random.default_rng(np.random.SeedSequence(self.scenario.seed, spawn_key=key))

    def _run(self, first_pulse: int) -> PulseBlock:
        radar, antennas = self.scenario.radar, self.scenario.antennas
        pulses = np.arange(first_pulse, first_pulse + RUN_PULSES + 1)
        platform_m = platform_positions(self.scenario.track, pulses)
        antenna_m = np.stack([antenna_positions(antenna, platform_m[:-1]) for antenna in antennas])
        lead = next(index for index, antenna in enumerate(antennas) if antenna.transmits)
        receivers = [channel.antenna for channel in self.collection.channels]
        rx_m = antenna_m[receivers]
        tx_m = antenna_m[[index if antennas[index].transmits else lead for index in receivers]]

        signal = self._noise(first_pulse)
        for part in self._parts:
            returns = part.returns(platform_m)
            for channel, samples in enumerate(signal):
                polarization = channel % len(radar.polarizations)
                self._synthesizer.add(samples, returns, polarization, tx_m[channel], rx_m[channel])
        for building in self._buildings:
            for channel, samples in enumerate(signal):
                name = radar.polarizations[channel % len(radar.polarizations)]
                building.add(samples, name, tx_m[channel], rx_m[channel])
        for samples, antenna in zip(signal, receivers, strict=True):
            if (response := receiver_response(antennas[antenna], radar)) is not None:
                samples *= response
        if self.scenario.platform:
            signal *= np.complex64(np.exp(2j * np.pi * self._rng(_Draws.CARRIER, 0).random()))
        # The echoes come from the true track. Only what is recorded of it is wrong.
        error_m = self._drift.error_m(pulses[:-1])
        return PulseBlock(
            first_pulse=first_pulse,
            signal=signal,
            start_hz=np.full(signal.shape[:2], radar.start_hz),
            step_hz=np.full(signal.shape[:2], radar.step_hz),
            reference_m=reference_ranges(tx_m, rx_m),
            tx_m=tx_m + error_m,
            rx_m=rx_m + error_m,
            time_s=pulses[:-1] / radar.pulses_per_s,
            valid=np.ones(signal.shape[:2], np.bool_),
        )

    def _noise(self, first_pulse: int) -> Samples:
        radar = self.scenario.radar
        noise = np.zeros((len(self.collection.channels), RUN_PULSES, radar.samples), np.complex64)
        if radar.noise_db is not None:
            parts = noise.view(np.float32)
            self._rng(_Draws.NOISE, first_pulse).standard_normal(dtype=np.float32, out=parts)
            parts *= np.float32(np.sqrt(10 ** (radar.noise_db / 10) / 2))
        return noise


def _validated(scenario: Scenario, seed: int | None) -> Scenario:
    """A scenario built in Python has met none of the limits that one read from a file has."""
    table = msgspec.to_builtins(scenario, enc_hook=lambda numpy_value: numpy_value.tolist())
    if seed is not None:
        table["seed"] = int(seed)
    return convert_table(table, Scenario, scenario.name or "scenario")
