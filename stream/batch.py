"""Processing recorded pulses in this process."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from onboard.arrays import Records
from onboard.model.plan import Plan
from onboard.model.pulses import PulseBlock, PulseSource
from onboard.model.settings import Settings
from onboard.pipeline.processor import Processor


class Progress(NamedTuple):
    points: list[Records]
    """Those found since the last report, a subaperture each."""
    counters: dict[str, int]
    """Totals so far."""
    plan: Plan | None
    end_pulse: int


def process_here(source: PulseSource, settings: Settings) -> Iterator[Progress]:
    processor, end_pulse = Processor(source.collection, settings), 0
    for block in read_ahead(source):
        points, end_pulse = [batch.points for batch in processor.push(block)], block.end_pulse
        yield Progress(points, processor.counters, processor.plan, end_pulse)
    points = [batch.points for batch in processor.finish()]
    yield Progress(points, processor.counters, processor.plan, end_pulse)


def read_ahead(source: PulseSource) -> Iterator[PulseBlock]:
    """The source's blocks, each read while the one before it is in use."""
    blocks = source.blocks(source.collection.bulk_pulses)
    with ThreadPoolExecutor(1, thread_name_prefix="reader") as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block
