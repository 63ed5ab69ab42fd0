"""Pulses to points, timed beside the peers in one run."""

import cProfile
import pstats
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.detection.subimage import detection_image
from onboard.imaging.ground import form_ground_image
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.model.pulses import BLOCK_PULSES
from onboard.pipeline.processor import Processor
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.front_end import FrontEnd
from stream.batch import process_here
from stream.files import open_pulses, write_pulses
from tools.bench import peers
from tools.bench.exact import error_db, exact_matched_filter
from tools.bench.scale import measure_onboard
from tools.bench.workloads import Workload, busy_scenario, load_workload

_STAGES = {
    "range compression": ("ring.py", "append", "compress"),
    "weights and geometry": ("subaperture.py", "weigh"),
    "detection images": ("subimage.py", "detection_image"),
    "m1 and candidates": ("peaks.py", "power_image", "find_detections"),
    "background": ("cfar.py", "measure_cfar_map"),
    "locate": ("locate.py", "locate"),
    "refocus": ("refocus.py", "refocus"),
    "sidelobes": ("sidelobes.py", "reject_sidelobes"),
}
_CHECKED_PIXELS = 64
_CONTENDING_RATIO = 4


class SpeedReport(msgspec.Struct, frozen=True, kw_only=True):
    """Times are for one subaperture of both antennas, the fastest of several turns."""

    workload: str
    points_per_subaperture: int
    detection_pixels: int
    peer_pixels: int
    pulses_to_points_ms: float
    """As `onboard` works: in blocks of 64 pulses, each subaperture returned at once."""
    in_bulk_ms: float
    """As `process` works: in large blocks."""
    from_file_ms: float
    """The same, with opening and reading files."""
    detection_pair_ms: float
    """From raw pulses: with the range compression that overlapping subapertures would share."""
    picture_pair_ms: float
    """The same for images corrected for curvature, on FastSAR's grid."""
    fastsar_ms: float
    fastsar_formers_ms: dict[str, float]
    nufft_ms: float
    fft_ms: float
    times_faster_than_fastsar: float
    in_bulk_times_faster: float
    from_file_times_faster: float
    detection_times_faster_than_nufft: float
    picture_error_db: float
    """Against the exact matched filter, complex, at bright pixels."""
    samples_per_s: float
    peak_memory_mb: float
    """Of `ifsar onboard`, in a process of its own."""
    stages_ms: dict[str, float]
    """In one thread and under a profiler."""


def fastest_s(jobs: Mapping[str, Callable[[], object]], turns: int) -> dict[str, float]:
    """The jobs take turns, so that all meet the same load on the machine. The first turn warms up."""
    best = dict.fromkeys(jobs, np.inf)
    for turn in range(turns + 1):
        for name, job in jobs.items():
            started_s = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - started_s) if turn else np.inf
    return best


def measure_speed(name: str, turns: int = 5, files: Sequence[Path] = ()) -> SpeedReport:
    """`files` are another flight of the same radar, to be read in place of the workload's own."""
    peers.require_peers()
    workload = load_workload(name)

    def to_points(block_pulses: int = BLOCK_PULSES, threads: int | None = None) -> Processor:
        processor = Processor(workload.collection, workload.settings, threads=threads)
        for block in workload.pulses.split(block_pulses):
            processor.push(block)
        processor.finish()
        return processor

    first = to_points()
    plan, counters, pool = first.plan, first.counters, ThreadPool()
    assert plan
    subapertures, side = counters["subapertures"], workload.image_pixels
    axis_m: Floats = (np.arange(side, dtype=float) - side // 2) * workload.pixel_m
    fastsar, trials_ms = _fastsar_contenders(workload)
    with tempfile.TemporaryDirectory(prefix="ifsar-") as folder:
        path = Path(folder, "pulses.npz")
        write_pulses(path, [workload.pulses], workload.collection)

        def from_files() -> int:
            *_, last = process_here(open_pulses(files or [path]), workload.settings)
            return last.counters["subapertures"]

        file_subapertures = from_files()
        jobs: dict[str, Callable[[], object]] = {
            "points": to_points,
            "bulk": lambda: to_points(workload.collection.bulk_pulses),
            "file": from_files,
            "detection": lambda: detection_image(
                pool, _aperture(workload, plan, pool), plan.center_m, plan.extent_m, plan.heights_m
            ),
            "picture": lambda: form_ground_image(pool, _aperture(workload, plan, pool), axis_m, axis_m),
            "nufft": peers.nufft_former(workload, pool.threads),
            "fft": peers.fft_former(workload, pool.threads),
            **fastsar,
        }
        ms = {name: 1e3 * seconds for name, seconds in fastest_s(jobs, turns).items()}
    former = min(fastsar, key=ms.__getitem__)
    return SpeedReport(
        workload=workload.name,
        points_per_subaperture=counters["points"] // subapertures,
        detection_pixels=counters["cells"] // subapertures,
        peer_pixels=side**2,
        pulses_to_points_ms=ms["points"] / subapertures,
        in_bulk_ms=ms["bulk"] / subapertures,
        from_file_ms=ms["file"] / file_subapertures,
        detection_pair_ms=ms["detection"],
        picture_pair_ms=ms["picture"],
        fastsar_ms=ms[former],
        fastsar_formers_ms=trials_ms | {each: ms[each] for each in fastsar},
        nufft_ms=ms["nufft"],
        fft_ms=ms["fft"],
        times_faster_than_fastsar=ms[former] * subapertures / ms["points"],
        in_bulk_times_faster=ms[former] * subapertures / ms["bulk"],
        from_file_times_faster=ms[former] * file_subapertures / ms["file"],
        detection_times_faster_than_nufft=ms["nufft"] / ms["detection"],
        picture_error_db=_picture_error_db(workload, plan, pool, axis_m),
        samples_per_s=workload.pulses.signal.size / ms["points"] * 1e3,
        peak_memory_mb=measure_onboard(busy_scenario(name)).peak_memory_mb,
        stages_ms={
            name: 1e3 * seconds / subapertures
            for name, seconds in _stages_s(lambda: to_points(threads=1)).items()
        },
    )


def _fastsar_contenders(workload: Workload) -> tuple[dict[str, peers.PairFormer], dict[str, float]]:
    """The formers worth timing in full, and for all a pair's time as judged from one call on one channel."""
    formers, trials_ms = peers.fastsar_formers(workload), {}
    for name, (first_channel, *_) in formers.items():
        started_s = time.perf_counter()
        first_channel()
        trials_ms[name] = 2e3 * (time.perf_counter() - started_s)

    def pair_former(name: str) -> peers.PairFormer:
        return lambda: [form() for form in formers[name]]

    close = (name for name in formers if trials_ms[name] < _CONTENDING_RATIO * min(trials_ms.values()))
    return {name: pair_former(name) for name in close}, trials_ms


def _aperture(workload: Workload, plan: Plan, pool: ThreadPool) -> Aperture:
    front_end = FrontEnd(pool, plan.sweep, (0, 1), workload.collection.samples)
    return next(front_end.apertures([workload.aperture])).aperture


def _picture_error_db(workload: Workload, plan: Plan, pool: ThreadPool, axis_m: Floats) -> float:
    image = form_ground_image(pool, _aperture(workload, plan, pool), axis_m, axis_m)[0]
    brightest = np.argsort(-np.abs(image), axis=None)[: image.size // 50]
    rows, columns = np.unravel_index(brightest[:: len(brightest) // _CHECKED_PIXELS], image.shape)
    points_m = np.stack([axis_m[columns], axis_m[rows], np.zeros(len(rows))], axis=1)
    return error_db(
        image[rows, columns].astype(complex), exact_matched_filter(workload.aperture, 0, points_m)
    )


def _stages_s(job: Callable[[], object]) -> dict[str, float]:
    started_s = time.perf_counter()
    with cProfile.Profile() as profile:
        job()
    total_s = time.perf_counter() - started_s
    calls = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
    seconds = {(Path(file).name, function): timing[3] for (file, _, function), timing in calls}
    stages = {
        name: sum(seconds[file, each] for each in functions) for name, (file, *functions) in _STAGES.items()
    }
    return stages | {"the rest": total_s - sum(stages.values())}
