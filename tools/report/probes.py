"""Short runs of pulses, spread through a stream, which show a flight of any length without its samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Floats, Ints
from onboard.geometry.beam import Footprint, make_footprint
from onboard.geometry.table import tabulate
from onboard.model.pulses import PulseBlock, PulseSource, boresight_or_nan
from sim import Simulator
from sim.scenario import Scenario
from stream.files.recording import Recording

_MOST_PROBES = 256
_PROBE_PULSES = 32
_OUTLINE_PULSES = 256 * _PROBE_PULSES
"""A whole number of probes, so that none is cut in two."""
_LAG_PULSES = 8
"""Motion is measured over so many: a single step may be mostly the navigation's noise."""


class Probe(NamedTuple):
    pulses: tuple[int, int]
    times_s: tuple[float, float]
    """Of its first and its last usable pulse."""
    position_m: Floats
    """[3] of the first antenna's phase center midway between them, in the scene frame."""
    step_m: Floats
    """[3] from one pulse to the next."""
    ends_m: Floats
    """[(transmit, receive), antenna, 3] of the antennas that have its middle pulse, in the scene frame."""
    footprint: Footprint | None


def without_scene(scenario: Scenario) -> Scenario:
    """The same flight, with no echo or noise to compute."""
    radar = replace(scenario.radar, noise_db=None)
    return replace(scenario, radar=radar, scatterers=(), fields=(), targets=(), buildings=(), clutter=None)


def outlines(source: PulseSource, first_pulses: Ints, pulses: int) -> Iterator[PulseBlock]:
    """A block at each of the rising `first_pulses`, whose signal means nothing."""
    if isinstance(source, Recording):
        for block in source.outline(_OUTLINE_PULSES):
            low, high = first_pulses.searchsorted([block.first_pulse, block.end_pulse])
            for start in (first_pulses[low:high] - block.first_pulse).tolist():
                yield block.part(start, start + pulses)
    else:
        source = Simulator(without_scene(source.scenario)) if isinstance(source, Simulator) else source
        for start in first_pulses.tolist():
            yield next(source.blocks(pulses, start))


def probe_flight(source: PulseSource, channels: tuple[int, ...]) -> list[Probe]:
    """In order. `channels` has one for each antenna."""
    last = ((source.collection.pulses or 1) - 1) // _PROBE_PULSES
    # The last run may be too short to show any motion, so the one before it is taken too.
    runs = np.union1d(np.linspace(0, last, _MOST_PROBES).round().astype(int), max(last - 1, 0))
    blocks = outlines(source, runs * _PROBE_PULSES, _PROBE_PULSES)
    return [probe for block in blocks if (probe := _probe(block, channels, source.collection.beam_deg))]


def _probe(block: PulseBlock, channels: tuple[int, ...], beam_deg: float | None) -> Probe | None:
    table, valid = tabulate(block, np.array(channels))
    if len(usable := np.flatnonzero(valid[0])) < 2:
        return None
    early, late = usable[[0, -1]].tolist()
    antennas = valid[:, usable].sum(axis=0)
    fullest = usable[antennas == antennas.max()]
    middle = int(fullest[len(fullest) // 2])
    ends_m = np.stack([block.tx_m, block.rx_m])[:, list(channels)]
    track_m, lag = ends_m[:, 0, usable].mean(axis=0), min(_LAG_PULSES, len(usable) // 2)
    # Medians, so that a wild position adds nothing to the path.
    step_m = np.median((track_m[lag:] - track_m[:-lag]) / (usable[lag:] - usable[:-lag])[:, None], axis=0)
    return Probe(
        pulses=(block.first_pulse + early, block.first_pulse + late),
        times_s=(float(block.time_s[early]), float(block.time_s[late])),
        position_m=np.median(track_m - np.outer(usable - (early + late) / 2, step_m), axis=0),
        step_m=step_m,
        ends_m=ends_m[:, valid[:, middle], middle],
        footprint=make_footprint(
            table[0], (early, middle, late), late - early, boresight_or_nan(block)[middle], beam_deg
        ),
    )
