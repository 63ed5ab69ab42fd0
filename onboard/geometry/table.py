"""A block's geometry as one table, checked before any of its values can become an index."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.kernels.jit import lean_kernel
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock

RAD_PER_M_PER_HZ = 4 * np.pi / LIGHT_M_PER_S

# Rows of a geometry table [channel, row, pulse].
TX, RX = slice(0, 3), slice(3, 6)
REFERENCE = 6
CARRIER = 7
"""4 pi f / c, in rad/m, at sample `samples // 2`."""
BAND = 8
"""4 pi bandwidth / c, in rad/m."""
REPEAT_RATE = 9
"""The reciprocal of the unambiguous range, per meter."""
TRAVEL = 10
"""And the next two: `PulseBlock.sweep_travel_m`."""
GEOMETRY_ROWS = 13

_FARTHEST_M = 1e10
_HIGHEST_HZ = 1e13
_FINEST_STEP_HZ = 1e-2


class PulseTable(NamedTuple):
    geometry: Floats
    """[channel, GEOMETRY_ROWS, pulse]"""
    valid: Bools
    """[channel, pulse] valid, with positions, frequencies and a time that could be real."""


def tabulate(block: PulseBlock, chosen: Ints | None = None) -> PulseTable:
    """Of all channels, or of the chosen ones in that order."""
    channels, pulses, samples = block.signal.shape
    geometry = np.empty((channels, GEOMETRY_ROWS, pulses))
    geometry[:, TX], geometry[:, RX], geometry[:, REFERENCE] = block.tx_m.mT, block.rx_m.mT, block.reference_m
    geometry[:, CARRIER], geometry[:, BAND] = block.start_hz, block.step_hz
    geometry[:, TRAVEL:] = 0 if block.sweep_travel_m is None else block.sweep_travel_m.mT
    valid = np.logical_and(block.valid, np.isfinite(block.time_s), order="C")
    if chosen is not None:
        geometry, valid = geometry.take(chosen, axis=0), valid.take(chosen, axis=0)
    pulse_table = PulseTable(geometry, valid)
    _tabulate(pulse_table, samples)
    return pulse_table


@lean_kernel
def _tabulate(pulse_table: PulseTable, samples: int) -> None:
    """The carrier and band rows come in holding the first frequency and the step. NaN fails every test."""
    for channel, table in enumerate(pulse_table.geometry):
        for p in range(table.shape[1]):
            start_hz, step_hz = table[CARRIER, p], table[BAND, p]
            valid = 0 <= start_hz < _HIGHEST_HZ and _FINEST_STEP_HZ < step_hz < _HIGHEST_HZ
            for row in (0, 3, TRAVEL):
                x, y, z = table[row, p], table[row + 1, p], table[row + 2, p]
                valid = valid and x * x + y * y + z * z < _FARTHEST_M**2
            valid = valid and abs(table[REFERENCE, p]) < _FARTHEST_M
            pulse_table.valid[channel, p] &= valid
            table[CARRIER, p] = (start_hz + samples // 2 * step_hz) * RAD_PER_M_PER_HZ
            table[BAND, p] = samples * step_hz * RAD_PER_M_PER_HZ
            table[REPEAT_RATE, p] = 2 * step_hz / LIGHT_M_PER_S
