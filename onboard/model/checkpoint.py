"""Where a processor stands. Journals store this by field name, so fields are only added."""

import msgspec

from onboard.model.plan import Plan


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """All that a new processor needs to carry on after a subaperture, with the same results."""

    plan: Plan
    subaperture: int
    """The next one to form."""
    first_pulse: int
    """The stream resumes here. Earlier pulses will never be needed again."""
    swept_deg: float
    """The angle swept before `first_pulse`."""
    counted_pulses: int
    """Pulses before this index are in `counters` already."""
    counters: dict[str, int]
    """Totals since the start of the flight."""
