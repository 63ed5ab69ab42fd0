"""Processing recorded pulses in this process."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from onboard.arrays import Records
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.points import PointBatch
from onboard.model.pulses import Collection, PulseBlock, PulseSource
from onboard.model.settings import Change, Settings
from onboard.model.surface import SurfaceLook
from onboard.pipeline.processor import DemProcessor, Processor
from stream.files.rasters.reference import reference_for


class Progress(NamedTuple):
    points: list[Records]
    """Those found since the last report, a subaperture each."""
    counters: dict[str, int]
    """Totals so far."""
    plan: Plan | None
    end_pulse: int
    surface: list[SurfaceLook]
    """Its looks since the last report."""


def report(processor: Processor, batches: list[PointBatch], end_pulse: int) -> Progress:
    looks = [batch.surface for batch in batches if batch.surface]
    return Progress([batch.points for batch in batches], processor.counters, processor.plan, end_pulse, looks)


def process_here(
    source: PulseSource, settings: Settings, changes: Sequence[Change] = ()
) -> Iterator[Progress]:
    processor, end_pulse = make_processor(source.collection, settings, changes=changes), 0
    for block in read_ahead(source):
        yield report(processor, processor.push(block), end_pulse := block.end_pulse)
    yield report(processor, processor.finish(), end_pulse)


def make_processor(
    collection: Collection,
    settings: Settings,
    *,
    resume: Checkpoint | None = None,
    live: bool = False,
    changes: Sequence[Change] = (),
) -> Processor:
    """With the DEM that the settings name, and the flight's changes so far."""
    reference = reference_for(settings, collection.origin)
    processor = DemProcessor(reference, collection, settings, resume=resume, live=live)
    for change in changes:
        processor.adjust(change)
    return processor


def read_ahead(source: PulseSource) -> Iterator[PulseBlock]:
    """The source's blocks, each read while the one before it is in use."""
    blocks = source.blocks(source.collection.bulk_pulses)
    with ThreadPoolExecutor(1, thread_name_prefix="reader") as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block
