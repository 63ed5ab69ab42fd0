"""The steps that come before imaging, set up for one stream: validation, the ring and the scheduler."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from onboard.compression.gaps import without_padding
from onboard.compression.ring import PulseRing
from onboard.compression.validation import Validator
from onboard.errors import InputError
from onboard.geometry.reference import LEVEL, ReferenceSurface
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.checkpoint import SchedulerState
from onboard.model.plan import Schedule
from onboard.model.pulses import PulseBlock
from onboard.scheduling.counting import PulseTally, commonest_loss
from onboard.scheduling.scheduler import Scheduler, Step
from onboard.scheduling.subaperture import Weighed, weighed

_MOST_HELD_BYTES = 1 << 30
"""Of profiles. A subaperture that would need more is closed early."""
_HELD_PULSES = (4096, 1 << 17)
"""The least and the most that this may come to."""


class FrontEnd:
    def __init__(
        self,
        pool: ThreadPool,
        schedule: Schedule,
        channels: Sequence[int],
        samples: int,
        tally: PulseTally | None = None,
        state: SchedulerState | None = None,
        reference: ReferenceSurface = LEVEL,
    ) -> None:
        """`channels` picks and orders the blocks' channels."""
        self.schedule, self.tally, state = schedule, tally or PulseTally(Counter()), state or SchedulerState()
        fitting_pulses = _MOST_HELD_BYTES // (16 * samples * len(channels))
        expected_pulses = int(1.1 * schedule.aperture_deg / schedule.pulse_spacing_deg)
        most_pulses = max(int(np.clip(fitting_pulses, *_HELD_PULSES)), 2 * min(expected_pulses, 1 << 20))
        self.validator = Validator(schedule, np.array(channels), state.track)
        self.ring = PulseRing(pool, np.array(channels), samples, min(expected_pulses, fitting_pulses) + 8)
        self.scheduler = Scheduler(schedule, self.ring, self.tally, state, most_pulses, reference)

    def push(self, block: PulseBlock, *, with_samples: bool = True) -> list[Step]:
        """Without the samples, the steps are the same but cannot be imaged."""
        block = without_padding(block, self.schedule.occupancy)
        pulses = self.validator.validate(block)
        self.ring.append(pulses)
        if with_samples:
            self.ring.compress(pulses, block.signal, self.schedule.occupancy)
        return self.scheduler.advance(pulses)

    def steps(self, blocks: Iterable[PulseBlock], *, with_samples: bool = True) -> Iterator[Step]:
        """Of a whole stream. Each is valid until the next is asked for."""
        for block in blocks:
            yield from self.push(block, with_samples=with_samples)
        yield from self.scheduler.finish()

    def apertures(self, blocks: Iterable[PulseBlock]) -> Iterator[Weighed]:
        """The subapertures of a whole stream that have enough of their pulses."""
        return (each for step in self.steps(blocks) for each in weighed(step.subapertures))

    def nothing_formed(self, name: str, counters: Mapping[str, int]) -> InputError:
        """The error for a stream that has ended with no subaperture that could be imaged."""
        schedule = self.schedule
        if counters.get("subapertures"):
            _, cause = commonest_loss({**counters, "pulses_unused": 0, "pulses_unlit": 0})
            return InputError(f"{name}: every subaperture lacks half of its pulses: {cause}")
        if schedule.tiling:
            return InputError(f"{name}: the pulses make no subaperture: {commonest_loss(counters)[1]}")
        swept_deg = self.scheduler.swept_deg + schedule.pulse_spacing_deg / 2
        return InputError(
            f"the pulses sweep {swept_deg:.3g} degrees of azimuth, less than one aperture of "
            f"{schedule.aperture_deg:g}: give more pulses or a smaller --aperture"
        )
