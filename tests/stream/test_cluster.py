import logging
from dataclasses import replace

import msgspec
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from onboard import InputError, PulseBlock, Settings
from onboard.pipeline.partition import run_starts
from stream.batch import process_here
from stream.cluster import connect, process_on_cluster
from stream.files import open_pulses, write_pulses
from stream.files.selection import Selection
from tests.onboard.scenes import batches, circle, flight


@pytest.fixture(scope="module")
def rough():
    """A long flight with a hover, bad samples and a stretch that was never recorded."""
    collection, block = flight([(1, 2, 1), (-2, 0, 0)], track=circle(sweep_deg=720))
    block = PulseBlock.join([block.part(0, 900), *[block.part(900, 901)] * 30, block.part(1400, len(block))])
    block.signal[0, 700::701, 0] = np.nan
    return collection, block


@pytest.fixture(scope="module")
def path(rough, tmp_path_factory):
    path = tmp_path_factory.mktemp("cluster") / "flight.npz"
    write_pulses(path, [rough[1]], rough[0])
    return path


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def outcome(steps):
    steps = list(steps)
    return np.concatenate([points for step in steps for points in step.points]).tobytes(), steps[-1].counters


@pytest.mark.parametrize(("aperture_deg", "hop_deg"), [(16, 4), (4, 7)])
def test_runs_start_at_the_processors_own_checkpoints(rough, aperture_deg, hop_deg):
    collection, block = rough[0], rough[1].part(0, 1600)
    results, processor = batches(collection, block, aperture_deg=aperture_deg, hop_deg=hop_deg)
    starts = run_starts(processor.plan, block.split(100), collection.samples, 0)
    assert len(starts) >= len(results) - 2
    for start, batch in zip(starts, results, strict=False):
        assert start == msgspec.structs.replace(batch.checkpoint, counters={})


@pytest.mark.parametrize("settings", [Settings(), Settings(aperture_deg=4, hop_deg=7)])
def test_a_cluster_gives_the_same_points_and_counters(client, path, settings):
    recording = open_pulses([path])
    assert outcome(process_on_cluster(client, [path], recording, settings)) == outcome(
        process_here(recording, settings)
    )


def test_workers_read_a_cphd_file_with_the_same_selection(client, rough, tmp_path):
    collection, block = rough
    timed = replace(block, time_s=np.arange(len(block)) / 100).part(0, 900)
    write_pulses(path := tmp_path / "flight.cphd", [timed], collection)
    selection, settings = Selection(azimuths_deg=(30, 95)), Settings(aperture_deg=4, hop_deg=2)
    recording = open_pulses([path], selection)
    assert outcome(process_on_cluster(client, [path], recording, settings, selection)) == outcome(
        process_here(recording, settings)
    )


@pytest.mark.long
def test_a_worker_killed_midway_changes_nothing(client, path):
    recording, settings = open_pulses([path]), Settings(aperture_deg=4, hop_deg=1)
    victim = psutil.Process(next(iter(client.cluster.workers.values())).pid)
    steps = process_on_cluster(client, [path], recording, settings)
    first = next(steps)
    assert any(client.processing().values())
    victim.kill()
    assert outcome([first, *steps]) == outcome(process_here(recording, settings))


def test_bad_input_on_a_cluster_is_still_an_input_error(client, path):
    with pytest.raises(InputError, match="no such file"):
        list(process_on_cluster(client, [path.with_name("moved.npz")], open_pulses([path]), Settings()))
    with pytest.raises(InputError, match="give `local`, or an address"), connect("nonsense://x"):
        pass
