"""What the processor makes of the settings. Journals store these by field name, so fields are only added."""

import msgspec
from msgspec.structs import asdict, astuple

from onboard.model.settings import Bounds, Detector, Method, Settings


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


class Tiling(msgspec.Struct, frozen=True, kw_only=True):
    """The grid of tiles under a flight. It holds nothing that depends on where the flight began to move."""

    anchor_m: tuple[float, float]
    """A corner that tiles of every size share."""
    plane_m: float
    """The tiles' height above the reference surface."""
    beam_deg: float | None
    step_pulses: int
    """Tiles are lit, and close their subapertures, once in so many pulses."""
    range_share: float
    """A tile's side is at most this share of its distance from the track."""


class Relief(msgspec.Struct, frozen=True, array_like=True):
    """The reference surface under a tile."""

    middle_m: float = 0.0
    slope: tuple[float, float] = (0.0, 0.0)
    """The plane that fits it best: its height at the tile's center, and its rise along x and y."""
    span_m: tuple[float, float] = (0.0, 0.0)
    """Its lowest and highest points."""
    is_known: bool = True
    """Whether the DEM has a height anywhere in the tile."""


class Occupancy(msgspec.Struct, frozen=True, kw_only=True):
    """The samples that hold the band: `count` of a pulse's `of`, from its `first`."""

    first: int
    count: int
    of: int
    notches: tuple[tuple[int, int], ...] = ()
    """The runs among those, from start to stop, that hold nothing."""


class Schedule(msgspec.Struct, frozen=True, kw_only=True):
    """How pulses are cut into subapertures, by the azimuth from which they see each tile."""

    aperture_deg: float
    hop_deg: float
    start_deg: float
    """Azimuth of the first subaperture's leading edge. With `tiling`, each tile finds its own."""
    direction: int
    """+1 counterclockwise, -1 clockwise, until the track reverses."""
    pulse_spacing_deg: float
    center_hz: float
    bandwidth_hz: float
    """Pulses far from this band are taken for damaged."""
    center_m: tuple[float, float] = (0.0, 0.0)
    """The point that a spotlight collection follows."""
    tiling: Tiling | None = None
    """None for a spotlight collection, whose one tile is always lit."""
    site_m: Bounds | None = None
    occupancy: Occupancy | None = None
    """None if the band fills the pulses."""


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """Settings with every default filled in. With a subaperture's pulses it fixes the points.

    On a flight with tiles the region, heights and resolution are nominal, and each subaperture gets its own.
    """

    sweep: Schedule
    center_m: tuple[float, float]
    extent_m: float
    heights_m: tuple[float, float]
    """Above the reference surface."""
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
    dem: str | None = None
    dem_offset_m: float | None = None
    cell_m: float | None = None
    """Of the height map, if one is measured."""
    points: bool = True
    relief: Relief = Relief()
    """Only a subaperture's own plan has any."""

    @property
    def plane_m(self) -> float:
        """The height of the image plane."""
        return self.relief.middle_m + (sum(self.heights_m) / 2 if self.windowed else 0.0)

    @property
    def span_m(self) -> tuple[float, float]:
        """The scene z that `heights_m` reach."""
        return self.relief.span_m[0] + self.heights_m[0], self.relief.span_m[1] + self.heights_m[1]

    def settings(self) -> Settings:
        """Settings that give this plan again, with no calibration to repeat."""
        has_square = not (self.sweep.tiling or self.sweep.site_m)
        return Settings(
            aperture_deg=self.sweep.aperture_deg,
            hop_deg=self.sweep.hop_deg,
            extent_m=self.extent_m if has_square else None,
            center_m=self.center_m if has_square else None,
            site_m=self.sweep.site_m,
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
            dem=self.dem,
            dem_offset_m=self.dem_offset_m,
            terrain=self.cell_m is not None,
            cell_m=self.cell_m,
            points=self.points,
            **asdict(self.imbalance),
        )

    def describe(self) -> str:
        """The choices, as options."""
        off, has_heights = self.imbalance, self.windowed or not self.sweep.tiling
        words = [
            f"--aperture {self.sweep.aperture_deg:g} --hop {self.sweep.hop_deg:g}",
            self._describe_region(),
            "--heights {:.3g} {:.3g}".format(*self.heights_m) if has_heights else "",
            f"--m1 {self.m1:.4g} --m3 {self.m3:.3g} --detect {self.detect}",
            f"--gain {off.gain_db:g} --phase {off.phase_deg:g} --delay {off.delay_ns:g}"
            * (off != Imbalance()),
            f"--method {self.tomography.method}" if self.tomography else "",
            "--autofocus" if self.autofocus else "",
            "--enhance" if self.enhance else "",
            f"--lp {self.lp:g}" if self.lp else "",
            "--keep-rejected" if self.keep_rejected else "",
            f"--centers {self.centers}" if self.centers else "",
            f"--cell {self.cell_m:g}" if self.cell_m else "",
            f"--dem {self.dem}" if self.dem else "",
            f"--dem-offset {self.dem_offset_m:g}" if self.dem_offset_m else "",
        ]
        return " ".join(filter(None, words))

    def _describe_region(self) -> str:
        if self.sweep.site_m:
            return "--site {:g} {:g} {:g} {:g}".format(*self.sweep.site_m)
        if self.sweep.tiling:
            return ""
        return f"--extent {self.extent_m:g}" + " --center {:g} {:g}".format(*self.center_m) * any(
            self.center_m
        )
