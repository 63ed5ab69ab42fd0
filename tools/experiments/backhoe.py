"""The backhoe of Austin and Moses at their two noise levels, by their algorithm and by our default."""

from collections.abc import Iterator, Sequence
from dataclasses import replace as replace_fields
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace

from onboard.arrays import Floats, Records
from onboard.compression.taper import NOISE_GAIN
from onboard.detection.subimage import detection_image
from onboard.geometry.collection import Prefix
from onboard.height.estimator import REFOCUSED_MARGIN
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.points import Flag
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.pipeline.processor import Processor
from onboard.scheduling.defaults import make_schedule
from onboard.scheduling.front_end import FrontEnd
from sim import Simulator, load_scenario
from sim.distance import distances_to_truth
from sim.scenario import Antenna, Circle, Radar, Scenario

ELEVATIONS_DEG = tuple(range(5, 80, 10))
PUBLISHED = {30: (0.11 / 0.00039, 0.1), 20: (0.15 / 0.0039, 0.4)}
"""For noise this many dB below the reference: the paper's m1, in noise variances, and its m3."""
_APERTURE_DEG, _HOP_DEG, _EXTENT_M, _PULSES_PER_DEG = 20, 5, 12, 18
_COMMON = Settings(
    aperture_deg=_APERTURE_DEG,
    hop_deg=_HOP_DEG,
    extent_m=_EXTENT_M,
    heights_m=(-0.5, 4.5),
    keep_rejected=True,
)
_LIKE_FOR_LIKE = "peaks, at the published thresholds"
_OUTLIER_SHARE = 1e-4
_MOST_SCORED = 20_000
_MOST_DRAWN = 60_000


class Reconstruction(NamedTuple):
    noise_db: int
    method: str
    kept: Records
    rejected: Records
    kept_m: Floats
    rejected_m: Floats
    """Distances to the truth, of an even sample."""


def reconstruct(
    rng: np.random.Generator, elevations_deg: Sequence[float] = ELEVATIONS_DEG
) -> list[Reconstruction]:
    sources = [Simulator(_scenario(each)) for each in elevations_deg]
    orbits = [PulseBlock.join(list(source.blocks())) for source in sources]
    collection, truth = sources[0].collection, sources[0].truth()
    pixels = np.concatenate([power for orbit in orbits for power in _pixel_powers(collection, orbit)])
    pulses = _APERTURE_DEG * _PULSES_PER_DEG
    reference = np.quantile(pixels, 1 - _OUTLIER_SHARE) * collection.samples * pulses / NOISE_GAIN**2

    def distances_m(points: Records) -> Floats:
        sample = points[:: len(points) // _MOST_SCORED + 1]
        return distances_to_truth(np.stack([sample[axis] for axis in "xyz"], axis=1), truth)

    results = []
    for noise_db, (m1, m3) in PUBLISHED.items():
        methods = {
            "as published": replace(_COMMON, detect="pixels", m1=m1, m3=m3),
            "our default": _COMMON,
            _LIKE_FOR_LIKE: replace(_COMMON, m1=m1 / REFOCUSED_MARGIN, m3=m3),
        }
        clouds: dict[str, list[Records]] = {name: [] for name in methods}
        for orbit in orbits:
            noise = rng.standard_normal((*orbit.signal.shape, 2), np.float32).view(np.complex64)[..., 0]
            noise *= np.sqrt(reference / 10 ** (noise_db / 10) / 2)
            for name, settings in methods.items():
                processor = Processor(collection, settings)
                batches = (
                    processor.push(replace_fields(orbit, signal=orbit.signal + noise)) + processor.finish()
                )
                clouds[name] += [batch.points for batch in batches]
        for name, parts in clouds.items():
            points = np.concatenate(parts)
            failed = points["flags"] & Flag.REJECTED_BY_M3 > 0
            layers = points[~failed], points[failed]
            results.append(Reconstruction(noise_db, name, *layers, *map(distances_m, layers)))
    return results


def draw(results: Sequence[Reconstruction]) -> Figure:
    """From the side, with stronger points darker, as the paper has them."""
    results = [each for each in results if each.method != _LIKE_FOR_LIKE]
    figure = Figure(figsize=(11, 2.5 * len(results)), layout="constrained")
    rows = figure.subplots(len(results), 2, sharex=True, sharey=True)
    for result, row in zip(results, rows, strict=True):
        for axes, points, layer in zip(
            row, (result.kept, result.rejected), ("kept", "rejected by m3"), strict=True
        ):
            shown = np.sort(points[:: len(points) // _MOST_DRAWN + 1], order="snr_db")
            axes.scatter(
                shown["x"], shown["z"], 0.8, shown["snr_db"], cmap="YlGn", vmin=-5, vmax=35, linewidths=0
            )
            axes.set(xlim=(-6, 6), ylim=(-0.5, 4.5), aspect="equal")
            axes.set_title(f"noise at -{result.noise_db} dB, {result.method}: {layer}", fontsize=10)
    figure.supxlabel("x (m)")
    figure.supylabel("z (m)")
    return figure


def _scenario(elevation_deg: float) -> Scenario:
    """In free space and without noise. The orbit overlaps itself, so that every azimuth has a subaperture."""
    return replace(
        load_scenario("backhoe"),
        radar=Radar(center_hz=10e9, bandwidth_hz=4e9, samples=384, polarizations=("VV",)),
        track=Circle(
            range_m=10_000, elevation_deg=elevation_deg, pulses_per_deg=_PULSES_PER_DEG, sweep_deg=375
        ),
        antennas=(Antenna(), Antenna(above_deg=0.05)),
        ground=None,
    )


def _pixel_powers(collection: Collection, orbit: PulseBlock) -> Iterator[Floats]:
    """Of the first antenna's images, for every other subaperture."""
    prefix, pool = Prefix(collection, (0,)), ThreadPool()
    prefix.add(orbit)
    schedule = make_schedule(prefix.geometry(), _APERTURE_DEG, 2 * _HOP_DEG)
    for _, aperture, _ in FrontEnd(pool, schedule, [0], collection.samples).apertures([orbit]):
        image = detection_image(pool, aperture, (0, 0), _EXTENT_M, (0, 4))[1]
        yield np.abs(image.pixels).ravel() ** 2
