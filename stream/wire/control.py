"""What a station may ask an aircraft to change, and what it is told."""

from typing import Annotated, Self

import msgspec
from msgspec import Meta

from onboard.model.settings import RIVALS, Adjustment
from stream.wire.limits import Count, Name, Text

LEAST_BITS_PER_S = 4800


class Control(Adjustment, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """What is left as None stays as it is, so an empty control only asks how things stand."""

    downlink_bits_per_s: Annotated[float, Meta(ge=0, le=1e15)] | None = None
    """0 lifts the budget."""
    record: bool | None = None
    reset: bool | None = None
    """First forget all earlier controls. A flight in the air keeps its processing options."""

    @property
    def adjustment(self) -> Adjustment:
        return Adjustment(**{name: getattr(self, name) for name in Adjustment.__struct_fields__})

    def followed_by(self, later: Self) -> Self:
        kept = {} if later.reset else self.given
        displaced = {RIVALS[name]: None for name in later.given if name in RIVALS}
        return type(self)(**{**kept, **displaced, **later.given, "reset": None})

    def describe(self) -> str:
        """As the options of `ifsar control`."""
        words = ["--reset"] * bool(self.reset)
        for name, value in self.adjustment.given.items():
            numbers = value if isinstance(value, tuple) else (value,)
            words += ["--" + name.removesuffix("_m").replace("_", "-"), *(f"{each:.10g}" for each in numbers)]
        if self.downlink_bits_per_s is not None:
            words += ["--downlink", f"{self.downlink_bits_per_s:.0f}" if self.downlink_bits_per_s else "max"]
        if self.record is not None:
            words.append("--recording" if self.record else "--no-recording")
        return " ".join(words)


class Request(msgspec.Struct, frozen=True):
    id: Name
    """New for each control. One that is sent again is answered again, and not applied again."""
    control: Control


class Acknowledgment(msgspec.Struct, frozen=True, kw_only=True):
    id: Name
    accepted: bool
    """If so it is in the journal, whole. If not, nothing has changed."""
    message: Text
    subaperture: Count | None = None
    """None before this one has the new processing options. Left out if they wait for the next flight."""
    standing: Control = Control()
    """All that controls have changed so far. Later flights begin with it."""
