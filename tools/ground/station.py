"""The ground station: it follows one or more aircraft into one store."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from onboard.errors import InputError
from stream import events
from stream.links.controlling import ANSWER_S, NoAnswer
from stream.links.endpoints import Endpoint
from stream.links.link import TICK_S, TIMING, Timing
from stream.links.point_receiver import PointReceiver
from stream.status import LinkStatus, Status
from stream.store import Store
from stream.wire.control import Acknowledgment, Control


class Station:
    def __init__(self, endpoints: Sequence[Endpoint], store: Store, *, timing: Timing = TIMING) -> None:
        self.on_change: Callable[[], None] = lambda: None
        """Called from a link's thread after each write to the store."""
        self._store = store
        self._is_open = threading.Event()
        self._receivers = [
            PointReceiver(endpoint, store, on_change=lambda: self.on_change(), timing=timing)
            for endpoint in endpoints
        ]
        for receiver in self._receivers if len(endpoints) > 1 else ():
            receiver.watch.label = receiver.endpoint.address

    def links(self) -> list[LinkStatus]:
        return [receiver.status() for receiver in self._receivers]

    def control(self, control: Control, aircraft: int = 0, timeout_s: float = ANSWER_S) -> Acknowledgment:
        """Send a control to one of `links`, and wait for its answer or `NoAnswer`. Any thread may call it."""
        if not 0 <= aircraft < len(self._receivers):
            raise InputError(
                f"there is no aircraft {aircraft}: they count from 0 to {len(self._receivers) - 1}"
            )
        if not self._is_open.wait(timeout_s):
            raise NoAnswer("the station is not running, so the control was not sent")
        answer = self._receivers[aircraft].control(control, timeout_s)
        tell = events.note if answer.accepted else events.warn
        tell("control", answer.message, accepted=answer.accepted, control=control)
        return answer

    def status(self) -> Status:
        """The counters are the aircraft's own, added up."""
        counters: Counter[str] = Counter()
        for receiver in self._receivers:
            counters.update(receiver.processor_counters)
        links = self.links()
        roles = ["downlink"] if len(links) == 1 else [f"downlink {n + 1}" for n in range(len(links))]
        return Status(counters=dict(counters), links=dict(zip(roles, links, strict=True)))

    def run(self, stop: threading.Event, *, once: bool, save: Callable[[], None] = lambda: None) -> None:
        """Follow the aircraft until `stop` is set or, with `once`, until every flight has ended.

        `save` is called when they all have, and at the end if the store has changed since.
        """
        saved = None
        with ExitStack() as links:
            for receiver in self._receivers:
                if receiver.done:
                    address = receiver.endpoint.address
                    events.note("stored", f"the store has a whole flight from {address} already")
                receiver.outlasts_disk = not once
                links.enter_context(receiver)
            self._is_open.set()
            links.callback(self._is_open.clear)
            events.note("ready", "ready for points from " + ", ".join(link.endpoint for link in self.links()))
            while not stop.is_set():
                if self._all_over() and saved != (extent := self._extent()):
                    if once:
                        break
                    self._announce_end()
                    if not self._nothing_to_show():
                        save()
                    saved = extent
                self._idle(stop)
        if self._store.platforms() and saved != self._extent() and not self._nothing_to_show():
            save()
        failures = [receiver.failure for receiver in self._receivers if receiver.failure]
        if failures and not stop.is_set():
            raise failures[0].error()

    def _idle(self, stop: threading.Event) -> None:
        for receiver in self._receivers:
            receiver.check()
        awaited = next((receiver for receiver in self._receivers if not receiver.parted), self._receivers[0])
        was_parted = awaited.parted
        awaited.wait(lambda: awaited.parted != was_parted, stop, TICK_S)

    def _all_over(self) -> bool:
        return all(receiver.parted for receiver in self._receivers)

    def _nothing_to_show(self) -> bool:
        return all(receiver.failure for receiver in self._receivers) and not self._store.batches_after(0, 1)

    def _extent(self) -> list[tuple[str, int]]:
        return [(receiver.stream, receiver.counters["messages_stored"]) for receiver in self._receivers]

    def _announce_end(self) -> None:
        for receiver in self._receivers:
            if receiver.failure:
                events.warn("failure", f"{receiver.platform}: {receiver.failure.message}")
        events.note("ended", "the stream has ended; Ctrl-C stops the station")
