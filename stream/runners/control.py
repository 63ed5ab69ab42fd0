"""The aircraft's side of a control: check it, journal it, apply it, and say so."""

import msgspec
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.settings import Settings
from stream import events
from stream.database import DiskFull
from stream.journal import Journal
from stream.links.point_sender import PointSender
from stream.runners.flight import FlightRunner
from stream.wire import limits
from stream.wire.control import LEAST_BITS_PER_S, Acknowledgment, Control, Request

_REMEMBERED = 2 * limits.PEERS
"""Acknowledgments, so that a request that is repeated after a restart is not applied again."""


class _State(msgspec.Struct, frozen=True):
    options: str
    """The command line's. Whoever changes them means them, so the controls end there."""
    standing: Control = Control()
    accepted: tuple[Acknowledgment, ...] = ()


class Controls:
    """The command line's options, as the stations' controls have changed them."""

    def __init__(
        self, journal: Journal, downlink: PointSender, settings: Settings, *, can_record: bool
    ) -> None:
        self._journal, self._downlink, self._can_record = journal, downlink, can_record
        self._settings, self._bits_per_s = settings, downlink.bits_per_s
        chosen = {name: value for name, value in msgspec.structs.asdict(settings).items() if value}
        self._state = _State(repr((sorted(chosen.items()), downlink.bits_per_s, can_record)))
        if (keys := downlink.endpoint.keys) and keys.controllers and (saved := journal.controls()):
            self._restore(saved)
        downlink.set_budget(self.bits_per_s)

    @property
    def settings(self) -> Settings:
        """For the next flight."""
        return self._state.standing.adjustment.applied_to(self._settings)

    @property
    def bits_per_s(self) -> float | None:
        asked = self._state.standing.downlink_bits_per_s
        return self._bits_per_s if asked is None else asked or None

    @property
    def records(self) -> bool:
        return self._state.standing.record is not False

    def attend(self, runner: FlightRunner | None) -> None:
        """Answer the stations that are waiting. `runner` has the flight in the air, if there is one."""
        for peer, request in self._downlink.take_requests().items():
            known = next((each for each in self._state.accepted if each.id == request.id), None)
            self._downlink.answer(peer, known or self._decide(request, runner))

    def _restore(self, saved: bytes) -> None:
        try:
            state = msgspec.msgpack.decode(saved, type=_State)
        except (msgspec.DecodeError, ValueError):
            events.warn("controls", f"the controls in {self._journal.path} are damaged, and are forgotten")
            return
        words = state.standing.describe()
        if state.options == self._state.options:
            self._state = state
            if words:
                events.note("controls", f"controls from the ground still hold: {words}")
        elif words:
            events.warn("controls", f"the options have changed, so these controls no longer hold: {words}")

    def _decide(self, request: Request, runner: FlightRunner | None) -> Acknowledgment:
        control, standing = request.control, self._state.standing
        if not control.given:
            words = f"in force: {standing.describe()}" if standing.given else "no control is in force"
            return Acknowledgment(id=request.id, accepted=True, message=words, standing=standing)
        try:
            self._check(control)
            self._journal_and_adjust(request, runner)
        except (InputError, DiskFull) as error:
            cause = str(error) if isinstance(error, InputError) else "the journal has no room to keep it"
            events.warn("control", f"refused {control.describe()}: {cause}", accepted=False)
            cause = limits.fitted(cause, limits.TEXT_CHARACTERS)
            return Acknowledgment(id=request.id, accepted=False, message=cause, standing=standing)
        self._downlink.set_budget(self.bits_per_s)
        if runner:
            runner.splitter.set_budget(self.bits_per_s)
            runner.records = self.records
            if runner.recorder and control.record:
                runner.recorder.is_stopped = False
        acknowledgment = self._state.accepted[-1]
        events.note("control", acknowledgment.message, accepted=True, control=control)
        return acknowledgment

    def _check(self, control: Control) -> None:
        control.adjustment.applied_to(self.settings)
        if 0 < (control.downlink_bits_per_s or 0) < LEAST_BITS_PER_S:
            raise InputError(f"--downlink takes bits a second from {LEAST_BITS_PER_S} up")
        if control.record and not self._can_record:
            raise InputError("the aircraft has no folder to record to: start `ifsar onboard` with --record")

    def _journal_and_adjust(self, request: Request, runner: FlightRunner | None) -> None:
        adjustment = request.control.adjustment
        if runner and adjustment.given and not runner.flight.progress.ended:
            number = runner.adjust(
                adjustment, lambda first: msgspec.msgpack.encode(self._after(request, first))
            )
            self._state = self._after(request, number)
        else:
            self._journal.save_controls(msgspec.msgpack.encode(state := self._after(request, None)))
            self._state = state

    def _after(self, request: Request, subaperture: int | None) -> _State:
        control, state = request.control, self._state
        when = "from now on"
        if subaperture is not None:
            when = f"from subaperture {subaperture} on"
        elif control.adjustment.given or control.reset:
            when = "with processing options from the next flight on"
        standing = state.standing.followed_by(control)
        acknowledgment = Acknowledgment(
            id=request.id,
            accepted=True,
            message=f"applied {control.describe()}, {when}",
            subaperture=subaperture,
            standing=standing,
        )
        return replace(state, standing=standing, accepted=(*state.accepted, acknowledgment)[-_REMEMBERED:])
