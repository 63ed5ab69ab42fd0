"""The header of every message on both links."""

from typing import Annotated

import msgspec
from msgspec import Meta

from onboard.errors import IfsarError, InputError
from onboard.model.pulses import Collection, Origin
from stream.files.origins import origin_from
from stream.wire import limits
from stream.wire.control import Acknowledgment, Request
from stream.wire.health import Alarms, Report
from stream.wire.limits import Count, Finite, Malformed, Name, OverLimit, Text
from stream.wire.points import Batch
from stream.wire.surface import Grid

LaneLengths = Annotated[tuple[Count, ...], Meta(max_length=limits.LANES)]


class Failure(msgspec.Struct, frozen=True):
    """An error that ends a stream, as it is passed on to the other processes."""

    message: Text
    bad_input: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(limits.fitted(str(error), limits.TEXT_CHARACTERS), isinstance(error, InputError))

    def error(self) -> IfsarError:
        return (InputError if self.bad_input else IfsarError)(self.message)


class Message(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    stream: Name
    """Names one run of a source, or on the downlink one flight. Empty from a reader that knows none."""


class Beat(Message, frozen=True, tag="beat"):
    """The publisher is there, with nothing to send."""

    busy: bool = False
    """The source serves another processor."""


class Bye(Message, frozen=True, tag="bye"):
    """The publisher has heard `done`."""


class Want(Message, frozen=True, kw_only=True):
    """All that a reader ever says: its heartbeat, acknowledgment and request in one."""

    done: bool = False


class Hello(Message, frozen=True, kw_only=True, tag="hello"):
    collection: Collection
    waits: bool = False
    """The source keeps the processor's pace, so the processor is never behind."""

    def __post_init__(self) -> None:
        _check_origin(self.collection.origin)


class Pulses(Message, frozen=True, kw_only=True, tag="pulses"):
    first_pulse: Count
    shape: tuple[Count, Count, Count]
    """Channels, pulses and samples."""
    arrays: tuple[Name, ...]
    """What the frames after the header hold, in their order."""
    origin_s: Finite | None = None
    """Unix time at which the source had the block ready."""


class PulsesEnd(Message, frozen=True, kw_only=True, tag="end"):
    pulses: Count
    """The length of the stream, dropped pulses included."""
    failure: Failure | None = None


class WantPulses(Want, frozen=True, kw_only=True, tag="want"):
    reader: Name
    """Stays the same when a processor reconnects."""
    next: Count
    """The first pulse that the processor has not started on."""
    safe: Count
    """No earlier pulse will be asked for again."""
    credit: Count
    """Pulses from `next` on that may be under way. One block always may."""
    failure: Failure | None = None


class Flight(Message, frozen=True, kw_only=True, tag="flight"):
    name: Name
    origin: Origin | None = None
    """None for a local frame."""
    serving: bool = False
    """More flights may follow this one."""
    earlier: Annotated[tuple[Name, ...], Meta(max_length=limits.EARLIER_FLIGHTS)] = ()
    """The streams of the flights before it that can be fetched, oldest first."""
    undelivered: Annotated[tuple[Count, ...], Meta(max_length=limits.EARLIER_FLIGHTS)] = ()
    """The places in that list of those that no station has acknowledged."""

    def __post_init__(self) -> None:
        _check_origin(self.origin)


class Earlier(Message, frozen=True, kw_only=True, tag="earlier"):
    """Comes before the points of an earlier flight."""

    name: Name = ""
    origin: Origin | None = None
    gone: bool = False
    """The aircraft can no longer send it."""

    def __post_init__(self) -> None:
        _check_origin(self.origin)


class Answer(Message, frozen=True, kw_only=True, tag="answer"):
    acknowledgment: Acknowledgment


class Health(Message, frozen=True, kw_only=True, tag="health"):
    """Goes ahead of all else, to stations that ask for it."""

    clock_s: Finite
    """The aircraft's own, from any start."""
    period_s: Finite
    """The next one follows within so long."""
    heads: Count = 0
    """The length of lane 0, which a station should keep up with."""
    report: Report | None = None
    """None while it is unchanged on this connection."""


class Points(Message, frozen=True, kw_only=True, tag="points"):
    lane: Annotated[int, Meta(ge=0, lt=limits.LANES)]
    sequence: Count
    batch: Batch
    origin_s: Finite | None = None
    """`origin_s` of the block that completed the subaperture."""
    surface: Grid | None = None
    """Of the cells in a fourth frame."""

    def __post_init__(self) -> None:
        if self.batch.count > limits.MESSAGE_POINTS:
            raise OverLimit(f"a message has {self.batch.count} points; the limit is {limits.MESSAGE_POINTS}")


class PointsEnd(Message, frozen=True, kw_only=True, tag="end"):
    lanes: LaneLengths
    failure: Failure | None = None
    alarms: Alarms = ()


class WantEarlier(msgspec.Struct, frozen=True, omit_defaults=True):
    stream: Name
    have: LaneLengths = ()
    done: bool = False


class WantPoints(Want, frozen=True, kw_only=True, tag="want"):
    have: LaneLengths
    """How many messages of each lane the station has stored. Lanes left out have none."""
    earlier: WantEarlier | None = None
    """The one earlier flight that is being fetched beside this one."""
    request: Request | None = None
    """Repeated until it is answered."""
    health: bool = False
    """Asks for `Health`, which a station from before alarms would refuse."""


def _check_origin(origin: Origin | None) -> None:
    try:
        if origin:
            origin_from(msgspec.structs.astuple(origin))
    except InputError as error:
        raise Malformed(str(error)) from error


FROM_SOURCE = Hello | Pulses | PulsesEnd | Beat | Bye
FROM_AIRCRAFT = Flight | Points | PointsEnd | Earlier | Answer | Health | Beat | Bye
