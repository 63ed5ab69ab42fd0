"""What the user asks of the processor, and what the processor makes of it."""

import math
from collections.abc import Sequence
from typing import Literal, get_args

import msgspec
from msgspec.structs import asdict, astuple

from onboard.errors import InputError

MAX_APERTURE_DEG = 60.0

Detector = Literal["peaks", "pixels"]
Method = Literal["joint", "refined", "nlls", "capon"]


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Processing options. One left as None gets a default from the first pulses."""

    aperture_deg: float | None = None
    hop_deg: float | None = None
    extent_m: float | None = None
    """Side of the imaged square on the ground."""
    center_m: tuple[float, float] | None = None
    heights_m: tuple[float, float] | None = None
    """The phase-height window, in scene z."""
    pfa: float | None = None
    """Chance that a cell of noise passes m1."""
    m1: float | None = None
    """The m1 threshold itself, in units of one image's noise variance."""
    m3: float | None = None
    m3_pfa: float | None = None
    """Chance that a cell with several scatterers passes m3."""
    detect: Detector = "peaks"
    calibrate: bool = False
    """Estimate the three below from the first pulses, starting from their values."""
    gain_db: float | None = None
    phase_deg: float | None = None
    delay_ns: float | None = None
    reflector_m: tuple[float, float, float] | None = None
    """A surveyed reflector, for `calibrate` to set the phase by."""
    autofocus: bool = False
    enhance: bool = False
    """Resolve scatterers that share a cell, by sparse recovery."""
    lp: float | None = None
    """The exponent of its penalty."""
    keep_rejected: bool = False
    """Keep the points that fail m3, flagged."""
    centers: int | None = None
    """Fit scattering centers to so many of each subaperture's strongest regions."""
    method: Method | None = None
    """How three or more antennas split a cell."""
    antenna_errors: tuple[tuple[float, float, float], ...] | None = None
    """The gain in dB, phase in degrees and delay in ns of each of them."""

    def __post_init__(self) -> None:
        _check_range("--aperture", self.aperture_deg, MAX_APERTURE_DEG)
        _check_range("--hop", self.hop_deg, 360)
        _check_range("--extent", self.extent_m, 1e6)
        _check_range("--pfa", self.pfa, 0.5)
        _check_range("--m1", self.m1, 1e12)
        _check_range("--m3", self.m3, 1)
        _check_range("--m3-pfa", self.m3_pfa, 1)
        _check_range("--centers", self.centers or None, 10_000)
        _check_range("--lp", self.lp, 1)
        if self.lp is not None and not self.enhance:
            raise InputError("--lp sets the penalty of sparse recovery: add --enhance")
        if self.enhance and self.detect == "pixels":
            raise InputError("--enhance splits peaks, and --detect pixels has none: give one of them")
        if self.heights_m is not None:
            low, high = self.heights_m
            if not (low < high and math.isfinite(high - low)):
                raise InputError(f"--heights {low:g} {high:g}: give the lower height first, then the higher")
        _check_size("--center", self.center_m, 1e7)
        _check_size("--reflector", self.reflector_m, 1e7)
        _check_size("--gain", [self.gain_db or 0], 100)
        _check_size("--phase", [self.phase_deg or 0], 720)
        _check_size("--delay", [self.delay_ns or 0], 1e6)
        _check_size("antenna_errors", [gain_db for gain_db, *_ in self.antenna_errors or ()], 100)
        _check_size("antenna_errors", [value for row in self.antenna_errors or () for value in row], 1e6)
        if self.method not in (None, *get_args(Method)):
            raise InputError(f"--method is {self.method!r}: choose {', '.join(get_args(Method))}")
        if self.reflector_m and not self.calibrate:
            raise InputError("--reflector sets the phase during calibration: add --calibrate")
        if self.pfa is not None and self.m1 is not None:
            raise InputError("--pfa and --m1 set the same threshold: give one of them")
        if self.m3 is not None and self.m3_pfa is not None:
            raise InputError("--m3 and --m3-pfa set the same threshold: give one of them")
        if self.detect not in ("peaks", "pixels"):
            raise InputError(f"--detect is {self.detect!r}: choose peaks or pixels")


def _check_range(option: str, value: float | None, most: float) -> None:
    if value is not None and not 0 < value <= most:
        raise InputError(f"{option} is {value:g}: give a value above 0 and at most {most:g}")


def _check_size(option: str, values: Sequence[float] | None, most: float) -> None:
    if not all(abs(value) <= most for value in values or ()):
        raise InputError(f"{option} is out of range: give values between -{most:g} and {most:g}")


class Imbalance(msgspec.Struct, frozen=True, kw_only=True):
    """The factor on the second antenna's samples: `gain exp(j phase - 2 pi j (f - center) delay)`."""

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay_ns: float = 0.0


class Tomography(msgspec.Struct, frozen=True, kw_only=True):
    """The part of a plan for three or more antennas."""

    method: Method
    interval_m: float
    """The span of scene z that the baselines tell apart."""
    errors: tuple[Imbalance, ...]
    """For each antenna, in place of the plan's imbalance."""


class Sweep(msgspec.Struct, frozen=True, kw_only=True):
    """How a flight is cut into subapertures by look azimuth."""

    aperture_deg: float
    hop_deg: float
    start_deg: float
    """Azimuth of the first subaperture's leading edge."""
    direction: int
    """+1 counterclockwise, -1 clockwise."""
    pulse_spacing_deg: float
    center_hz: float
    bandwidth_hz: float
    """Pulses far from this band are taken for damaged."""


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """Settings with every default filled in. With a subaperture's pulses it fixes the points."""

    sweep: Sweep
    center_m: tuple[float, float]
    extent_m: float
    heights_m: tuple[float, float]
    windowed: bool
    """Whether `heights_m` was asked for. If not, it only describes the interval around the ground."""
    m1: float
    m3: float
    detect: Detector
    pairs: tuple[tuple[int, ...], ...]
    """Channel numbers [polarization][antenna]: pairs, unless there is `tomography`."""
    resolution_m: tuple[float, float]
    """Slant range and cross-range."""
    imbalance: Imbalance
    autofocus: bool
    enhance: bool = False
    lp: float | None = None
    keep_rejected: bool = False
    centers: int | None = None
    tomography: Tomography | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def settings(self) -> Settings:
        """Settings that give this plan again, with no calibration to repeat."""
        return Settings(
            aperture_deg=self.sweep.aperture_deg,
            hop_deg=self.sweep.hop_deg,
            extent_m=self.extent_m,
            center_m=self.center_m,
            heights_m=self.heights_m if self.windowed else None,
            m1=self.m1,
            m3=self.m3,
            detect=self.detect,
            autofocus=self.autofocus,
            enhance=self.enhance,
            lp=self.lp,
            keep_rejected=self.keep_rejected,
            centers=self.centers,
            method=self.tomography.method if self.tomography else None,
            antenna_errors=tuple(map(astuple, self.tomography.errors)) if self.tomography else None,
            **asdict(self.imbalance),
        )

    def describe(self) -> str:
        """The choices, as options."""
        (low, high), (x, y), off = self.heights_m, self.center_m, self.imbalance
        words = [
            f"--aperture {self.sweep.aperture_deg:g} --hop {self.sweep.hop_deg:g} --extent {self.extent_m:g}",
            f"--center {x:g} {y:g}" if x or y else "",
            f"--heights {low:.3g} {high:.3g} --m1 {self.m1:.4g} --m3 {self.m3:.3g} --detect {self.detect}",
            f"--gain {off.gain_db:g} --phase {off.phase_deg:g} --delay {off.delay_ns:g}"
            * (off != Imbalance()),
            f"--method {self.tomography.method}" if self.tomography else "",
            "--autofocus" if self.autofocus else "",
            "--enhance" if self.enhance else "",
            f"--lp {self.lp:g}" if self.lp else "",
            "--keep-rejected" if self.keep_rejected else "",
            f"--centers {self.centers}" if self.centers else "",
        ]
        return " ".join(filter(None, words))


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """All that a new processor needs to carry on after a subaperture, with the same results."""

    plan: Plan
    subaperture: int
    """The next one to form."""
    first_pulse: int
    """The stream resumes here. Earlier pulses will never be needed again."""
    swept_deg: float
    """The angle swept before `first_pulse`."""
    counted_pulses: int
    """Pulses before this index are in `counters` already."""
    counters: dict[str, int]
    """Totals since the start of the flight."""
