"""Puts runs of pulses to the checks: from the middle of a file, or as a stream brings them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools
from onboard.checks.focus import RUN_PULSES, judge_focus, run_pulses
from onboard.checks.frames import frame_warnings
from onboard.checks.holds import describe_holds, fixes_of, holds_among, motion_within
from onboard.compression.gaps import without_padding
from onboard.geometry.occupancy import heard_samples, occupancy_of
from onboard.geometry.table import tabulate
from onboard.model.pulses import LEAST_SAMPLES, LIGHT_M_PER_S, Collection, PulseBlock, PulseSource
from onboard.model.settings import Settings

_PLACES = (1 / 2, 1 / 4, 3 / 4)
_MOST_BLURRED_RUNS = 3
"""Of a stream. A gust or a turn may blur one."""
_LONGEST_PAUSE_RUNS = 32
_SUSPECTS = (
    "check the positions, their unit and their times, reference_m, the frequencies, the order of the axes "
    "and --sgn, or try --autofocus"
)


class Findings(NamedTuple):
    warnings: tuple[str, ...] = ()
    is_sharp: bool | None = None
    """None if the pulses do not tell."""


def inspect_source(source: PulseSource, settings: Settings) -> Findings:
    """One run that is in focus clears the source."""
    pulses, count = source.collection.pulses or 0, run_pulses(source.collection.samples)
    firsts = dict.fromkeys(
        max(min(round(place * pulses) - count // 2, pulses - count), 0) for place in _PLACES
    )
    found, runs = Findings(), []
    for first in firsts:
        if (block := next(source.blocks(count, first), None)) is not None and (run := _usable(block)):
            runs.append(run)
            if (own := _inspect(run, settings)).is_sharp:
                return own
            found = found if found.warnings else own
    if not runs:
        return found
    track_m = np.concatenate([run.tx_m[0] for run in runs])
    return found._replace(
        warnings=tuple(frame_warnings(track_m, _wavelength_m(runs[0]), is_whole=True)) or found.warnings
    )


class Inspector:
    """Watches a stream until a run of its pulses is in focus, or a few are not. It holds one run at most."""

    def __init__(self, collection: Collection, settings: Settings) -> None:
        self._settings, self._count = settings, run_pulses(collection.samples)
        self._parts: list[PulseBlock] = []
        self._runs = self._blurred_runs = self._next_pulse = 0
        self._found, self._is_done = Findings(), False

    def add(self, block: PulseBlock) -> tuple[str, ...]:
        """Any warnings that these pulses bring. The block is not kept."""
        while not self._is_done and block.end_pulse > self._next_pulse and len(block):
            start = max(self._next_pulse - block.first_pulse, 0)
            part = block.part(start, start + self._count - sum(map(len, self._parts))).of_channels([0])
            if self._parts and self._parts[0].signal.shape[2] != part.signal.shape[2]:
                self._parts = []
            self._parts.append(PulseBlock.join([part]))
            self._next_pulse = part.end_pulse
            if sum(map(len, self._parts)) == self._count:
                self._judge_run()
                if self._found.is_sharp or self._blurred_runs == _MOST_BLURRED_RUNS:
                    return self.finish()
        return ()

    def finish(self) -> tuple[str, ...]:
        """The warnings that have not been given."""
        if self._parts:
            self._judge_run()
        found, self._found, self._is_done = self._found, Findings(), True
        return found.warnings

    def _judge_run(self) -> None:
        run, self._parts = _usable(PulseBlock.join(self._parts)), []
        own = _inspect(run, self._settings) if run else Findings()
        self._found = own if own.is_sharp or not self._found.warnings else self._found
        self._blurred_runs += bool(own.warnings)
        # A radar may wait for hours before it flies.
        self._next_pulse += min(self._runs, _LONGEST_PAUSE_RUNS) * self._count * (not own.warnings)
        self._runs += 1


def _usable(block: PulseBlock) -> PulseBlock | None:
    """The usable pulses of the channel that has the most, without padding."""
    if block.signal.shape[2] < LEAST_SAMPLES:
        return None
    valid = tabulate(block).valid
    channel = int(valid.sum(axis=1).argmax())
    if np.count_nonzero(valid[channel]) < RUN_PULSES[0] // 2:
        return None
    run = _chosen(block.of_channels([channel]), valid[channel])
    few = slice(None, None, len(run) // 16)
    return without_padding(run, occupancy_of(heard_samples(run.signal[:, few], run.valid[:, few])))


def _chosen(block: PulseBlock, kept: Bools) -> PulseBlock:
    if kept.all():
        return block
    names = ("signal", "start_hz", "step_hz", "reference_m", "tx_m", "rx_m", "valid")
    return replace(
        block,
        time_s=block.time_s[kept],
        boresight=None if block.boresight is None else block.boresight[kept],
        sweep_travel_m=None,
        **{name: getattr(block, name)[:, kept] for name in names},
    )


def _wavelength_m(run: PulseBlock) -> float:
    return float(LIGHT_M_PER_S / (run.start_hz[0, 0] + run.step_hz[0, 0] * run.signal.shape[2] / 2))


def _inspect(run: PulseBlock, settings: Settings) -> Findings:
    track_m, wavelength_m = run.tx_m[0], _wavelength_m(run)
    focus = judge_focus(run, sum(settings.heights_m or (0.0, 0.0)) / 2)
    warnings = frame_warnings(track_m, wavelength_m, is_whole=False)
    fixes = fixes_of(track_m, wavelength_m)
    if fixes is not None and (motion := motion_within(run.signal[0, holds_among(fixes)])) != "stands":
        evidence = "the echoes change, so" if motion == "moves" else "unless the radar stops,"
        warnings.append(
            f"{describe_holds(fixes)}; {evidence} they are held between fixes, and must be interpolated to "
            "each pulse's time"
        )
    if focus.is_sharp is False and not focus.cause and settings.autofocus:
        return Findings(tuple(warnings))
    if not warnings and (focus.cause or focus.is_sharp is False):
        warnings.append(f"the brightest echoes do not focus; {focus.cause or _SUSPECTS}")
    return Findings(tuple(warnings), focus.is_sharp)
