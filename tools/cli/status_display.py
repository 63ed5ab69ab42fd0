"""The state of running processes as a few lines on a terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping

from rich.table import Table
from rich.text import Text

from stream.status import LinkStatus, Status
from tools.cli.terminal import printable

_COLORS = {"waiting": "yellow", "live": "green", "lost": "red", "ended": "blue", "failed": "red"}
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
            table.add_row(name, Text(role), Text(link.state, _COLORS[link.state]), Text(printable(facts)))
    return table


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
        yield f"latency {1000 * link.latency_s:,.0f} ms"
    for name, count in counters.items():
        if count and name.startswith(_MISHAPS):
            yield f"{count:,} {name.replace('_', ' ')}"
