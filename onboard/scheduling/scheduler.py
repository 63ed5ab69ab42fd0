"""Cuts the ring's pulses into each tile's overlapping subapertures. It reads no sample."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from onboard.arrays import Records
from onboard.compression.ring import PulseRing
from onboard.compression.validation import Validated
from onboard.geometry.beam import Footprint, make_footprint, outlines_m
from onboard.geometry.reference import ReferenceSurface, height_at
from onboard.geometry.tiles import Tile, is_imaged, make_grid, tiles_to_follow
from onboard.model.checkpoint import Checkpoint, SchedulerState, TilePass, TrackState
from onboard.model.plan import Schedule
from onboard.model.points import Illumination, Outline
from onboard.scheduling.aspect import CLOSED, PASS, Ring, Rules, advance, close, end_pass, new_pass
from onboard.scheduling.counting import PulseTally
from onboard.scheduling.subaperture import Subaperture

_SHORTFALL = 0.02
"""The share of a spotlight collection's last subaperture that may lie beyond the end of the stream."""
_LEAST_PULSES = 8
"""Of a tile's subaperture."""
_SAMPLED_PULSES, _MOST_SAMPLES = 32, 8
"""The beam is looked at once in so many pulses, and so many times in a step at most."""
_CLOSED_AT_ONCE = 1024


class Step(NamedTuple):
    """Subapertures that closed together. They are valid until the ring takes more pulses."""

    subapertures: list[Subaperture]
    lit_m: tuple[Outline, ...]
    counted_pulses: int
    before: SchedulerState
    counters_before: dict[str, int]
    """To resume between two of the subapertures: the step is then taken again."""
    after: SchedulerState
    counters: dict[str, int]
    illumination: Illumination | None = None


class Scheduler:
    """A spotlight collection's one tile closes each subaperture with the first pulse beyond it.

    A flight's tiles close theirs together, a few times a second.
    """

    def __init__(
        self,
        schedule: Schedule,
        ring: PulseRing,
        tally: PulseTally,
        state: SchedulerState,
        most_pulses: int,
        reference: ReferenceSurface,
    ) -> None:
        self._ring, self._tally, self.state = ring, tally, state
        self._reference, self._most_pulses = reference, most_pulses
        self.follow(schedule)
        passes = state.passes or (() if self._grid else (_first_pass(schedule, state.first_pulse),))
        self._passes = _as_records(passes)
        self._number, self._next_pulse, self._used_pulses = (
            state.subaperture,
            state.next_pulse,
            state.used_pulses,
        )
        self._closed = np.zeros(_CLOSED_AT_ONCE if self._grid else 1, CLOSED)

    def follow(self, schedule: Schedule) -> None:
        """From the next step on. In mid-flight, only the site and the tiles' height may differ."""
        self._schedule = schedule
        self._grid = make_grid(schedule, schedule.tiling, self._reference) if schedule.tiling else None
        plane_m = self._grid.plane_m if self._grid else 0.0
        self._rules = Rules(schedule.aperture_deg, schedule.hop_deg, plane_m, self._most_pulses)

    def advance(self, pulses: Validated) -> list[Step]:
        """The steps that these pulses complete, once they are in the ring."""
        ring, end_pulse = self._ring, pulses.first_pulse + len(pulses.statuses)
        for start, stop in self._used_pulses:
            ring.stamps["is_used"][ring.place_of(start) : ring.place_of(stop)] = True
        self._used_pulses = tuple(run for run in self._used_pulses if run[1] > end_pulse)
        self._tally.offer(pulses)
        steps = list(self._steps_of_tiles(end_pulse) if self._grid else self._steps_of_spotlight())
        self._tally.count_to(end_pulse)
        return steps

    def finish(self) -> list[Step]:
        """End every pass. The pulses that are left then count as unused."""
        steps = (
            [self._step_of_tiles(self._ring.stop, is_last=True)] if self._grid else self._finish_spotlight()
        )
        self._drop(self._ring.stop)
        return steps

    @property
    def swept_deg(self) -> float:
        """By the longest pass that is open."""
        return float(self._passes["front_deg"].max(initial=0.0))

    def _steps_of_spotlight(self) -> Iterator[Step]:
        ring, closed = self._ring, self._closed
        while advance(self._passes, self._view(ring.stop), self._rules, closed):
            self._next_pulse = int(ring.stamps["pulse"][closed["closing"][0]])
            self._tally.count_to(self._next_pulse)
            yield self._step(self._subapertures(closed, self._passes), int(closed["closing"][0]))
        self._release(ring.stop)

    def _finish_spotlight(self) -> list[Step]:
        """The first pass ends with its last whole subaperture, so that a circle's are all alike."""
        schedule, ring, (state,), closed = self._schedule, self._ring, self._passes, self._closed
        reach_deg = state["front_deg"] + max(
            1.5 * schedule.pulse_spacing_deg, _SHORTFALL * schedule.aperture_deg
        )
        steps = []
        while ring.place_of(state["first_pulse"]) < ring.stop:
            view, last = self._view(ring.stop), ring.stop - 1
            if state["is_first"]:
                if state["hops"] * schedule.hop_deg + schedule.aperture_deg > reach_deg:
                    break
                close(state, view, self._rules, ring.stop, last, schedule.aperture_deg, closed[0])
            elif not end_pass(state, view, self._rules, last, closed[0]):
                break
            steps.append(self._step(self._subapertures(closed, self._passes), ring.stop))
        return steps

    def _steps_of_tiles(self, end_pulse: int) -> Iterator[Step]:
        assert self._schedule.tiling
        ring, step_pulses = self._ring, self._schedule.tiling.step_pulses
        while (start := ring.place_of(self._next_pulse)) < ring.stop:
            stop_pulse = (int(ring.stamps["pulse"][start]) // step_pulses + 1) * step_pulses
            if stop_pulse > end_pulse:
                return
            self._tally.count_to(stop_pulse)
            yield self._step_of_tiles(ring.place_of(stop_pulse), is_last=False)

    def _step_of_tiles(self, stop: int, *, is_last: bool) -> Step:
        """Light the tiles under the pulses up to this place in the ring, and follow them there."""
        assert self._grid
        start = self._ring.place_of(self._next_pulse)
        footprints = self._footprints(start, stop)
        lit = dict.fromkeys(tile for each in footprints for tile in tiles_to_follow(self._grid, each))
        known = dict.fromkeys(_tiles(self._passes))
        fresh = [new_pass(*tile, self._next_pulse) for tile in lit if tile not in known]
        passes, view = np.concatenate([self._passes, _as_records(fresh)]), self._view(stop)

        subapertures = []
        while count := advance(passes, view, self._rules, self._closed):
            subapertures += self._subapertures(self._closed[:count], passes)
        stays = np.array([tile in lit and not is_last for tile in _tiles(passes)], np.bool_)
        for index in np.flatnonzero(~stays):
            if end_pass(passes[index], view, self._rules, stop - 1, self._closed[0]):
                self._closed["pass"][0] = index
                subapertures += self._subapertures(self._closed[:1], passes)
        self._passes = passes[stays]

        if start < stop:
            self._next_pulse = int(self._ring.stamps["pulse"][stop - 1]) + 1
        heights_m = [height_at(self._reference, tile.x_m, tile.y_m) for tile in list(lit)[::8]]
        plane_m = self._grid.plane_m + float(np.mean(heights_m or 0.0))
        lit_m = outlines_m(footprints[-1], plane_m) if footprints else ()
        step = self._step(
            subapertures, stop, lit_m, unlit_pulses=(stop - start) * (bool(footprints) and not lit)
        )
        if not lit_m:
            return step
        x_m, y_m, _ = (round(float(each), 2) for each in footprints[-1].position_m)
        return step._replace(
            illumination=Illumination((x_m, y_m), self._schedule.hop_deg, self._schedule.site_m)
        )

    def _footprints(self, start: int, stop: int) -> list[Footprint]:
        """Spread over these places in the ring."""
        count = min(-(-(stop - start) // _SAMPLED_PULSES), _MOST_SAMPLES)
        edges = np.linspace(start, stop, count + 1).astype(int).tolist()
        # Each starts a pulse early, where the ring has one, so that a single pulse shows the motion too.
        spans = [(max(low - 1, self._ring.start), high) for low, high in pairwise(edges)]
        return [each for low, high in spans if (each := self._footprint(low, (low + high) // 2, high))]

    def _footprint(self, start: int, middle: int, stop: int) -> Footprint | None:
        """Near the place `middle`, with the motion from `start` to `stop`."""
        assert self._schedule.tiling
        stamps = self._ring.stamps[start:stop]
        channel = int(stamps["channel"].min())
        places = np.flatnonzero((stamps["channel"] == channel) & ~stamps["leaps"])
        if len(places) == 0:
            return None
        early, at, late = places[
            [0, min(int(places.searchsorted(middle - start)), len(places) - 1), -1]
        ].tolist()
        return make_footprint(
            self._ring.geometry[channel],
            (start + early, start + at, start + late),
            int(stamps["pulse"][late] - stamps["pulse"][early]),
            stamps["boresight"][at],
            self._schedule.tiling.beam_deg,
        )

    def _subapertures(self, closed: Records, passes: Records) -> list[Subaperture]:
        """Those that are to be formed, numbered."""
        subapertures, tiles = [], _tiles(passes[closed["pass"]])
        for tile, (_, start, middle, stop, _, hops, direction, start_deg, width_deg, time_s) in zip(
            tiles, closed.tolist(), strict=True
        ):
            footprint = None
            if self._grid:
                footprint = self._footprint(start, middle, stop) if stop - start >= _LEAST_PULSES else None
                if not (footprint and is_imaged(self._grid, footprint, tile)):
                    continue
            self._ring.stamps["is_used"][start:stop] = True
            pulses, plane_m = self._ring.held(start, stop), self._rules.plane_m
            subapertures.append(
                Subaperture(
                    self._number,
                    tile,
                    plane_m,
                    footprint,
                    hops,
                    start_deg,
                    direction,
                    width_deg,
                    time_s,
                    pulses,
                    self._reference,
                )
            )
            self._number += 1
        return subapertures

    def _step(
        self,
        subapertures: list[Subaperture],
        stop: int,
        lit_m: tuple[Outline, ...] = (),
        unlit_pulses: int = 0,
    ) -> Step:
        """Ends a step that has looked at the ring up to `stop`."""
        before, counters_before = self.state, dict(self._tally.counters)
        if unlit_pulses:
            self._tally.counters["pulses_unlit"] += unlit_pulses
        self._release(stop)
        self.state = self._snapshot(stop)
        counted_pulses, counters = self._tally.counted_pulses, dict(self._tally.counters)
        return Step(subapertures, lit_m, counted_pulses, before, counters_before, self.state, counters)

    def _release(self, stop: int) -> None:
        """Drop what no pass needs. The last pulse before `stop` stays: the next may show it to be wild."""
        ring = self._ring
        needed = ring.place_of(int(self._passes["first_pulse"].min())) if len(self._passes) else stop
        self._drop(max(min(needed, stop - 1), ring.start))

    def _drop(self, stop: int) -> None:
        self._tally.count_dropped(self._ring.stamps[self._ring.start : stop])
        self._ring.start = stop

    def _snapshot(self, stop: int) -> SchedulerState:
        ring = self._ring
        if ring.start == ring.stop:
            return replace(self.state, subaperture=self._number)
        oldest, stamps = ring.stamps[ring.start], ring.stamps[ring.start : stop]
        edges = np.flatnonzero(np.diff(stamps["is_used"], prepend=False, append=False)).reshape(-1, 2)
        runs = zip(
            stamps["pulse"][edges[:, 0]].tolist(),
            (stamps["pulse"][edges[:, 1] - 1] + 1).tolist(),
            strict=True,
        )
        x_m, y_m, z_m = oldest["position_m"].tolist()
        return SchedulerState(
            subaperture=self._number,
            first_pulse=min(int(oldest["pulse"]), self._tally.counted_pulses),
            next_pulse=self._next_pulse,
            passes=tuple(TilePass(*row) for row in self._passes.tolist()),
            track=TrackState((x_m, y_m, z_m), float(oldest["step_m"]), int(oldest["still_pulses"])),
            used_pulses=tuple(runs),
        )

    def _view(self, stop: int) -> Ring:
        return Ring(self._ring.stamps, self._ring.geometry, self._ring.start, stop)


def state_of(checkpoint: Checkpoint) -> SchedulerState:
    """The first journals hold a spotlight collection's first pass, by the angle swept at `first_pulse`."""
    if checkpoint.scheduler:
        return checkpoint.scheduler
    number, first_pulse = checkpoint.subaperture, checkpoint.first_pulse
    first = replace(
        _first_pass(checkpoint.plan.sweep, first_pulse), hops=number, front_deg=checkpoint.swept_deg
    )
    used_pulses = ((first_pulse, checkpoint.counted_pulses),)
    return SchedulerState(
        subaperture=number, first_pulse=first_pulse, passes=(first,), used_pulses=used_pulses
    )


def _first_pass(schedule: Schedule, first_pulse: int) -> TilePass:
    fresh = new_pass(*schedule.center_m, 0.0, first_pulse)
    return replace(
        fresh,
        start_deg=schedule.start_deg,
        direction=schedule.direction,
        front_pulse=first_pulse,
        is_first=True,
    )


def _as_records(passes: Sequence[TilePass]) -> Records:
    return np.array(list(map(astuple, passes)), PASS)


def _tiles(passes: Records) -> list[Tile]:
    return list(map(Tile, *(passes[name].tolist() for name in Tile._fields)))
