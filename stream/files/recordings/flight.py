"""A recorder's samples and its navigation, joined into pulses."""

from bisect import bisect_right
from functools import partial
from pathlib import Path

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from onboard.compression.echoes import EchoConverter, static_echoes
from onboard.compression.sweeps import Ramp, Sampling, SweepConverter
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from stream import events
from stream.files import limits
from stream.files.access import reading
from stream.files.alignment import PulseAlignment
from stream.files.antennas import selected
from stream.files.channel_pulses import ChannelPulses, Geometry, chunks
from stream.files.navigation import open_navigation
from stream.files.origins import origin_from
from stream.files.recording import Recording
from stream.files.recordings.description import Description, Profiles, Sweeps, read_description
from stream.files.recordings.entry import describes_recording
from stream.files.recordings.installation import Installation, Receiver
from stream.files.recordings.sample_files import SampleFiles
from stream.files.recordings.sample_shapes import check_sizes
from stream.files.recordings.sample_types import check_mixer, check_type
from stream.files.recordings.times import SweepTimes
from stream.files.selection import Selection

KIND = "description of a recording"
_STATIC_PLACES = 1024
"""Static echoes are judged from so many places half a wavelength apart, over which the scene's cancel."""
_UNSETTLED_S = 2.0
"""A log that cannot be followed is read again at the end. Later fixes may still change so much of it."""


class Flight:
    """A description with its files open. A pulse is one sweep of each antenna that takes turns.

    While the files are `growing`, only the pulses that nothing can change any more are counted.
    """

    def __init__(
        self, description: Description, folder: Path, name: str = "", *, growing: bool = False
    ) -> None:
        self.description, self._folder, self._growing = description, folder, growing
        self.name = description.name or name or folder.resolve().name
        self._table = table = description.table
        self.installation = Installation(description)
        self._ramps = table.ramps
        self.files = SampleFiles(table, self.installation.stored, folder, growing=growing)
        if self.files.sweeps:
            check_type(self.files, description.table_name)
        limits.check_count(self.files.sweeps, limits.RECORDED_PULSES, "sweeps", "split the recording")
        self._warnings = [] if growing else check_sizes(self.files, description.table_name)
        self.converter = _sweep_converter(table) if isinstance(table, Sweeps) else _echo_converter(table)
        self._warnings += check_mixer(self.files)
        self._warnings += self.installation.check_beam(LIGHT_M_PER_S / self.converter.band.center_hz)
        self.times = SweepTimes(table, description.table_name, folder, growing=growing)
        origin = origin_from(description.origin) if description.origin else None
        self.navigation = open_navigation(description.navigation, folder, origin, growing=growing)
        if self.installation.needs_attitude and not self.navigation.has_attitude:
            raise InputError(
                "[antennas] has lever arms or a boresight, but the navigation has no attitude to turn them "
                "by; give a log with roll, pitch and heading, or remove tx_m, rx_m and boresight"
            )
        self._static: dict[tuple[int, int], Samples] = {}
        self._static_pulses: list[int] = []
        self._surveyed, self._last_place_m = 0, np.full(3, np.inf)
        self.pulses = self._count_pulses()
        if not growing:
            self._warnings += self.times.check_count(self.files.sweeps)
            self._warnings += self._check_clocks()

    @property
    def paths(self) -> list[Path]:
        return [*self.files.paths, *self.times.paths, *self.navigation.paths]

    @property
    def remarks(self) -> list[str]:
        """What is amiss with the files, and what was assumed about them."""
        return [*self._warnings, *self.navigation.notes]

    @property
    def span_s(self) -> tuple[float, float]:
        """The starts of the first sweep and of the last, on the radar's clock."""
        last = self.sweeps_of(np.array([self.pulses - 1]), self._table.switched - 1)[0]
        first_s, last_s = self.times.at(np.array([0, last])).tolist()
        return first_s, last_s

    def refresh(self) -> bool:
        """Takes in what has been written since. Returns whether there was anything."""
        before = sum(self.files.sections_bytes), self.times.count, self.navigation.span_s
        self.files.refresh(growing=True)
        self.times.refresh()
        self.navigation.refresh()
        self.pulses = self._count_pulses()
        return before != (sum(self.files.sections_bytes), self.times.count, self.navigation.span_s)

    def recording(self, selection: Selection | None = None) -> Recording:
        """The pulses that there are now."""
        selection, band = selection or Selection(), self.converter.band
        channels = [
            ChannelPulses(
                antenna=receiver.antenna,
                polarization=receiver.polarization,
                pulses=self.pulses,
                samples=band.samples,
                read_geometry=partial(self.geometry, receiver),
                read_signal=partial(self.read_signal, receiver),
            )
            for receiver in self.installation.receivers
        ]
        return Recording(
            self.name,
            selected(channels, selection),
            PulseAlignment(runs=(range(self.pulses),), is_timed=True),
            selection,
            self.navigation.origin,
            self.description.antennas.beam_deg,
            self.paths,
        )

    def sweeps_of(self, pulses: Ints, turn: int) -> Ints:
        rounds, within = np.divmod(pulses, self._table.sweeps_per_turn)
        return np.asarray((rounds * self._table.switched + turn) * self._table.sweeps_per_turn + within)

    def time_s(self, pulses: Ints, turn: int) -> Floats:
        """[pulse] at the middle of the band, on the radar's clock."""
        sweeps = self.sweeps_of(pulses, turn)
        middles_s = np.array([self.converter.middle_s(ramp) for ramp in range(self._ramps)])
        return np.asarray(self.times.at(sweeps) + middles_s[sweeps % self._ramps])

    def geometry(self, receiver: Receiver, pulses: Ints) -> Geometry:
        """Positions are NaN where the navigation has none, so the processor masks and counts the pulse."""
        band, boresight = self.converter.band, self.installation.boresight
        time_s, count = self.time_s(pulses, receiver.turn), len(pulses)
        poses = self.navigation.poses(time_s)
        is_known = poses.valid[:, np.newaxis]

        def turned(vector: Floats) -> Floats:
            return np.where(is_known, vector if poses.axes is None else np.vecdot(poses.axes, vector), np.nan)

        travels_s = np.array([self.converter.travel_s(ramp) or 0.0 for ramp in range(self._ramps)])
        travel_s = travels_s[self.sweeps_of(pulses, receiver.turn) % self._ramps, np.newaxis]
        return Geometry(
            tx_m=poses.position_m + turned(receiver.tx_m),
            rx_m=poses.position_m + turned(receiver.rx_m),
            reference_m=np.full(count, band.reference_m),
            start_hz=np.full(count, band.start_hz),
            step_hz=np.full(count, band.step_hz),
            samples=np.full(count, band.samples),
            time_s=time_s - self.times.at(np.zeros(1, np.int64)),
            valid=np.ones(count, np.bool_),
            boresight=np.full((count, 3), np.nan) if boresight is None else turned(boresight),
            sweep_travel_m=np.where(is_known, poses.velocity_m_per_s * travel_s, 0.0),
        )

    def read_signal(self, receiver: Receiver, pulses: Ints, out: Samples) -> None:
        """Fills `out` [pulse, frequency]."""
        self._convert(receiver, pulses, out)
        if self._static_pulses:
            out -= self._static_echoes(receiver)

    def _convert(self, receiver: Receiver, pulses: Ints, out: Samples) -> Samples:
        sweeps, correction = (
            self.sweeps_of(pulses, receiver.turn),
            self.converter.band.correction(*receiver.errors),
        )
        for ramp in range(self._ramps):
            rows = np.flatnonzero(sweeps % self._ramps == ramp)
            for part, recorded in self.files.pieces(sweeps[rows], receiver.stored):
                out[rows[part]] = self.converter.convert(recorded, ramp, correction)
        return out

    def _static_echoes(self, receiver: Receiver) -> Samples:
        key, samples = (receiver.turn, receiver.stored), self.converter.band.samples
        if key not in self._static:
            parts = (np.array(self._static_pulses)[part] for part in chunks(len(self._static_pulses), 64))
            signals = (
                self._convert(receiver, own, np.empty((len(own), samples), np.complex64)) for own in parts
            )
            self._static[key] = static_echoes(signals, samples)
        return self._static[key]

    def _count_pulses(self) -> int:
        table = self._table
        rounds, left = divmod(
            min(self.files.sweeps, self.times.count), table.switched * table.sweeps_per_turn
        )
        pulses = rounds * table.sweeps_per_turn + max(left - (table.switched - 1) * table.sweeps_per_turn, 0)
        if self._growing:
            if (settled_s := self.navigation.settled_s) == np.inf:
                settled_s = self.navigation.span_s[1] - _UNSETTLED_S
            pulses = bisect_right(
                range(pulses),
                settled_s,
                key=lambda pulse: self.time_s(np.array([pulse]), table.switched - 1)[0],
            )
        if isinstance(table, Profiles) and table.remove_static:
            self._choose_static_pulses(pulses)
            if self._growing and len(self._static_pulses) < _STATIC_PLACES:
                return 0
        return pulses

    def _choose_static_pulses(self, pulses: int) -> None:
        """The first that are apart. Those of a hover would make its scene look static."""
        apart_m = LIGHT_M_PER_S / self.converter.band.center_hz / 2
        while self._surveyed < pulses and len(self._static_pulses) < _STATIC_PLACES:
            rows = np.arange(self._surveyed, min(self._surveyed + _STATIC_PLACES, pulses))
            poses, self._surveyed = self.navigation.poses(self.time_s(rows, 0)), int(rows[-1]) + 1
            for pulse, place_m in zip(rows[poses.valid].tolist(), poses.position_m[poses.valid], strict=True):
                if np.linalg.norm(place_m - self._last_place_m) >= apart_m:
                    self._static_pulses.append(pulse)
                    self._last_place_m = place_m
            del self._static_pulses[_STATIC_PLACES:]

    def _check_clocks(self) -> list[str]:
        name = self.description.table_name
        if self.pulses == 0:
            raise InputError(f"there is no whole round of sweeps; check switched and times in [{name}]")
        (first_s, last_s), (start_s, end_s) = self.span_s, self.navigation.span_s
        clocks = (
            f"the radar ran from {first_s:.2f} to {last_s:.2f} s, and on its clock the navigation from "
            f"{start_s:.2f} to {end_s:.2f} s"
        )
        keys = (
            f"{name}.first_s, {name}.{'times' if self._table.times else 'interval_s'} and navigation.offset_s"
        )
        if last_s < start_s or first_s > end_s:
            raise InputError(
                f"the clocks do not overlap: {clocks}. Check {keys}; adding {start_s - first_s:.3f} to "
                "offset_s would make them start together"
            )
        if first_s < start_s or last_s > end_s:
            return [f"{clocks}. Pulses beyond the navigation are masked; if that is a surprise, check {keys}"]
        return []


def open_flight(path: Path, *, growing: bool = False, quiet: bool = False) -> Flight:
    """The flight that a file describes. Unless `quiet`, what is amiss with it goes to the log."""
    description = flight_description(path)
    with reading(path, KIND):
        flight = Flight(description, path.parent, flight_name(path), growing=growing)
    if not quiet:
        for message in flight.remarks:
            events.warn("input", message)
    return flight


def flight_description(path: Path) -> Description:
    if path.is_file() and not describes_recording(path):
        raise InputError(
            f"{path}: no [sweeps] or [profiles], so it describes no recording; if it is a scenario, "
            "`ifsar simulate` gives its pulses"
        )
    return read_description(path)


def flight_name(path: Path) -> str:
    """Every flight.toml has the same name, so its folder's serves."""
    return path.resolve().parent.name if path.stem.lower() == "flight" else path.stem


def _sampling(table: Sweeps | Profiles) -> Sampling:
    return Sampling(
        samples=table.samples,
        rate_hz=table.sample_rate_hz,
        is_complex=table.is_complex,
        settling_samples=table.settling_samples if isinstance(table, Sweeps) else 0,
        delay_s=table.delay_ns * 1e-9,
    )


def _sweep_converter(table: Sweeps) -> SweepConverter:
    ramps = [Ramp(table.start_hz, table.slope_hz_per_s)]
    if table.triangular:
        turn_hz = table.turn_hz or table.start_hz + table.slope_hz_per_s * table.duration_s
        ramps.append(Ramp(turn_hz, -table.slope_hz_per_s))
    return SweepConverter(ramps, _sampling(table), table.leakage_m, table.range_m)


def _echo_converter(table: Profiles) -> EchoConverter:
    usual_hz = sum(table.band_hz) / 2 if table.is_complex else 0.0
    carrier_hz = usual_hz if table.carrier_hz is None else table.carrier_hz
    return EchoConverter(_sampling(table), table.band_hz, table.first_delay_ns * 1e-9, carrier_hz)
