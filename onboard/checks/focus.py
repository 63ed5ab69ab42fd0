"""Whether the brightest echoes of a run of pulses focus, and if not, under which other reading they do.

Each echo's range and Doppler, in the middle of the run, put it at a point. Its sum along that point's ranges
is compared with the best that any reading, or any bend of the phase, achieves.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Samples, Singles
from onboard.geometry.beam import range_window_m
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock, boresight_or_nan

RUN_PULSES = (48, 512)
_MOST_SAMPLES = 1 << 20
_WIDEST_RAD = np.radians(20)
_APERTURES = 2.5
"""Of the default. A mistake's blur grows with the square of the aperture."""
_MIDDLE_SHARE = 1 / 8
_ECHOES, _ECHO_SHARE = 6, 0.03
"""So many are tried, down to this share of the brightest's power."""
_BENDS_RAD = np.arange(-60, 61, 2.0)
_WALKS = (1.0, 0.5, 0.25, 0.0)
"""Shares of the walk in range that goes with an echo's Doppler. It is less if the carrier is higher."""
_SIGNIFICANT = 24.0
"""A coherent gain that noise and speckle do not reach, in all the sums that are tried."""
_SHARP = 0.3
"""Of the best sum's power. The taper that imaging uses forgives the rest."""
_NEARLY = 0.8
_ALONE = 10.0
"""An echo this much stronger than the ranges around it is a point, and not the ground."""
_BASEBAND_SHARE = 0.02
_UNITS_M = {"kilometers": 1e3, "feet": 0.3048, "centimeters": 1e-2, "millimeters": 1e-3}

_SWAPPED = "with the other sign of phase, as when I and Q are swapped: "
_SGN = "give the other --sgn, which is 1 for an .npz file"
_RAW = "if their phase counts from the antenna: set reference_m to 0"
_BASEBAND = "the frequencies seem to be at baseband; add the carrier to them"


class Focus(NamedTuple):
    is_sharp: bool | None
    """None if the pulses do not tell: they have no aperture, or no bright point."""
    cause: str | None = None
    """Of a blur, where one was found, and the remedy."""


class _Reading(NamedTuple):
    ends_m: Floats
    """[(transmit, receive), pulse, 3]"""
    reference_m: Floats
    sign: int = 1
    remedy: str = ""


class _Echo(NamedTuple):
    beyond_m: float
    """The reference, at the middle pulse."""
    rate_m: float
    """Its change for a unit of `_Trial.along`."""


def judge_focus(run: PulseBlock, plane_m: float = 0.0) -> Focus:
    """`run` has one channel, with only usable pulses. `plane_m` is the ground's height."""
    with np.errstate(all="ignore"):
        trial = _Trial.of(run, plane_m)
        focus = trial.judge() if trial else Focus(None)
    low_hz, step_hz = run.start_hz[0, 0], run.step_hz[0, 0]
    if trial and not focus.is_sharp and low_hz < _BASEBAND_SHARE * step_hz * run.signal.shape[2]:
        return focus._replace(cause=f"the band starts at {low_hz:.3g} Hz, so {_BASEBAND}")
    return focus


def stands_out(magnitude: Singles) -> bool:
    """Whether a picture's brightest pixel is more than the highest peak of its speckle."""
    few = magnitude[::3, ::3]
    if not len(lit := few[few > 0]):
        return bool(magnitude.any())
    is_sparse = 2 * len(lit) < few.size / _SIGNIFICANT  # As an enhanced picture is.
    return bool(is_sparse or magnitude.max() > np.sqrt(_SIGNIFICANT / np.log(2)) * np.median(lit))


def run_pulses(samples: int) -> int:
    """The most that are of use."""
    return min(max(_MOST_SAMPLES // samples, 2 * RUN_PULSES[0]), RUN_PULSES[1])


class _Trial:
    @classmethod
    def of(cls, run: PulseBlock, plane_m: float) -> "_Trial | None":
        """On the middle of a run along which the antenna moves on, with one band and a smooth reference."""
        if len(run) < RUN_PULSES[0]:
            return None
        step_hz, samples, track_m = run.step_hz[0, 0], run.signal.shape[2], run.tx_m[0]
        near_m, far_m = range_window_m(float(np.median(run.reference_m)), LIGHT_M_PER_S / (2 * step_hz))
        range_m = run.reference_m[0, 0] if _follows_origin(run) else (near_m + far_m) / 2
        span_rad = min(_APERTURES / (run.start_hz[0, 0] / (samples * step_hz) + 0.5), _WIDEST_RAD)
        apart_m = np.linalg.norm(track_m - track_m[len(run) // 2], axis=1)
        half = max(int(np.count_nonzero(apart_m < span_rad * range_m / 2)), 2 * RUN_PULSES[0]) // 2
        run = run.part(max(len(run) // 2 - half, 0), len(run) // 2 + half)

        corners_m = run.tx_m[0, np.linspace(0, len(run) - 1, 9).astype(int)]
        steps_m, chord_m = np.diff(corners_m, axis=0), corners_m[-1] - corners_m[0]
        is_steady = (steps_m @ chord_m > chord_m @ chord_m / 32).all() and chord_m[:2].any()
        is_tuned = np.ptp(run.start_hz) + samples * np.ptp(run.step_hz) < step_hz / 100
        if not (is_steady and is_tuned):
            return None
        trial = cls(run, plane_m, chord_m)
        excess_m = _through_origin_m(trial._given.ends_m) - run.reference_m[0]
        bent_m = excess_m - np.polyval(np.polyfit(trial.along, excess_m, 4), trial.along)
        return trial if min(np.ptp(run.reference_m), np.ptp(bent_m)) < trial._wavelength_m / 8 else None

    def __init__(self, run: PulseBlock, plane_m: float, chord_m: Floats) -> None:
        (_, pulses, samples), step_hz = run.signal.shape, run.step_hz[0, 0]
        self._run, self._plane_m, self._window_m = run, plane_m, LIGHT_M_PER_S / (2 * step_hz)
        self._wavelength_m = LIGHT_M_PER_S / (run.start_hz[0, 0] + samples // 2 * step_hz)
        self._given = _Reading(np.stack([run.tx_m[0], run.rx_m[0]]), run.reference_m[0])
        self.along = (run.tx_m[0] - run.tx_m[0, pulses // 2]) @ chord_m / (chord_m @ chord_m / 2)
        """[pulse] from about -1 to 1."""
        count = max(round(_MIDDLE_SHARE * pulses), 16)
        self._middle = np.sort(np.argsort(np.abs(self.along), kind="stable")[:count])
        self._cell_rad = 2 * np.pi / np.ptp(self.along[self._middle])
        """The middle's resolution in Doppler, for a unit of `along`."""
        self._slopes = _phasors(np.outer(self.along, np.arange(-self._cell_rad, self._cell_rad, 1.0) / 2))
        self._bends = _phasors(np.outer(_BENDS_RAD, self.along**2))

        signal = np.nan_to_num(run.signal[0], posinf=0, neginf=0)
        signal = signal * (np.hanning(samples + 2)[1:-1] / (np.abs(signal).max() or 1)).astype(np.float32)
        if not np.ptp(run.reference_m):
            signal -= signal.mean(axis=0)  # Leakage flies with the radar.
        padded = np.zeros((pulses, 2 ** int(np.log2(3 * samples))), np.complex64)
        padded[:, np.arange(samples) - samples // 2] = signal
        self._profiles: Samples = np.asarray(np.fft.ifft(padded), np.complex64)

    def judge(self) -> Focus:
        others, shares, is_point = list(self._other_readings()), list[list[float]](), False
        for echo in self._echoes():
            given, power = self._best(self._given, echo, self._heights_m())
            # A fainter echo may focus by chance, so it must also beat a reading that fits all before it.
            rivals = np.flatnonzero(np.min(shares, axis=0)[: len(others)] > _NEARLY) if shares else ()
            has_rival = any(self._best(others[n], echo, [self._plane_m])[0] > _NEARLY * given for n in rivals)
            if given > max(_SHARP * len(self.along), _SIGNIFICANT) * power and not has_rival:
                return Focus(True)
            sums = [self._best(reading, echo, [self._plane_m]) for reading in others]
            sums += [self._sum(echo.beyond_m + echo.rate_m * self.along, walk, bends=True) for walk in _WALKS]
            best, best_power = max((given, power), *sums)
            if best > _SIGNIFICANT * best_power:
                if given > _SHARP * best and not has_rival:
                    return Focus(True)
                shares.append([each / best for each, _ in sums])
            elif not shares and self._stands_alone(echo):
                is_point = True
        if not shares:
            return Focus(False if is_point else None)
        means = np.mean(shares, axis=0)
        of_readings, of_walks = means[: len(others)], means[len(others) :]
        if (is_good := of_readings > _NEARLY * max(of_readings.max(), _NEARLY)).any():
            return Focus(False, f"they would {others[is_good.argmax()].remedy}")
        return Focus(False, _BASEBAND if of_walks[0] < _SHARP * of_walks.max() else None)

    def _other_readings(self) -> Iterator[_Reading]:
        """The likeliest first."""
        given, follows_origin = self._given, _follows_origin(self._run)
        yield given._replace(sign=-1, remedy=_SWAPPED + _SGN)
        if given.reference_m.any():
            raw = given._replace(reference_m=0 * given.reference_m, remedy=_RAW)
            yield from (raw, raw._replace(sign=-1, remedy=f"{_RAW}, and {_SGN}"))
        if not follows_origin:
            remedy = "if their phase is zero at the origin: leave out reference_m"
            yield given._replace(reference_m=_through_origin_m(given.ends_m), remedy=remedy)
        for (unit, size_m), scales_reference in product(_UNITS_M.items(), {True, follows_origin}):
            remedy = f"if the unit of the positions is {unit}: give them in meters"
            if size_m == 1e3 and self._wavelength_m > 3:
                remedy += ", and the frequencies in Hz, not kHz"
            yield _Reading(size_m * given.ends_m, given.reference_m * size_m**scales_reference, 1, remedy)

    def _heights_m(self) -> list[float]:
        """From a curved track, a raised point is out of focus on the ground."""
        reach_m = min(self._window_m / 2, abs(self._given.ends_m[0, 0, 2] - self._plane_m) / 3)
        return [self._plane_m + reach_m * share for share in (0, 0.03, 0.1, 0.2, 0.35, 0.6, 1, -0.1, -0.35)]

    def _echoes(self) -> Iterator[_Echo]:
        """The brightest first."""
        count, bins = len(self._middle), self._profiles.shape[1]
        rates_rad = np.arange(-count, count) * self._cell_rad / 2
        doppler = _phasors(-np.outer(rates_rad, self.along[self._middle]))
        taper = np.hanning(count + 2)[1:-1].astype(np.float32)
        power = np.abs((doppler * taper) @ self._profiles[self._middle]) ** 2
        least = _ECHO_SHARE * power.max()
        for _ in range(_ECHOES):
            row, column = np.unravel_index(power.argmax(), power.shape)
            if not power[row, column] > least:
                return
            finer_rad = rates_rad[row] + np.linspace(-0.5, 0.5, 17) * self._cell_rad
            sums = (
                _phasors(-np.outer(finer_rad, self.along[self._middle]))
                @ self._profiles[self._middle, column]
            )
            rate_m = -finer_rad[np.abs(sums).argmax()] * self._wavelength_m / (4 * np.pi)
            yield _Echo(float((column / bins + 0.5) % 1 - 0.5) * self._window_m, float(rate_m))
            power[:, (column + np.arange(-6, 7)) % bins] = 0

    def _stands_alone(self, echo: _Echo) -> bool:
        bins = self._profiles.shape[1]
        around = (round(echo.beyond_m / self._window_m * bins) + np.arange(-24, 25)) % bins
        power = (np.abs(self._profiles[np.ix_(self._middle, around)]) ** 2).mean(axis=0)
        return bool(power[24] > _ALONE * max(np.median(power[:24]), np.median(power[25:])))

    def _best(self, reading: _Reading, echo: _Echo, heights_m: list[float]) -> tuple[float, float]:
        """The best `_sum` of the points that this reading allows for the echo."""
        sums = [(0.0, 0.0)]
        for point_m in self._points_m(reading, echo, heights_m):
            beyond_m = np.linalg.norm(reading.ends_m - point_m, axis=2).mean(axis=0) - reading.reference_m
            beyond_m = reading.sign * (beyond_m - beyond_m[len(beyond_m) // 2])
            sums.append(self._sum(echo.beyond_m + beyond_m))
        return max(sums)

    def _points_m(self, reading: _Reading, echo: _Echo, heights_m: list[float]) -> Iterator[Floats]:
        """On each side of the track; in the range window, and at the alias that is nearest the origin."""
        track_m, middle, window_m = reading.ends_m.mean(axis=0), len(self.along) // 2, self._window_m
        table = np.column_stack([track_m, reading.reference_m])[self._middle]
        # The tangent at the middle pulse itself: from far away, a chord's direction misses the scene.
        *step_m, reference_rate_m = np.polyfit(self.along[self._middle], table - table[0], 2)[1]
        level_m, rate_m = np.hypot(*step_m[:2]), reference_rate_m + reading.sign * echo.rate_m
        if np.isfinite(axis := boresight_or_nan(self._run)[middle]).all() and axis.any():
            period_m = len(self.along) * self._wavelength_m / 4
            rate_m -= period_m * round((rate_m + axis @ step_m / np.linalg.norm(axis)) / period_m)
        near_m, _ = range_window_m(reading.reference_m[middle], window_m)
        range_m = reading.reference_m[middle] + reading.sign * echo.beyond_m
        starts_m = near_m, max(np.linalg.norm(track_m[middle]) - window_m / 2, 0.0)
        periods = {np.floor((range_m - start_m) / window_m) for start_m in starts_m}
        for period, z_m, side in product(periods, heights_m, (1, -1)):
            distance_m = range_m - period * window_m
            up = (z_m - track_m[middle, 2]) / distance_m
            ahead = -(rate_m + up * step_m[2]) / level_m
            if (square := 1 - up**2 - ahead**2) > 0:
                level = complex(*step_m[:2]) / level_m * complex(ahead, side * np.sqrt(square))
                yield track_m[middle] + distance_m * np.array([level.real, level.imag, up])

    def _sum(self, beyond_m: Floats, walk: float = 1.0, *, bends: bool = False) -> tuple[float, float]:
        """The best coherent sum's power along these ranges [pulse], and the sum of the pulses' powers."""
        pulses, bins = self._profiles.shape
        middle_m = beyond_m[pulses // 2]
        below, fraction = np.divmod((middle_m + walk * (beyond_m - middle_m)) / self._window_m * bins, 1)
        pair = self._profiles[np.arange(pulses), (below.astype(int) + np.array([[0], [1]])) % bins]
        values = (pair[0] + fraction * (pair[1] - pair[0])) * _phasors(
            4 * np.pi * beyond_m / self._wavelength_m
        )
        sums = (values * self._bends if bends else values).astype(np.complex64) @ self._slopes
        return float(np.abs(sums).max() ** 2), float(np.vdot(values, values).real)


def _phasors(phase_rad: Floats) -> Complexes:
    single = np.remainder(phase_rad, 2 * np.pi).astype(np.float32)
    return np.asarray(np.cos(single) + 1j * np.sin(single))


def _through_origin_m(ends_m: Floats) -> Floats:
    return np.asarray(np.linalg.norm(ends_m, axis=2).mean(axis=0))


def _follows_origin(run: PulseBlock) -> bool:
    range_m = _through_origin_m(np.stack([run.tx_m[0], run.rx_m[0]]))
    return bool(np.allclose(run.reference_m[0], range_m, rtol=1e-4, atol=0))
