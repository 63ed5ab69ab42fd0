"""Compiles or loads the kernels ahead of time."""

import numpy as np

from onboard.processor import Processor
from onboard.pulses import Channel, Collection, PulseBlock
from onboard.settings import Settings


def warm_up() -> None:
    """Process one point, so that the first real subaperture is not late."""
    pulses = samples = 32
    azimuth, elevation = np.meshgrid(np.linspace(0, 0.05, pulses), [0.5, 0.502])
    antenna_m = 1e3 * np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=2)
    ones = np.ones((2, pulses))
    block = PulseBlock(
        first_pulse=0,
        signal=np.ones((2, pulses, samples), np.complex64),
        start_hz=ones * 1e10,
        step_hz=ones * 1e7,
        reference_m=np.linalg.norm(antenna_m, axis=2),
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=np.zeros(pulses),
        valid=ones > 0,
    )
    collection = Collection(name="warm-up", channels=(Channel(0), Channel(1)), samples=samples)
    processor = Processor(collection, Settings(aperture_deg=2.5))
    processor.push(block)
    processor.finish()
