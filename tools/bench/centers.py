"""How fast scattering centers are fitted: to a chip, and in flight."""

import time
from collections.abc import Callable

import msgspec
import numpy as np

from onboard.geometry.collection import Prefix
from onboard.height.planning import make_plan
from onboard.kernels.thread_pool import ThreadPool
from onboard.pipeline.extraction import extract
from onboard.products.centers.chips import ChipScene
from onboard.products.centers.live import fit_strongest
from onboard.products.centers.search import find_centers
from onboard.scheduling.front_end import FrontEnd
from sim import Simulator, load_scenario
from tools.bench.center_scenes import chip_of, random_centers

_CHIP_CENTERS, _REGIONS, _REPEATS = 30, 10, 5


class CentersReport(msgspec.Struct, frozen=True, kw_only=True):
    """Processor times, with the kernels loaded."""

    chip_s: float
    """For 30 centers at 40 dB, within 8 m of the middle of a 128 x 128 chip."""
    chip_centers_found: int
    live_region_ms: float
    """For each of the ten strongest regions of a `vehicle` subaperture."""
    live_to_points_ratio: float
    """Those ten, against finding that subaperture's points."""


def measure_centers() -> CentersReport:
    rng = np.random.default_rng(1)
    chip = chip_of(random_centers(_CHIP_CENTERS, 8.0, 0.25, 3.5, rng), 1e-4, rng)
    found = len(find_centers(ChipScene(chip)).centers)
    points_s, live_s = _live_s()
    return CentersReport(
        chip_s=_fastest_s(lambda: find_centers(ChipScene(chip))),
        chip_centers_found=found,
        live_region_ms=1e3 * live_s / _REGIONS,
        live_to_points_ratio=live_s / points_s,
    )


def _live_s() -> tuple[float, float]:
    scenario, pool = load_scenario("vehicle"), ThreadPool(1)
    source = Simulator(scenario)
    prefix = Prefix(source.collection, (0, 1))
    prefix.add(next(source.blocks()))
    plan = make_plan(source.collection, prefix, scenario.processing)
    front_end = FrontEnd(pool, plan.sweep, (0, 1), source.collection.samples)
    first, aperture, _ = next(front_end.apertures(source.blocks()))
    points = extract(pool, first, plan).points
    return (
        _fastest_s(lambda: extract(pool, first, plan)),
        _fastest_s(lambda: fit_strongest(pool, aperture, points, _REGIONS)),
    )


def _fastest_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(_REPEATS):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return min(times_s)
