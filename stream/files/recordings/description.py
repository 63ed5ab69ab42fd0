"""What a flight.toml can say. docs/your-own-radar.md explains each key."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from onboard.errors import InputError
from onboard.model.pulses import Polarization
from onboard.toml import decode_toml
from stream.files.access import read_bytes
from stream.files.navigation import NavigationTable
from stream.files.navigation.table import DateOrder, TimeUnit

Axis = Literal["sweep", "channel", "sample", "iq"]
SampleType = Literal[
    "int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64", "complex64", "complex128"
]
Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(ge=1, le=4096)]
ByteCount = Annotated[int, Meta(ge=0)]
Nanoseconds = Annotated[float, Meta(ge=-1e7, le=1e7)]
Xyz = tuple[float, float, float]
OneOrEach = tuple[float | Xyz, ...]
"""A lever arm, or a list with one for each channel."""

_LEAST_HZ = 1e6
"""No imaging radar is lower, and any number of MHz or GHz is."""
_LONGEST_ARM_M = 100.0
_INTERVAL_SLACK = 1.001
"""Ramps may follow each other at once, with an interval that was rounded."""


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table of a flight.toml."""


class SampleTable(Table, frozen=True, kw_only=True):
    """Where a recorder's samples are, and when they were taken. A profile is laid out as a sweep is."""

    file: str | Annotated[tuple[str, ...], Meta(min_length=1)]
    type: SampleType
    byte_order: Literal["little", "big"] = "little"
    order: tuple[Axis, ...] = ("sweep", "sample")
    """From the slowest axis to the fastest."""
    samples: Annotated[int, Meta(ge=8, le=1 << 22)]
    channels: Count | None = None
    """Recorded at once. By default, as many as `[antennas]` calls for."""
    header_bytes: ByteCount = 0
    sweep_header_bytes: ByteCount = 0
    sweep_trailer_bytes: ByteCount = 0
    conjugate: bool = False
    sample_rate_hz: Positive
    delay_ns: Nanoseconds = 0.0
    switched: Count = 1
    """The number of antennas that take turns."""
    sweeps_per_turn: Count = 1
    interval_s: Positive | None = None
    times: str | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    """Both are of the file of times."""
    first_s: float = 0.0

    def __post_init__(self) -> None:
        if len(set(self.order)) < len(self.order) or not {"sweep", "sample"} <= set(self.order):
            raise InputError('order needs "sweep" and "sample", and no axis twice')
        if "iq" in self.order and self.type.startswith("complex"):
            raise InputError(f'type = "{self.type}" already holds I and Q; take "iq" out of order')
        if self.conjugate and not self.is_complex:
            raise InputError('conjugate is for I/Q samples; remove it, or add "iq" to order')
        if (self.channels or 1) > 1 and "channel" not in self.order:
            raise InputError(f'channels is {self.channels}, so order needs a "channel" axis')
        if (self.interval_s is None) == (self.times is None):
            raise InputError("give either interval_s, or a file of times")
        if self.interval_s and self.duration_s > _INTERVAL_SLACK * self.interval_s:
            raise InputError(
                f"{self.samples} samples at sample_rate_hz take {self.duration_s:.4g} s, which is longer "
                f"than interval_s = {self.interval_s:g}; check all three, and give the rate in Hz"
            )

    @property
    def is_complex(self) -> bool:
        return "iq" in self.order or self.type.startswith("complex")

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz

    @property
    def ramps(self) -> int:
        """The kinds of sweep that alternate."""
        return 1


class Sweeps(SampleTable, frozen=True, kw_only=True):
    """An FMCW radar's beat signal."""

    start_hz: float
    slope_hz_per_s: float
    """Negative for a falling ramp. Both are of the first sweep."""
    triangular: bool = False
    turn_hz: float | None = None
    """Being sent at the first sample of the second ramp. By default, where the first one's samples end."""
    settling_samples: Annotated[int, Meta(ge=0)] = 0
    leakage_m: Annotated[float, Meta(ge=0)] = 0.5
    """Nearer than this is leakage. The default holds antennas a meter apart, and a small drone's frame."""
    range_m: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start_hz < _LEAST_HZ:
            raise InputError(f"start_hz is {self.start_hz:g}; give it in Hz, not MHz or GHz")
        swept_hz = self.slope_hz_per_s * self.duration_s
        if abs(swept_hz) < _LEAST_HZ / 10 or not -1 < swept_hz / self.start_hz < 1e3:
            raise InputError(
                f"slope_hz_per_s = {self.slope_hz_per_s:g} sweeps {swept_hz:.4g} Hz from start_hz; give it "
                "in Hz a second (1 MHz a microsecond is 1e12), and check sample_rate_hz"
            )
        if self.turn_hz is not None and not self.triangular:
            raise InputError("turn_hz is for triangular ramps; remove it, or set triangular = true")
        if self.settling_samples >= self.samples:
            raise InputError("settling_samples are counted among samples; give fewer")
        if self.range_m and not 0 <= self.range_m[0] < self.range_m[1]:
            raise InputError("range_m is the nearest and the farthest range to keep, such as [20, 150]")

    @property
    def ramps(self) -> int:
        return 2 if self.triangular else 1


class Profiles(SampleTable, frozen=True, kw_only=True):
    """Echoes against time."""

    band_hz: tuple[float, float]
    carrier_hz: Annotated[float, Meta(ge=0)] | None = None
    """Mixed down to zero. By default the band's middle for complex samples, and zero for real ones."""
    first_delay_ns: Nanoseconds = 0.0
    remove_static: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _LEAST_HZ <= self.band_hz[0] < self.band_hz[1]:
            raise InputError("band_hz is the lowest and the highest frequency in Hz, such as [3.1e9, 4.8e9]")


def lever_arms(given: OneOrEach) -> list[Xyz]:
    """Empty if it is neither one arm nor a list of them."""
    numbers = [each for each in given if isinstance(each, int | float)]
    if len(numbers) == len(given) == 3:
        return [(numbers[0], numbers[1], numbers[2])]
    return [] if numbers else [each for each in given if not isinstance(each, int | float)]


class Antennas(Table, frozen=True, kw_only=True):
    """Vectors are forward, right and down from the navigation unit. Other lists have a value a channel."""

    tx_m: OneOrEach = (0.0, 0.0, 0.0)
    rx_m: OneOrEach | None = None
    boresight: Xyz | None = None
    beam_deg: Annotated[float, Meta(gt=0, le=360)] | None = None
    polarization: tuple[Polarization, ...] | None = None
    mount_deg: Xyz = (0.0, 0.0, 0.0)
    """Roll, pitch and heading. They turn the lever arms and the boresight about the navigation unit."""
    gain_db: tuple[Annotated[float, Meta(ge=-100, le=100)], ...] | None = None
    phase_deg: tuple[float, ...] | None = None
    delay_ns: tuple[Nanoseconds, ...] | None = None
    """Errors of the receivers, which are undone. The delay's phase is zero at the band's center."""

    def __post_init__(self) -> None:
        for key, given in (("tx_m", self.tx_m), ("rx_m", self.tx_m if self.rx_m is None else self.rx_m)):
            if not (arms := lever_arms(given)):
                raise InputError(f"{key} is [forward, right, down], or a list of those for the channels")
            if max(math.hypot(*arm) for arm in arms) > _LONGEST_ARM_M:
                raise InputError(f"{key} is over {_LONGEST_ARM_M:g} m long; give it in meters")
        if self.boresight is not None and not any(self.boresight):
            raise InputError("boresight is zero; give the beam's axis as [forward, right, down]")


class Description(Table, frozen=True, kw_only=True):
    """Make variants with `msgspec.structs.replace`. Paths are relative to a folder that goes with it."""

    name: str | None = None
    origin: Xyz | None = None
    """Latitude, longitude, and height above WGS 84."""
    sweeps: Sweeps | None = None
    profiles: Profiles | None = None
    navigation: NavigationTable
    antennas: Antennas = Antennas()

    def __post_init__(self) -> None:
        if (self.sweeps is None) == (self.profiles is None):
            raise InputError(
                "give either [sweeps], for an FMCW radar, or [profiles], for echoes against time"
            )
        if self.origin and not (abs(self.origin[0]) <= 90 and abs(self.origin[1]) <= 360):
            raise InputError(
                f"origin has latitude {self.origin[0]:g} and longitude {self.origin[1]:g}; "
                "give degrees, and the latitude first"
            )

    @property
    def table(self) -> Sweeps | Profiles:
        table = self.sweeps or self.profiles
        assert table
        return table

    @property
    def table_name(self) -> str:
        return "sweeps" if self.sweeps else "profiles"


def read_description(path: Path) -> Description:
    return decode_toml(read_bytes(path), Description, str(path))


def to_toml(description: Description) -> str:
    """The text that `read_description` reads, without the keys that have their defaults."""
    values = msgspec.to_builtins(description, enc_hook=lambda numpy_value: numpy_value.tolist())
    return _table_text(values, "").lstrip()


def _table_text(values: dict[str, Any], prefix: str) -> str:
    """Numbers, words and lists of them are spelled alike in JSON and TOML."""
    tables = {key: value for key, value in values.items() if isinstance(value, dict)}
    plain = {key: value for key, value in values.items() if key not in tables and value is not None}
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in plain.items()
    ) + "".join(
        f"\n[{prefix}{key}]\n{_table_text(table, f'{prefix}{key}.')}" for key, table in tables.items()
    )
