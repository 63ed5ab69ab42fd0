"""How time and memory follow a flight's length, and how fast the simulator and fusion are."""

import time

import msgspec
import numpy as np
from msgspec.structs import replace

from onboard.pipeline.processor import Processor
from onboard.pipeline.warm_up import warm_up
from onboard.products.fusion import Fuser
from sim import Simulator, load_scenario
from sim.scenario import Scenario
from tools.bench.latency import recorded
from tools.bench.workloads import busy_scenario

_SIMULATED_SCATTERERS = 5000


class OnboardCost(msgspec.Struct, frozen=True, kw_only=True):
    """Of a real `ifsar onboard` process, between a replay and a ground station."""

    workload: str
    pulses: int
    ready_s: float
    """From starting the process, with its kernels cached."""
    flight_s: float
    peak_memory_mb: float


class ScaleReport(msgspec.Struct, frozen=True, kw_only=True):
    ten_orbits_time_ratio: float
    ten_orbits_memory_ratio: float
    simulated_orbit_s: float
    """Processor time for a `vehicle` orbit of 5,000 scatterers."""
    fusion_second_orbit_ms: float
    fusion_tenth_orbit_ms: float
    """For one batch."""
    onboard: list[OnboardCost]


def measure_scale() -> ScaleReport:
    one, ten = (measure_onboard(busy_scenario("vehicle", 360 * orbits)) for orbits in (1, 10))
    fusion_ms = _fusion_ms_by_orbit()
    return ScaleReport(
        ten_orbits_time_ratio=ten.flight_s / one.flight_s,
        ten_orbits_memory_ratio=ten.peak_memory_mb / one.peak_memory_mb,
        simulated_orbit_s=_simulated_orbit_s(),
        fusion_second_orbit_ms=fusion_ms[1],
        fusion_tenth_orbit_ms=fusion_ms[-1],
        onboard=[one, ten, measure_onboard(busy_scenario("wide"))],
    )


def measure_onboard(scenario: Scenario) -> OnboardCost:
    warm_up()
    with recorded(scenario) as course:
        flight = course.fly(None)
    return OnboardCost(
        workload=scenario.name,
        pulses=flight.pulses_sent,
        ready_s=flight.ready_s,
        flight_s=flight.pulses_sent / flight.pulses_per_s,
        peak_memory_mb=flight.onboard_peak_mb or float("nan"),
    )


def _simulated_orbit_s() -> float:
    scenario = load_scenario("vehicle")
    field = replace(scenario.fields[0], count=_SIMULATED_SCATTERERS, persistence_deg=360)
    next(Simulator(scenario).blocks())
    started_s = time.process_time()
    for _ in Simulator(replace(scenario, fields=(field,))).blocks():
        pass
    return time.process_time() - started_s


def _fusion_ms_by_orbit(orbits: int = 10) -> list[float]:
    scenario = busy_scenario("vehicle", 360 * orbits)
    source, fuser, times_ms = Simulator(scenario), Fuser(), []
    processor = Processor(source.collection, scenario.processing)
    for batch in (batch for block in source.blocks() for batch in processor.push(block)):
        started_s = time.perf_counter()
        fuser.add(batch.points)
        times_ms.append(1e3 * (time.perf_counter() - started_s))
    return [float(np.median(part)) for part in np.array_split(times_ms, orbits)]
