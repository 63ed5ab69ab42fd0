"""Latency and the highest pulse rate through the three real processes: `replay`, `onboard` and `ground`."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from sim import Simulator
from sim.scenario import Scenario
from stream.files import write_pulses
from stream.files.access import whole_file
from stream.wire.pulses import pulse_bytes
from tools.bench.workloads import busy_scenario
from tools.cli.children import Child, Event, free_endpoints, write_config

_BACKLOG_APERTURES = 6
"""Far less than the flight, so that a rate which cannot be held shows as drops."""
_RATE_STEP = 0.9
_MOST_STEPS = 12
_WATCH_S = 0.02


class Flight(msgspec.Struct, frozen=True, kw_only=True):
    """One run of the three processes."""

    pulses_per_s: float
    """As asked for, or as measured where the processor set the pace."""
    pulses_sent: int
    """By the radar: dropped ones included."""
    pulses_processed: int
    pulses_dropped: int
    points: int
    subapertures: list[int]
    """In order of arrival."""
    latency_ms: list[float]
    """For each: from the source having the block that completes it, to the store having its points."""
    backlog_limit_bytes: int
    backlog_peak_bytes: int
    queue_peak_pulses: int
    ready_s: float
    """From starting `onboard` to its being ready for pulses."""
    onboard_peak_mb: float | None


class LatencyReport(msgspec.Struct, frozen=True, kw_only=True):
    scenario: str
    highest_pulses_per_s: float
    """The highest rate tried that was held with no drop; 0 if none was."""
    p50_ms: float
    """At half of that rate, like the next three."""
    p99_ms: float
    max_ms: float
    first_ms: float
    unpaced: Flight
    half_rate: Flight
    double_rate: Flight


@dataclass(frozen=True)
class AspectTracker:
    """A recorded flight, ready to be flown at any rate."""

    scenario: Scenario
    pulses_path: Path
    backlog_bytes: int

    def fly(self, pulses_per_s: float | None, *, journal: bool = False) -> Flight:
        """With None the processor sets the pace. A `journal` is durable, so each batch waits for the disk."""
        batches: list[Event] = []
        started: list[float] = []
        pulses, points = free_endpoints(2)
        speed = pulses_per_s / self.scenario.radar.pulses_per_s if pulses_per_s else "max"
        with tempfile.TemporaryDirectory(dir=self.pulses_path.parent) as name, ExitStack() as stack:
            folder = Path(name)

            def start(command: str, *arguments: object) -> Child:
                return stack.enter_context(Child(command, *arguments, on_event=note))

            def note(event: Event) -> None:
                if event["event"] == "batch":
                    batches.append(event)
                elif event.get("process") == "replay" and event.get("state") == "live":
                    started.append(event["time_s"])

            station = _ready(start("ground", "--points", points, "--store", folder / "points.db", "--once"))
            options = ["--config", write_config(folder, self.scenario.processing)]
            options += ["--journal", folder / "journal.db"] if journal else []
            launched_s = time.time()
            aircraft = _ready(start("onboard", "--pulses", pulses, "--publish", points, *options))
            pacing = ["--speed", speed, "--backlog", self.backlog_bytes]
            source = start("replay", self.pulses_path, "--publish", pulses, *pacing)
            _await_exits(source, aircraft, station)

        sent, processed = (child.latest["summary"]["counters"] for child in (source, aircraft))
        return Flight(
            pulses_per_s=pulses_per_s or sent["pulses.pulses_offered"] / (batches[-1]["time_s"] - started[0]),
            pulses_sent=sent["pulses.pulses_offered"],
            pulses_processed=processed["pulses_received"],
            pulses_dropped=sent["pulses.pulses_dropped"],
            points=station.latest["summary"]["counters"]["downlink.points_stored"],
            subapertures=[batch["subaperture"] for batch in batches],
            latency_ms=[1e3 * batch["latency_s"] for batch in batches],
            backlog_limit_bytes=self.backlog_bytes,
            backlog_peak_bytes=sent["pulses.backlog_peak_bytes"],
            queue_peak_pulses=processed["pulses.queue_peak_pulses"],
            ready_s=aircraft.latest["ready"]["time_s"] - launched_s,
            onboard_peak_mb=aircraft.latest["summary"]["peak_memory_mb"],
        )


@contextmanager
def recorded(scenario: Scenario) -> Iterator[AspectTracker]:
    """The pulses are replayed from a file, so that simulating them takes no core from the processor."""
    simulator = Simulator(scenario)
    aperture_pulses = (scenario.processing.aperture_deg or 20) * scenario.track.pulses_per_deg
    backlog_bytes = round(_BACKLOG_APERTURES * aperture_pulses * pulse_bytes(simulator.collection))
    with tempfile.TemporaryDirectory(prefix="ifsar-") as folder:
        path = Path(folder, "pulses.npz")
        write_pulses(path, simulator.blocks(), simulator.collection)
        yield AspectTracker(scenario, path, backlog_bytes)


def measure_latency(scenario: Scenario | None = None, *, journal: bool = False) -> LatencyReport:
    """By default, three orbits of the busy `vehicle`. The station serves its viewer, with no tab open."""
    scenario = scenario or busy_scenario("vehicle", sweep_deg=3 * 360)
    with recorded(scenario) as course:
        unpaced = course.fly(None, journal=journal)
        rates = [unpaced.pulses_per_s * _RATE_STEP**step for step in range(_MOST_STEPS)]
        highest = next((rate for rate in rates if not course.fly(rate, journal=journal).pulses_dropped), 0.0)
        half = course.fly((highest or rates[-1]) / 2, journal=journal)
        double = course.fly(2 * unpaced.pulses_per_s, journal=journal)
    p50_ms, p99_ms, max_ms = np.percentile(half.latency_ms, [50, 99, 100]).tolist()
    return LatencyReport(
        scenario=scenario.name,
        highest_pulses_per_s=highest,
        p50_ms=p50_ms,
        p99_ms=p99_ms,
        max_ms=max_ms,
        first_ms=half.latency_ms[0],
        unpaced=unpaced,
        half_rate=half,
        double_rate=double,
    )


def plot_latency(report: LatencyReport, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4), dpi=110, layout="constrained")
    figure.suptitle(f"From the last pulse to stored points, on {report.scenario}", parse_math=False)
    held, overloaded = figure.subplots(1, 2)
    for axes, flight, load in ((held, report.half_rate, "Half"), (overloaded, report.double_rate, "Twice")):
        axes.plot(flight.subapertures, flight.latency_ms, ".", markersize=4)
        dropped = flight.pulses_dropped / flight.pulses_sent
        title = f"{load} the highest rate: {flight.pulses_per_s:,.0f} pulses/s, {dropped:.0%} dropped"
        axes.set(
            title=title, xlabel="subaperture", ylabel="latency (ms)", ylim=(0, 1.2 * max(flight.latency_ms))
        )
        axes.grid(alpha=0.2)
    for name, value_ms, color in (("p50", report.p50_ms, "C2"), ("p99", report.p99_ms, "C1")):
        held.axhline(value_ms, color=color, linewidth=1, label=f"{name} {value_ms:.1f} ms")
    held.legend(loc="lower right", ncols=2)
    with whole_file(path) as partial:
        figure.savefig(partial)


def _ready(child: Child) -> Child:
    while child.running and "ready" not in child.latest:
        time.sleep(_WATCH_S)
    child.check()
    return child


def _await_exits(*children: Child) -> None:
    while any(child.running for child in children):
        for child in children:
            child.check()
        time.sleep(_WATCH_S)
    for child in children:
        child.check()
