"""The state of running processes as a few lines on a terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping

from rich.table import Table
from rich.text import Text

from stream.status import Condition, LinkStatus, Status
from tools.cli.terminal import printable, say, sound

_COLORS = {"waiting": "yellow", "starting": "yellow", "unknown": "dim", "live": "green", "ended": "blue"}
"""Any other state is trouble."""
_TOLD_AS_ERRORS = ("stream_refused", "flight_cut_short", "processor_stopped")
_LIVELIEST_FIRST = ("live", "waiting", "lost", "failed", "ended")
_WORK = {
    "pulses_sent": "pulses sent",
    "pulses_arrived": "pulses",
    "points_sent": "points sent",
    "points_stored": "points stored",
    "surface_cells_sent": "cells sent",
    "surface_cells_stored": "cells stored",
}
_MISHAPS = ("pulses_dropped", "pulses_missed", "messages_missed", "handshakes_failed", "refused_")


def status_table(statuses: Mapping[str, Status | None]) -> Table:
    """A row for each link of each named process. None is a process that is still starting."""
    table = Table.grid(padding=(0, 2))
    for _ in range(3):
        table.add_column(no_wrap=True)
    table.add_column()
    for process, status in statuses.items():
        if status is None:
            table.add_row(Text(printable(process), "bold"), "", Text("starting", "yellow"), "")
            continue
        for row, (role, link) in enumerate(status.links.items()):
            facts = ", ".join(_facts(link, status, first=row == 0))
            name = Text("" if row else printable(process), "bold")
            state = link.condition.downlink if link.condition else link.state
            table.add_row(name, Text(role), _state(state), Text(printable(facts)))
            # Where a station is shown, it speaks for the aircraft.
            if link.condition and (process == "ground" or "ground" not in statuses):
                _add_condition(table, link.condition)
    return table


def _add_condition(table: Table, condition: Condition) -> None:
    table.add_row("", "radar", _state(condition.radar), "")
    table.add_row("", "processor", _state(condition.processor), "")
    for alarm in condition.alarms:
        if not alarm.cleared:
            table.add_row("", "", Text("ALARM", "bold red"), Text(printable(alarm.message), "red"))


def _state(state: str) -> Text:
    return Text(printable(state), _COLORS.get(state, "red"))


def recall_alarms(status: Status) -> None:
    """At the end of a run, since those that were told as they came have scrolled away."""
    for link in status.links.values():
        label = f"{link.platform}: " * (len(status.links) > 1 and "pulses" not in status.links)
        for alarm in link.condition.alarms if link.condition else ():
            if alarm.cleared:
                say(f"an alarm stood for {alarm.lasted_s:.0f} s, and cleared: {label}{alarm.cause}")
            elif alarm.name not in _TOLD_AS_ERRORS:
                sound(label + alarm.message)


def gathered(station: Status) -> Status:
    """A station's many downlinks as one, which is in the liveliest of their states."""
    links = station.links.values()
    counters: Counter[str] = Counter()
    for link in links:
        counters.update(link.counters)
    state = min((link.state for link in links), key=_LIVELIEST_FIRST.index)
    ended = f"{sum(link.state == 'ended' for link in links)} of {len(links)} flights stored"
    whole = LinkStatus(endpoint=ended, platform=ended, state=state, counters=dict(counters))
    return Status(counters=station.counters, links={"downlinks": whole})


def all_counters(status: Status) -> dict[str, int]:
    """The process's own counters, then each link's under the link's role."""
    links = {
        f"{role.replace(' ', '')}.{name}": count
        for role, link in status.links.items()
        for name, count in link.counters.items()
    }
    return status.counters | links


def _facts(link: LinkStatus, status: Status, *, first: bool) -> Iterator[str]:
    counters = link.counters
    if link.state == "waiting":
        yield link.endpoint
        counters = {name: count for name, count in counters.items() if name not in _WORK}
    elif "points_stored" in counters and link.platform:
        yield link.platform
    for name, words in _WORK.items():
        if name in counters:
            total = (
                f" of {status.total_pulses:,}" if name.startswith("pulses") and status.total_pulses else ""
            )
            yield f"{counters[name]:,}{total} {words}"
    if first and (subapertures := status.counters.get("subapertures")):
        yield f"{subapertures:,} subapertures"
    if link.latency_s is not None:
        latency = f"{1000 * link.latency_s:,.0f} ms"
        yield f"nothing new for {link.stale_s:.0f} s" if link.stale_s else f"latency {latency}"
    for name, count in counters.items():
        if count and name.startswith(_MISHAPS):
            yield f"{count:,} {name.replace('_', ' ')}"
