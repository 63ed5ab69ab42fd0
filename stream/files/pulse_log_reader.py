"""A recording of `onboard --record` as an input: the pulses that the processor had, gaps and all."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from onboard.errors import InputError
from onboard.model.pulses import BLOCK_PULSES, Channel, PulseBlock
from onboard.model.settings import RIVALS, Adjustment, Change, Settings, overridden
from stream import events
from stream.files.access import reading
from stream.files.pulse_log import SUFFIX, read_block, scan
from stream.files.recording import Recording
from stream.files.selection import Selection

_KIND = "recording"
_PRODUCTS = ("terrain", "points", "centers")
"""The command chooses these, and not the flight."""
_REGIONS = {"center_m", "extent_m", "site_m"}


def is_pulse_log(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def open_pulse_log(paths: Sequence[Path], selection: Selection) -> Recording:
    if len(paths) > 1:
        raise InputError(f"{paths[0].parent} has {len(paths)} flights; give one of them, such as {paths[-1]}")
    return PulseLog(paths[0], selection)


class PulseLog(Recording):
    """The channels are in step already, so nothing is aligned, and every value comes back as it was."""

    def __init__(self, path: Path, selection: Selection) -> None:
        with reading(path, _KIND), path.open("rb") as file:
            self._setup, self._places, end_offset = scan(file)
            if selection.azimuths_deg:
                raise InputError("--azimuths cannot choose among these pulses; limit the work with --site")
            if not self._places:
                raise InputError("the recording has no whole block of pulses")
            if torn_bytes := path.stat().st_size - end_offset:
                events.warn(
                    "input", f"{path}: its last {torn_bytes:,} bytes are cut off or damaged, and are left out"
                )
            whole = self._setup.collection
            self._chosen = selection.channels(
                [(each.antenna + 1, each.polarization) for each in whole.channels]
            )
        self._path, self._selection = path, selection
        self.named_paths = (path,)
        channels = [whole.channels[n] for n in self._chosen]
        self.passes = tuple(sorted({each.antenna + 1 for each in channels}))
        self.collection = msgspec.structs.replace(
            whole,
            channels=tuple(
                Channel(self.passes.index(each.antenna + 1), each.polarization) for each in channels
            ),
            pulses=self._places[-1].end_pulse,
        )

    def as_flown(self, asked: Settings) -> tuple[Settings, tuple[Change, ...]]:
        """The flight's own settings and its changes, but for the options that `asked` sets differently."""
        if self._selection.ignore_flight_settings:
            return asked, ()
        flown, unset = self._setup.settings, Settings()
        values = msgspec.structs.asdict(asked).items()
        given = {
            name: value for name, value in values if value not in (getattr(unset, name), getattr(flown, name))
        }
        replaced = {*given, *(RIVALS[name] for name in given if name in RIVALS)}
        if replaced & _REGIONS:
            given.setdefault("site_m", asked.site_m)
            replaced.add("site_m")
        changes = []
        for change in self._setup.changes:
            if kept := {
                name: value for name, value in change.adjustment.given.items() if name not in replaced
            }:
                changes.append(Change(change.pulse, Adjustment(**kept)))
        return overridden(flown, given | {name: getattr(asked, name) for name in _PRODUCTS}), tuple(changes)

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        run: list[PulseBlock] = []
        room = block_pulses
        for block in self._stored_blocks(first_pulse):
            while len(block):
                if run and not (room and _continues(run[-1], block)):
                    yield PulseBlock.join(run)
                    run, room = [], block_pulses
                run.append(block.part(0, room))
                block, room = block.part(len(run[-1]), len(block)), room - len(run[-1])
        if run:
            yield PulseBlock.join(run)

    def outline(self, block_pulses: int) -> Iterator[PulseBlock]:
        return self.blocks(block_pulses)

    def _stored_blocks(self, first_pulse: int) -> Iterator[PulseBlock]:
        start = bisect_right(self._places, first_pulse, key=lambda place: place.end_pulse)
        with reading(self._path, _KIND), self._path.open("rb") as file:
            for place in self._places[start:]:
                if (block := read_block(file, place, self._setup.collection)) is None:
                    lost = f"pulses {place.first_pulse:,} to {place.end_pulse - 1:,}"
                    events.warn("input", f"{self._path}: {lost} are damaged, and count as lost")
                    continue
                block = block.part(max(first_pulse - block.first_pulse, 0), len(block)).of_channels(
                    self._chosen
                )
                yield replace(block, signal=block.signal.conj()) if self._selection.sgn == 1 else block


def _continues(block: PulseBlock, later: PulseBlock) -> bool:
    return block.end_pulse == later.first_pulse and block.signal.shape[2] == later.signal.shape[2]
