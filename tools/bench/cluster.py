"""The gain from a second Dask worker."""

import logging
import tempfile
import time
from pathlib import Path

import msgspec

from onboard.pipeline.warm_up import warm_up
from sim import Simulator
from stream.cluster import process_on_cluster
from stream.files import open_pulses, write_pulses
from tools.bench.workloads import busy_scenario


class ClusterReport(msgspec.Struct, frozen=True, kw_only=True):
    """Workers are processes with one thread each. Starting them is not timed."""

    subapertures: int
    one_worker_s: float
    two_workers_s: float
    speedup: float


def measure_cluster(orbits: int = 10, turns: int = 2) -> ClusterReport:
    from distributed import Client, LocalCluster

    scenario = busy_scenario("vehicle", 360 * orbits)
    source, seconds = Simulator(scenario), {1: float("inf"), 2: float("inf")}
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with tempfile.TemporaryDirectory(prefix="ifsar-") as folder:
        paths = [Path(folder, "pulses.npz")]
        write_pulses(paths[0], source.blocks(), source.collection)
        for workers in (1, 2) * turns:
            with (
                LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
                Client(cluster) as client,
            ):
                client.run(warm_up)
                started_s = time.perf_counter()
                *_, last = process_on_cluster(client, paths, open_pulses(paths), scenario.processing)
                seconds[workers] = min(time.perf_counter() - started_s, seconds[workers])
    return ClusterReport(
        subapertures=last.counters["subapertures"],
        one_worker_s=seconds[1],
        two_workers_s=seconds[2],
        speedup=seconds[1] / seconds[2],
    )
