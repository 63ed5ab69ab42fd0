"""The demo's platforms: a simulator and a processor for each, a few platforms at a time."""

import os
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onboard.errors import IfsarError
from stream.status import Status
from tools.cli.children import Child
from tools.cli.terminal import say

AT_ONCE = max(3, (os.cpu_count() or 1) // 2)
"""Each platform takes two processes and their memory."""


class Flight(NamedTuple):
    platform: str
    source: Child
    aircraft: Child


class Squadron:
    """Flies each of `platforms` by `launch`. Where there are several, one that fails is left behind."""

    def __init__(self, platforms: Sequence[str], launch: Callable[[str], Flight]) -> None:
        self.size = len(platforms)
        self.waiting = deque(platforms)
        self.flights: list[Flight] = []
        self.lost: list[str] = []
        """The platforms that did not see their flight through."""
        self._flying: list[Flight] = []
        self._launch = launch

    @property
    def over(self) -> bool:
        return not (self.waiting or self._flying)

    def advance(self) -> None:
        """Notice the flights that have ended, and start others in their place."""
        self._flying = [flight for flight in self._flying if not self._landed(flight)]
        while self.waiting and len(self._flying) < AT_ONCE:
            self.flights.append(self._launch(self.waiting.popleft()))
            self._flying.append(self.flights[-1])

    def stop(self) -> None:
        # Source first, so that each passes on what it has before the next one stops.
        for flight in self._flying:
            flight.source.stop()
        for flight in self._flying:
            flight.aircraft.stop()
        self._flying = []

    def check(self) -> None:
        """Raise an error that has not been told yet. A signal that caught a child starting is none."""
        for flight in self.flights:
            for child in (flight.source, flight.aircraft):
                if "error" in child.latest and flight.platform not in self.lost:
                    child.check()

    def statuses(self) -> dict[str, Status | None]:
        """In a fleet, only the processors of the flights under way: a terminal has few rows."""
        if self.size > 1:
            return {f"onboard {flight.platform}": flight.aircraft.status for flight in self._flying}
        return {child.name: child.status for _, *children in self.flights for child in children}

    def counters(self) -> dict[str, int]:
        """The processors' own, added up."""
        total: Counter[str] = Counter()
        for flight in self.flights:
            total.update(flight.aircraft.status.counters if flight.aircraft.status else {})
        return dict(total)

    def _landed(self, flight: Flight) -> bool:
        try:
            return _finished(flight)
        except IfsarError as error:
            if self.size == 1:
                raise
            say(f"warning: lost {flight.platform}: {error}")
        self.lost.append(flight.platform)
        flight.source.stop()
        flight.aircraft.stop()
        return True


def _finished(flight: Flight) -> bool:
    """Whether both processes have ended in good order. Raises if they no longer can."""
    source_gone, aircraft_gone = not flight.source.running, not flight.aircraft.running
    flight.source.check()
    flight.aircraft.check()
    # A process that is told to stop exits with 0, and its partner would wait for it for ever.
    if source_gone and not _saw_the_end(flight.source):
        raise IfsarError("the simulator was stopped")
    if aircraft_gone and not _saw_the_end(flight.aircraft):
        raise IfsarError("the processor was stopped")
    return source_gone and aircraft_gone


def _saw_the_end(child: Child) -> bool:
    return child.status is not None and child.status.links["pulses"].state == "ended"
