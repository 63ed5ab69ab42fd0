"""What the user asks of the processor."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import msgspec
from msgspec.structs import asdict

from onboard.errors import InputError

MAX_APERTURE_DEG = 60.0
RIVALS = {"pfa": "m1", "m1": "pfa", "m3": "m3_pfa", "m3_pfa": "m3"}
"""Each threshold has two forms, of which the settings hold one."""

Bounds: TypeAlias = tuple[float, float, float, float]
"""West, east, south and north edges in the scene frame."""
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
    site_m: Bounds | None = None
    """The ground to work on, in place of the square."""
    dem: str | None = None
    """The file of the reference surface. The processor is given its heights, and does not open it."""
    dem_offset_m: float | None = None
    """Added to its heights: the geoid's height above the ellipsoid, if they count from sea level."""
    terrain: bool = False
    """Measure the ground's height map too."""
    cell_m: float | None = None
    """The side of that map's cells."""
    points: bool = True
    """False leaves the points out, where only the height map is wanted."""

    def __post_init__(self) -> None:
        _check_range("--aperture", self.aperture_deg, MAX_APERTURE_DEG)
        _check_range("--hop", self.hop_deg, 360)
        _check_range("--extent", self.extent_m, 1e6)
        _check_range("--pfa", self.pfa, 0.5)
        _check_range("--m1", self.m1, 1e12)
        _check_range("--m3", self.m3, 1)
        _check_range("--m3-pfa", self.m3_pfa, 1)
        _check_range("--centers", self.centers or None, 10_000)
        _check_range("--cell", self.cell_m, 1e4)
        _check_range("--lp", self.lp, 1)
        if self.lp is not None and not self.enhance:
            raise InputError("--lp sets the penalty of sparse recovery: add --enhance")
        if self.enhance and self.detect == "pixels":
            raise InputError("--enhance splits peaks, and --detect pixels has none: give one of them")
        if self.heights_m is not None:
            low, high = self.heights_m
            if not (low < high and math.isfinite(high - low)):
                raise InputError(f"--heights {low:g} {high:g}: give the lower height first, then the higher")
        if self.site_m is not None:
            self._check_site(*self.site_m)
        if self.dem_offset_m is not None and not self.dem:
            raise InputError("--dem-offset shifts the heights of a DEM: add --dem")
        _check_size("--dem-offset", [self.dem_offset_m or 0], 1e5)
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

    def _check_site(self, west_m: float, east_m: float, south_m: float, north_m: float) -> None:
        _check_size("--site", self.site_m, 1e7)
        if not (west_m < east_m and south_m < north_m):
            raise InputError(
                f"--site {west_m:g} {east_m:g} {south_m:g} {north_m:g} has no area: "
                "give its west, east, south and north edges, in that order"
            )


class Adjustment(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The settings that may change in mid-flight. One left as None stays as it is."""

    heights_m: tuple[float, float] | None = None
    site_m: Bounds | None = None
    pfa: float | None = None
    m1: float | None = None
    m3: float | None = None
    m3_pfa: float | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def applied_to(self, settings: Settings) -> Settings:
        return overridden(settings, self.given)


class Change(msgspec.Struct, frozen=True):
    """An adjustment for every subaperture that the pulses from `pulse` on complete."""

    pulse: int
    adjustment: Adjustment


def overridden(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """A threshold that is given in one form displaces its other form."""
    displaced = {RIVALS[name]: None for name in given if name in RIVALS}
    return Settings(**{**asdict(settings), **displaced, **given})


def _check_range(option: str, value: float | None, most: float) -> None:
    if value is not None and not 0 < value <= most:
        raise InputError(f"{option} is {value:g}: give a value above 0 and at most {most:g}")


def _check_size(option: str, values: Sequence[float] | None, most: float) -> None:
    if not all(abs(value) <= most for value in values or ()):
        raise InputError(f"{option} is out of range: give values between -{most:g} and {most:g}")
