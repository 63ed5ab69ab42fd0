"""Processing recorded pulses on a Dask cluster. Workers read the files for themselves."""

import logging
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from onboard.errors import IfsarError, InputError
from onboard.geometry.reference import LEVEL, ReferenceSurface
from onboard.kernels.thread_pool import available_cores
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.settings import Settings
from onboard.pipeline.partition import run_starts
from onboard.pipeline.processor import DemProcessor
from stream import events
from stream.batch import Progress, report
from stream.files.pulses import open_pulses
from stream.files.rasters.reference import reference_for
from stream.files.recording import Recording
from stream.files.selection import Selection

if TYPE_CHECKING:
    from distributed import Client

_APERTURES_PER_RUN = 8
"""A run re-reads the overlap with the one before it. At this length that adds little."""
_BLOCK_PULSES = 128
"""Few enough that a run stops soon after its last subaperture."""
_OUTLINE_PULSES = 4096
_PATIENCE_S = 20


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A client of the scheduler at `address`, or for "local" of a new cluster with a worker for each core."""
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install the `cluster` extra of ifsar-stream") from error
    with ExitStack() as stack:
        if address == "local":
            options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
            cluster = LocalCluster(n_workers=available_cores(), threads_per_worker=1, **options)
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(Client(address, timeout=_PATIENCE_S, set_as_default=False))
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except ValueError as error:
            raise InputError(
                f"--scheduler {address}: give `local`, or an address such as tcp://HOST:8786"
            ) from error
        except OSError as error:
            raise IfsarError(
                f"no Dask scheduler with a worker answers at {address}; start them first"
            ) from error
        yield client


def process_on_cluster(
    client: "Client",
    paths: Sequence[Path],
    recording: Recording,
    settings: Settings,
    selection: Selection | None = None,
) -> Iterator[Progress]:
    """The same points and counters as `process_here`, a run of subapertures at a time.

    `recording` is `paths` and `selection` as opened here; workers must find the same files at those paths.
    """
    from distributed import KilledWorker

    reference = reference_for(settings, recording.collection.origin)
    plan = _plan(recording, settings, reference)
    samples = recording.collection.samples
    starts = run_starts(plan, recording.outline(_OUTLINE_PULSES), samples, _APERTURES_PER_RUN, reference)
    shared = client.scatter([reference], broadcast=True) if settings.dem else []
    inputs = tuple(path.resolve() for path in paths), selection, secrets.token_hex(8)
    runs = zip_longest([None, *starts], [start.subaperture for start in starts])
    # Earlier runs go first, so that results can be taken in order.
    futures = [
        client.submit(_run, *inputs, plan.settings(), *run, *shared, priority=-n, pure=False)
        for n, run in enumerate(runs)
    ]
    totals = Counter[str]()
    while futures:
        try:
            progress: Progress = futures.pop(0).result()
        except KilledWorker as error:
            raise IfsarError("workers keep dying on one run of subapertures; check their memory") from error
        totals.update(progress.counters)
        yield progress._replace(counters=dict(totals))


def _plan(recording: Recording, settings: Settings, reference: ReferenceSurface) -> Plan:
    processor = DemProcessor(reference, recording.collection, settings)
    for block in recording.blocks(16):
        processor.push(block)
        if processor.plan:
            return processor.plan
    processor.finish()
    assert processor.plan
    return processor.plan


@lru_cache(maxsize=1)
def _open_once(paths: tuple[Path, ...], selection: Selection | None, job: str) -> Recording:
    """`job` keeps a later job from using this one's view of files that have since changed."""
    level = events.logger.level
    events.logger.setLevel(logging.ERROR)  # The client has given the input's warnings already.
    try:
        return open_pulses(paths, selection)
    finally:
        events.logger.setLevel(level)


def _run(
    paths: tuple[Path, ...],
    selection: Selection | None,
    job: str,
    settings: Settings,
    start: Checkpoint | None,
    stop: int | None,
    reference: ReferenceSurface = LEVEL,
) -> Progress:
    """Subapertures from `start` up to number `stop`, with counters for those alone."""
    source = _open_once(paths, selection, job)
    processor = DemProcessor(reference, source.collection, settings, resume=start, threads=1)
    batches, end_pulse = [], 0
    for block in source.blocks(_BLOCK_PULSES, start.first_pulse if start else 0):
        end_pulse = block.end_pulse
        for batch in processor.push(block):
            batches.append(batch)
            if batch.subaperture + 1 == stop:
                return report(processor, batches, end_pulse)._replace(counters=batch.counters)
    return report(processor, batches + processor.finish(), end_pulse)
