"""Refuses a block that does not fit its stream."""

from onboard.errors import InputError
from onboard.model.pulses import LEAST_SAMPLES, Collection, PulseBlock


def check_block(block: PulseBlock, collection: Collection) -> None:
    channels, _, samples = block.signal.shape
    if channels != len(collection.channels) or samples > collection.samples:
        raise InputError(
            f"{collection.name}: the block at pulse {block.first_pulse} has {channels} channels of {samples} "
            f"samples, but the stream began with {len(collection.channels)} of {collection.samples}"
        )
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"{collection.name}: pulses have {samples} samples, and imaging needs {LEAST_SAMPLES} or more; "
            "check that the signal's axes are channel, pulse, sample"
        )
