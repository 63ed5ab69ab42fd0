"""The benchmark's radars and busy scenes."""

from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from sim import Simulator, load_scenario
from sim.scenario import Scenario


class _Size(NamedTuple):
    scatterers: int
    subapertures: int
    image_pixels: int
    pixel_m: float


WORKLOADS = {
    "vehicle": _Size(640, 69, 512, 0.03),
    "lot": _Size(600, 29, 512, 0.19),
    "wide": _Size(6000, 6, 2048, 0.18),
}


@dataclass(frozen=True)
class Workload:
    name: str
    collection: Collection
    settings: Settings
    pulses: PulseBlock
    aperture: PulseBlock
    """The pulses of the first subaperture, which the peers image."""
    image_pixels: int
    pixel_m: float
    """The peers' grid. FastSAR's polar format refuses one as wide as our default extent."""


def busy_scenario(name: str, sweep_deg: float | None = None) -> Scenario:
    """A built-in radar over scatterers that are seen from every side."""
    if name not in WORKLOADS:
        raise InputError(f"there is no workload {name!r}: choose from {', '.join(WORKLOADS)}")
    scenario, size = load_scenario(name), WORKLOADS[name]
    aperture_deg, hop_deg = scenario.processing.aperture_deg or 0, scenario.processing.hop_deg or 0
    track = replace(scenario.track, sweep_deg=sweep_deg or aperture_deg + hop_deg * (size.subapertures - 1))
    field = replace(scenario.fields[0], count=size.scatterers, persistence_deg=360)
    return replace(scenario, track=track, fields=(field,))


def load_workload(name: str) -> Workload:
    scenario = busy_scenario(name)
    source = Simulator(scenario)
    pulses = PulseBlock.join(list(source.blocks()))
    aperture = pulses.part(0, round((scenario.processing.aperture_deg or 0) * scenario.track.pulses_per_deg))
    return Workload(name, source.collection, scenario.processing, pulses, aperture, *WORKLOADS[name][2:])
