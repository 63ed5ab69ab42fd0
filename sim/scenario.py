"""What a scenario file can say. docs/scenarios.md explains each key."""

import math
from itertools import pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S, UNTIMED_PULSES_PER_S, Polarization
from onboard.model.settings import Settings

Positive = Annotated[float, Meta(gt=0)]
Meters = Annotated[float, Meta(ge=-1e8, le=1e8)]
Size = Annotated[float, Meta(ge=0, le=1e8)]
Span = Annotated[float, Meta(ge=0.01, le=1e6)]
Decibels = Annotated[float, Meta(ge=-200, le=200)]
Loss = Annotated[float, Meta(ge=-200, le=0)]
Density = Annotated[float, Meta(ge=0, le=1e4)]
Elevation = Annotated[float, Meta(ge=0, lt=90)]
Persistence = Annotated[float, Meta(gt=0, le=360)]
Exponent = Annotated[float, Meta(ge=-1, le=1, multiple_of=0.5)]
Xyz = tuple[Meters, Meters, Meters]
Bounce = Literal["odd", "even", "dipole"]
Direction = Literal["counterclockwise", "clockwise"]
Tilt = Annotated[float, Meta(ge=-80, le=80)]
Seconds = Annotated[float, Meta(ge=0, le=1e6)]
Rate = Annotated[float, Meta(ge=1e-3, le=1e5)]
BeamWidth = Annotated[float, Meta(ge=0.01, le=150)]


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a scenario file."""


class Radar(Table, frozen=True, kw_only=True):
    center_hz: Annotated[float, Meta(ge=1e6, le=1e13)]
    bandwidth_hz: Annotated[float, Meta(ge=1e3)]
    samples: Annotated[int, Meta(ge=2, le=65_536)]
    pulses_per_s: Positive = UNTIMED_PULSES_PER_S
    polarizations: Annotated[tuple[Polarization, ...], Meta(min_length=1)] = ("HH",)
    noise_db: Decibels | None = None
    """The noise variance of one sample, as the RCS in dBsm whose echo is as strong."""
    near_m: Size = 0.0
    """On a timed track, where the range window starts."""
    rcs_range_m: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    """On a timed track, the range at which an echo's power is its RCS. By default, the window's middle."""

    def __post_init__(self) -> None:
        if self.bandwidth_hz >= 2 * self.center_hz:
            raise InputError("the band reaches below 0 Hz; keep bandwidth_hz under twice center_hz")
        if len(set(self.polarizations)) < len(self.polarizations):
            raise InputError("polarizations has a repeat; name each once")

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / self.center_hz

    @property
    def step_hz(self) -> float:
        return self.bandwidth_hz / self.samples

    @property
    def window_m(self) -> float:
        """The depth of the range window."""
        return LIGHT_M_PER_S / (2 * self.step_hz)

    @property
    def start_hz(self) -> float:
        return self.center_hz - (self.samples - 1) / 2 * self.step_hz


class Beam(Table, frozen=True, kw_only=True):
    """The pattern of all antennas. It is fixed to the platform, and points square to its nose."""

    side: Literal["left", "right"]
    depression_deg: Annotated[float, Meta(ge=-90, le=90)]
    azimuth_deg: BeamWidth
    elevation_deg: BeamWidth
    """One-way half-power widths, along the track and in elevation."""


class Antenna(Table, frozen=True, kw_only=True):
    above_deg: Annotated[float, Meta(gt=-90, lt=90)] = 0.0
    """Elevation above the track, at the same range from the scene center."""
    offset_m: Xyz = (0.0, 0.0, 0.0)
    """A further lever arm: counterclockwise around the scene, away from it, and up.

    On a timed track it is forward, right and down from the navigation unit.
    """
    transmits: bool = True
    """If not, it listens to the first antenna that does."""
    gain_db: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    phase_deg: Annotated[float, Meta(ge=-720, le=720)] = 0.0
    delay_ns: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0
    """Errors of its receiver. The delay is a slope of phase that is zero at the band's center."""


class Navigation(Table, frozen=True, kw_only=True):
    """A smooth error in the recorded position, the same for all antennas."""

    error_m: Size
    """Root mean square along each axis."""
    scale_deg: Annotated[float, Meta(gt=0, le=1e6)] = 5.0
    """The azimuth over which it changes."""
    scale_s: Annotated[float, Meta(ge=1e-3, le=1e6)] = 2.0
    """On a timed track, the time over which it changes."""
    attitude_error_deg: Annotated[float, Meta(ge=0, le=30)] = 0.0
    """In a recording's log: root mean square about each axis."""


class Installation(Table, frozen=True, kw_only=True):
    """What a recording's description gets wrong. Each is what must be added to the key that it names."""

    offset_s: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    delay_ns: Annotated[float, Meta(ge=-1e3, le=1e3)] = 0.0
    mount_deg: tuple[Tilt, Tilt, Tilt] = (0.0, 0.0, 0.0)
    """Roll, pitch and heading of the antennas against the navigation unit."""


class _Track(Table, frozen=True, kw_only=True, tag_field="kind"):
    range_m: Annotated[float, Meta(gt=0, le=1e8)]
    elevation_deg: Elevation
    direction: Direction = "counterclockwise"
    wander_m: Size = 0.0

    def __post_init__(self) -> None:
        self._check_wander(self.elevation_deg)

    def _check_wander(self, elevation_deg: float) -> None:
        if self.wander_m >= self.range_m * math.cos(math.radians(elevation_deg)):
            raise InputError("wander_m would carry the radar over the scene center; make it smaller")


class Circle(_Track, frozen=True, kw_only=True, tag="circle"):
    pulses_per_deg: Annotated[float, Meta(gt=0, le=1e6)]
    start_deg: float = 0.0
    sweep_deg: Annotated[float, Meta(gt=0, le=1e9)] = 360.0
    climb_deg_per_deg: float = 0.0
    """Elevation gained for each degree of azimuth flown, from `elevation_deg` at the start."""

    def __post_init__(self) -> None:
        last_deg = self.elevation_deg + self.climb_deg_per_deg * self.sweep_deg
        if not 0 <= last_deg < 90:
            raise InputError(f"climb_deg_per_deg ends at {last_deg:g} degrees of elevation; stay in 0 to 90")
        self._check_wander(max(self.elevation_deg, last_deg))

    @property
    def pulses(self) -> int:
        return max(1, round(self.sweep_deg * self.pulses_per_deg))


class Line(_Track, frozen=True, kw_only=True, tag="line"):
    """A straight pass. Range, elevation and azimuth are those of its middle, the closest approach."""

    length_m: Annotated[float, Meta(gt=0, le=1e8)]
    spacing_m: Annotated[float, Meta(ge=1e-6)]
    azimuth_deg: float = 0.0

    @property
    def pulses(self) -> int:
        return max(1, round(self.length_m / self.spacing_m))

    @property
    def pulses_per_deg(self) -> float:
        """At the closest approach."""
        return math.radians(self.range_m * math.cos(math.radians(self.elevation_deg))) / self.spacing_m


class _TimedTrack(Table, frozen=True, kw_only=True, tag_field="kind"):
    speed_m_per_s: Rate
    crab_deg: Annotated[float, Meta(ge=-180, le=180)] = 0.0
    """The heading less the course: positive with the nose to the right."""
    pitch_deg: Tilt = 0.0
    roll_deg: Tilt = 0.0
    gust_m: Size = 0.0
    gust_deg: Annotated[float, Meta(ge=0, le=30)] = 0.0
    """Root mean square along, and about, each axis."""
    gust_s: Annotated[float, Meta(ge=1e-3, le=1e6)] = 2.0
    """The time over which the gusts change."""

    @property
    def pulses_per_deg(self) -> float:
        """Refused, for callers that size their work by the angle about the scene center."""
        raise InputError("waypoints and orbits have no fixed pulses for each degree; use a circle or a line")


class Waypoints(_TimedTrack, frozen=True, kw_only=True, tag="waypoints"):
    """Straight legs, with a stop between each and the next."""

    waypoints_m: Annotated[tuple[Xyz, ...], Meta(min_length=2)]
    acceleration_m_per_s2: Rate = 2.0
    turn_deg_per_s: Rate = 45.0
    """Both are means: each start, stop and turn begins and ends gently."""
    turns: bool = True
    """If not, the platform keeps the heading of its first leg, and flies backwards or sideways."""
    hover_s: tuple[Seconds, Seconds] = (0.0, 0.0)
    """At the first waypoint and at the last. Without a hover, it passes there at speed."""

    def __post_init__(self) -> None:
        for index, leg_m in enumerate(pairwise(self.waypoints_m)):
            if math.dist(*leg_m) < 1e-6:
                raise InputError(f"waypoints_m[{index + 1}] repeats the waypoint before it; remove one")


class Orbit(_TimedTrack, frozen=True, kw_only=True, tag="orbit"):
    """A level circle about any center, with the nose along it."""

    radius_m: Annotated[float, Meta(gt=0, le=1e8)]
    altitude_m: Meters
    center_m: tuple[Meters, Meters] = (0.0, 0.0)
    direction: Direction = "counterclockwise"
    start_deg: float = 0.0
    sweep_deg: Annotated[float, Meta(gt=0, le=1e9)] = 360.0


CenteredTrack = Circle | Line
"""Laid out about the origin, which the radar stares at."""
TimedTrack = Waypoints | Orbit
"""Flown in time, anywhere, with an attitude and a fixed range window."""
Track = CenteredTrack | TimedTrack


class _Attributes(Table, frozen=True, kw_only=True):
    exponent: Exponent = 0.0
    length_m: Size = 0.0
    persistence_deg: Persistence = 360.0
    bounce: Bounce = "odd"
    roll_deg: float = 0.0


class Scatterer(_Attributes, frozen=True, kw_only=True):
    position_m: Xyz
    rcs_db: Decibels = 0.0
    phase_deg: float = 0.0
    facing_deg: float = 0.0
    axis: Xyz | None = None
    """The direction of its length. By default it is level and broadside to `facing_deg`."""

    def __post_init__(self) -> None:
        if self.axis is not None and math.hypot(*self.axis) < 1e-9:
            raise InputError("axis is zero; give the direction of the scatterer's length")


class Field(_Attributes, frozen=True, kw_only=True):
    """Scatterers with random places in a box, strengths, phases and facings."""

    count: Annotated[int, Meta(ge=0, le=1_000_000)]
    size_m: tuple[Size, Size]
    center_m: tuple[Meters, Meters] = (0.0, 0.0)
    heights_m: tuple[Meters, Meters] = (0.0, 0.0)
    rcs_db: tuple[Decibels, Decibels] = (0.0, 0.0)

    def __post_init__(self) -> None:
        for key, (low, high) in {"heights_m": self.heights_m, "rcs_db": self.rcs_db}.items():
            if low > high:
                raise InputError(f"{key} is [{low:g}, {high:g}]; give the lower value first")


class Target(Table, frozen=True, kw_only=True):
    """A metal object given by a triangle mesh."""

    mesh: str
    """A built-in model's name, or an OBJ, STL or PLY file."""
    scale: Annotated[float, Meta(gt=0, le=1e6)] = 1.0
    up: Literal["x", "y", "z"] = "z"
    position_m: Xyz = (0.0, 0.0, 0.0)
    """Where the middle of its underside goes, or its own origin with `keep_origin`."""
    keep_origin: bool = False
    heading_deg: float = 0.0
    specular_db: Loss = -15.0
    """What dents and dirt take from each mirror-like bounce."""
    fittings_per_m: Density = 25.0
    """Weak centers along sharp edges: bolts, hinges, weld beads."""
    blemishes_per_m2: Density = 4.0
    """Weak centers on the faces: roughness that the mesh leaves out."""
    detail_rcs_db: Decibels = -30.0
    """The median RCS of both."""


class Ground(Table, frozen=True, kw_only=True):
    """The plane z = 0, as a mirror for targets."""

    reflection_db: Loss = -35.0


class Hill(Table, frozen=True, kw_only=True):
    """It adds `height_m exp(-(distance / radius_m)^2)` to the ground."""

    center_m: tuple[Meters, Meters]
    height_m: Meters
    radius_m: Span


class Block(Table, frozen=True, kw_only=True):
    """A solid building with a flat roof, as rough as the ground."""

    center_m: tuple[Meters, Meters]
    size_m: tuple[Span, Span]
    height_m: Span
    """Above the highest ground under it."""
    heading_deg: float = 0.0


class Pond(Table, frozen=True, kw_only=True):
    center_m: tuple[Meters, Meters]
    radius_m: Span


class Clutter(Table, frozen=True, kw_only=True):
    """Rough ground. Its relief, its buildings and the targets cast shadows on it."""

    size_m: tuple[Size, Size]
    center_m: tuple[Meters, Meters] = (0.0, 0.0)
    sigma0_db: Decibels = -20.0
    """RCS for each square meter of level ground."""
    relief_m: Size = 0.0
    """Root mean square height."""
    relief_scale_m: Annotated[float, Meta(gt=0, le=1e8)] = 5.0
    """The distance over which the height changes."""
    hills: tuple[Hill, ...] = ()
    buildings: tuple[Block, ...] = ()
    ponds: tuple[Pond, ...] = ()


class Material(Table, frozen=True, kw_only=True):
    """Thickness and permittivity default to the kind's usual ones."""

    kind: Literal["concrete", "reinforced concrete", "cinder block", "drywall"]
    thickness_m: Annotated[float, Meta(gt=0, le=0.6)] | None = None
    permittivity: Annotated[float, Meta(ge=1, le=100)] | None = None


class Floor(Table, frozen=True, kw_only=True):
    height_m: Annotated[float, Meta(ge=1, le=100)] = 3.0
    """From its floor to the next."""
    walls_m: tuple[tuple[Size, Size, Size, Size], ...] = ()
    """Inner walls from x, y to x, y, measured along and across the building from its corner."""
    walls: Material = Material(kind="cinder block")


class Building(Table, frozen=True, kw_only=True):
    size_m: tuple[Annotated[float, Meta(ge=2, le=500)], Annotated[float, Meta(ge=2, le=500)]]
    floors: Annotated[tuple[Floor, ...], Meta(min_length=1, max_length=100)]
    position_m: tuple[Meters, Meters] = (0.0, 0.0)
    heading_deg: float = 0.0
    walls: Material = Material(kind="reinforced concrete")
    ceilings: Material = Material(kind="reinforced concrete", thickness_m=0.15)


class Place(Table, frozen=True, kw_only=True):
    """Where the scene center lies on the WGS 84 ellipsoid."""

    latitude_deg: Annotated[float, Meta(ge=-90, le=90)]
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)]
    height_m: Annotated[float, Meta(ge=-1e5, le=1e5)] = 0.0


class Scenario(Table, frozen=True, kw_only=True):
    """One platform's flight over a scene. Make variants with `msgspec.structs.replace`."""

    name: str = ""
    description: str = ""
    seed: Annotated[int, Meta(ge=0)] = 1
    platform: str = ""
    """In a fleet, its name. It gives the flight its own noise, navigation error and carrier phase."""
    radar: Radar
    track: Track
    beam: Beam | None = None
    antennas: Annotated[tuple[Antenna, ...], Meta(min_length=1)] = (Antenna(),)
    scatterers: tuple[Scatterer, ...] = ()
    fields: tuple[Field, ...] = ()
    targets: tuple[Target, ...] = ()
    buildings: tuple[Building, ...] = ()
    ground: Ground | None = None
    clutter: Clutter | None = None
    navigation: Navigation | None = None
    installation: Installation | None = None
    origin: Place | None = None
    processing: Settings = Settings()
    """The settings that suit this scenario. The simulator reads only the aperture, for its truth."""

    def __post_init__(self) -> None:
        if not any(antenna.transmits for antenna in self.antennas):
            raise InputError("no antenna transmits; set transmits = true on at least one")
        if isinstance(self.track, TimedTrack):
            self._check_timed()
        else:
            self._check_centered()

    def _check_timed(self) -> None:
        subject = "on a track of kind 'waypoints' or 'orbit'"
        if any(antenna.above_deg for antenna in self.antennas):
            raise InputError(f"above_deg means nothing {subject}; give offset_m = [forward, right, down]")
        if self.navigation and self.navigation.scale_deg != Navigation(error_m=0).scale_deg:
            raise InputError(f"navigation.scale_deg means nothing {subject}; give scale_s")
        if self.buildings:
            raise InputError(f"buildings cannot be simulated {subject}; fly a 'circle' or a 'line'")

    def _check_centered(self) -> None:
        given = {
            "beam": self.beam,
            "installation": self.installation,
            "navigation.attitude_error_deg": self.navigation and self.navigation.attitude_error_deg,
            "radar.near_m": self.radar.near_m,
            "radar.rcs_range_m": self.radar.rcs_range_m,
            "navigation.scale_s": self.navigation
            and self.navigation.scale_s != Navigation(error_m=0).scale_s,
        }
        if key := next((key for key, value in given.items() if value), None):
            raise InputError(
                f"{key} needs a track of kind 'waypoints' or 'orbit'; remove it, or change track.kind"
            )
