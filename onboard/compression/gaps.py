"""Samples that are missing from a pulse: a band's padding, notches and lost packets. They are not data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.compression.taper import even_offsets, taper
from onboard.geometry.occupancy import runs_of
from onboard.kernels.jit import lean_kernel
from onboard.model.plan import Occupancy
from onboard.model.pulses import PulseBlock

_LEAST_RUN = 4
"""Of zeros. A converter gives shorter ones by chance, and they cost one pulse next to nothing."""
_CHANCE = 1e-4
"""That a pulse of weak, whole-numbered samples has a run of zeros that is taken for a gap."""


class Mended(NamedTuple):
    signal: Samples
    """[channel, pulse, sample]"""
    gap_share: Floats
    """[pulse] the taper's area that is missing, over what is left."""
    gap_steps: Floats
    """[pulse] the taper's height, summed over the gaps, on the same scale."""


def without_padding(block: PulseBlock, occupancy: Occupancy | None) -> PulseBlock:
    """A view. A block that has been cut already comes back as it is."""
    if occupancy is None or not occupancy.count < block.signal.shape[2] == occupancy.of:
        return block
    with np.errstate(all="ignore"):  # Pulses that are not valid may hold anything.
        start_hz = block.start_hz + occupancy.first * block.step_hz
    return replace(
        block, signal=block.signal[..., occupancy.first :][..., : occupancy.count], start_hz=start_hz
    )


def mend(signal: Samples, channels: Ints, valid: Bools, occupancy: Occupancy | None) -> Mended | None:
    """Weights what is left of each pulse so that a point keeps its strength. None if nothing is missing.

    `valid` is [chosen channel, pulse]. All those channels lose what one lacks, so that they stay comparable.
    A pulse that lacks over half becomes NaN, to be masked.
    """
    samples = signal.shape[2]
    notches = occupancy.notches if occupancy and occupancy.count == samples else ()
    is_suspect = np.full(signal.shape[1], bool(notches))
    for channel in () if notches else channels:
        source = np.require(signal[channel], requirements=["C", "A"]).view()
        source.flags.writeable = False  # As `compress` does, to compile one kernel.
        _find_zeros(source, is_suspect)
    if not len(pulses := np.flatnonzero(is_suspect)):
        return None
    part = signal[np.ix_(channels, pulses)]
    missing = np.asarray((_unlikely_runs(part == 0) & valid[:, pulses, np.newaxis]).any(axis=0))
    for start, stop in notches:
        missing[:, start:stop] = True
    if not (has_gap := np.asarray(missing.any(axis=1))).any():
        return None
    mended = Mended(signal.copy(), np.zeros(len(is_suspect)), np.zeros(len(is_suspect)))
    pulses, part, missing = pulses[has_gap], part[:, has_gap], missing[has_gap]
    # Most pulses lack what the one before them lacks.
    is_new = np.r_[True, (missing[1:] != missing[:-1]).any(axis=1)]
    gains, shares, steps = (each[is_new.cumsum() - 1] for each in _weigh_gaps(missing[is_new]))
    with np.errstate(all="ignore"):
        mended.signal[np.ix_(channels, pulses)] = np.where(missing, 0, part) * gains.astype(np.float32)
    mended.gap_share[pulses], mended.gap_steps[pulses] = shares, steps
    return mended


@lean_kernel
def _find_zeros(signal: Samples, is_suspect: Bools) -> None:
    """Marks the pulses that may have a run of zeros."""
    for pulse in range(len(signal)):
        row, zeros = signal[pulse], 0
        for n in range((len(row) - 1) // _LEAST_RUN + 1):
            zeros += row[_LEAST_RUN * n].real == 0
        for n in range(_LEAST_RUN - 1, len(row) if zeros else 0):
            if row[n] == 0 and row[n - 1] == 0 and row[n - 2] == 0 and row[n - 3] == 0:
                is_suspect[pulse] = True
                break


def _unlikely_runs(is_zero: Bools) -> Bools:
    """[..., sample] the zeros in runs that are too long for chance. A pulse of only zeros has none."""
    samples = is_zero.shape[-1]
    rows = np.pad(is_zero.reshape(-1, samples), ((0, 0), (0, 1)))
    starts, stops = runs_of(rows.ravel()).T
    row, others = starts // (samples + 1), samples - rows.sum(axis=1)
    chance = (np.bincount(row, minlength=len(rows)) / (others + 1))[row].clip(max=1.0)
    is_gap = (stops - starts >= _LEAST_RUN) & (samples * chance ** (stops - starts) < _CHANCE)
    edges = np.zeros(rows.size, np.int8)
    edges[starts[is_gap]], edges[stops[is_gap]] = 1, -1
    return np.asarray(edges.cumsum(dtype=np.int8).reshape(rows.shape)[:, :-1].reshape(is_zero.shape) > 0)


def _weigh_gaps(missing: Bools) -> tuple[Floats, Floats, Floats]:
    """The gains [pulse, sample] for `missing` [pulse, sample], and the other fields of `Mended`."""
    samples = missing.shape[1]
    whole = taper(even_offsets(samples))
    first, stop = missing.argmin(axis=1)[:, None], samples - missing[:, ::-1].argmin(axis=1)[:, None]
    # The taper is laid over what is left of the band. Cut short, it would raise the sidelobes.
    own = taper((np.arange(samples) + 0.5 - first) / (stop - first) - 0.5) * ~missing
    is_usable = 2 * missing.sum(axis=1) <= samples
    left = np.where(is_usable, (~missing * whole).sum(axis=1) / whole.sum(), 1.0)
    scale = whole.sum() / np.where(is_usable, own.sum(axis=1), np.nan)
    steps = ((missing[:, 1:] != missing[:, :-1]) * (whole[1:] + whole[:-1])).sum(axis=1) / 4
    return own / whole * scale[:, None], 1 / left - 1, steps / left * is_usable
