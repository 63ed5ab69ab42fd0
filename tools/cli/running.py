"""Runs the processor over recorded pulses, for the commands that write what it finds."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.plan import Plan
from onboard.model.pulses import Collection
from onboard.model.settings import Settings
from stream.alarms.flight import WatchedSource
from stream.batch import Progress, process_here
from stream.cluster import connect, process_on_cluster
from stream.files import open_pulses
from stream.files.access import check_apart, check_destination
from stream.files.pulse_log_reader import PulseLog
from stream.files.selection import Selection
from stream.files.settings import write_settings
from tools.advice import autofocus_note, check_dem, run_warnings
from tools.cli.reading import inspect
from tools.cli.terminal import announce_plan, conclude, say, with_progress


class Run(NamedTuple):
    collection: Collection
    plan: Plan | None
    counters: dict[str, int]
    is_finished: bool
    """False after Ctrl-C."""
    warnings: list[str]


def run_processor(
    inputs: list[Path],
    selection: Selection,
    settings: Settings,
    out: Path,
    save_settings: Path | None,
    scheduler: str | None,
    take: Callable[[Progress], None],
) -> Run:
    if save_settings:
        check_destination(save_settings)
    dem = [Path(settings.dem)] if settings.dem else []
    outputs = {"--out": out, "--save-settings": save_settings}
    check_apart([*inputs, *dem], outputs)
    source = open_pulses(inputs, selection)
    check_apart(source.named_paths, outputs)
    settings, changes = source.as_flown(settings) if isinstance(source, PulseLog) else (settings, ())
    inspect(source, settings)
    if changes:
        say(f"the settings change in mid-flight, {len(changes)} times in all, as they did from the ground")
    if changes and scheduler:
        raise InputError(
            "a cluster cannot follow those changes: leave out --scheduler, or add --ignore-flight-settings"
        )
    counters, plan, is_finished, watched = {}, None, False, WatchedSource(source)
    with suppress(KeyboardInterrupt), connect(scheduler) if scheduler else nullcontext() as client:
        settings = replace(settings, centers=None)  # Only a stream has a place for them.
        steps = (
            process_on_cluster(client, inputs, source, settings, selection)
            if client
            else process_here(watched, settings, changes)
        )
        for step in with_progress(steps, source.collection.pulses, "processing"):
            take(step)
            counters = step.counters
            if plan is None and (plan := step.plan):
                announce_plan(plan)
                if save_settings:
                    write_settings(save_settings, plan.settings())
        is_finished = True
    if is_finished:
        check_dem(settings.dem, counters)
    conclude({name: count for name, count in counters.items() if count or settings.points})
    if settings.autofocus:
        say(autofocus_note(counters))
    faults = watched.watch.spoiled_s
    warnings = [
        f"{fault.message} It lasted {lasted_s:.0f} of {watched.watch.clock_s:.0f} s."
        for fault, lasted_s in faults.items()
    ]
    warnings += run_warnings(counters, [each.name for each in faults])
    return Run(source.collection, plan, counters, is_finished, warnings)
