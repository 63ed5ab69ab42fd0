"""Complex image chips: MSTAR files, and the MATLAB files of SAMPLE."""

import math
import re
from pathlib import Path

import numpy as np

from onboard.arrays import Complexes
from onboard.compression.taper import SIDELOBE_DB
from onboard.errors import InputError
from onboard.geometry.table import RAD_PER_M_PER_HZ
from onboard.products.centers.chips import Chip
from stream.files.access import reading
from stream.files.matlab import read_struct

_PHOENIX = b"[PhoenixHeaderVer"
_HEADER_BYTES = 1 << 14
_SIDES = 16, 2048
_LEAST_BINS = 8
_HZ = {"ghz": 1e9, "mhz": 1e6, "khz": 1e3, "hz": 1.0}
_RADAR_AZIMUTH_DEG = {"right": 0, "top": 90, "left": 180, "bottom": 270}

# A quantity's name in an MSTAR header and in a SAMPLE file, and its value on the radar of both.
_QUANTITIES = (
    ("CenterFrequency", "center_freq", 9.6e9),
    ("Bandwidth", "bandwidth", 591e6),
    ("RangePixelSpacing", "range_pixel_spacing", 0.202148),
    ("CrossRangePixelSpacing", "xrange_pixel_spacing", 0.203125),
    ("RangeResolution", "range_resolution", 0.3047),
    ("CrossRangeResolution", "xrange_resolution", 0.3047),
)


def read_chip(path: Path) -> Chip | None:
    """None for anything that is not meant as a chip."""
    if not path.is_file():
        return None
    with reading(path, "file"), path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    if _PHOENIX in start[:64]:
        with reading(path, "MSTAR chip"):
            return _read_mstar(path, start.partition(b"[EndofPhoenixHeader]")[0].decode("latin-1"))
    if path.suffix.lower() == ".mat":
        with reading(path, "MATLAB file"):
            return _read_sample(path)
    return None


def _read_mstar(path: Path, text: str) -> Chip:
    header = {key: value.strip() for key, value in re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)}
    for key in ("PhoenixHeaderLength", "NumberOfRows", "NumberOfColumns"):
        if not header.get(key, "").isdigit():
            raise InputError(f"the header has no number for {key}; copy the file again")
    rows, columns = int(header["NumberOfRows"]), int(header["NumberOfColumns"])
    _check_shape((rows, columns))
    offset = int(header["PhoenixHeaderLength"]) + int(header.get("native_header_length") or 0)
    if (missing := offset + 8 * rows * columns - path.stat().st_size) > 0:
        raise InputError(
            f"{missing:,} bytes are missing from {rows} x {columns} float32 magnitudes and phases; "
            "copy the file again, and give a target chip, not a clutter scene"
        )
    for key in ("RangeWeighting", "CrossRangeWeighting"):
        if key in header and not re.fullmatch(rf"-?{SIDELOBE_DB:g} ?db.?taylor", header[key].lower()):
            raise InputError(f"its {key} is {header[key][:30]!r}; give a chip with the 35 dB Taylor window")
    side = header.get("RadarPosition", "bottom").lower()
    if side not in _RADAR_AZIMUTH_DEG:
        raise InputError(
            f"its RadarPosition is {side[:30]!r}; make it one of {', '.join(_RADAR_AZIMUTH_DEG)}"
        )
    magnitude, phase = np.fromfile(path, ">f4", 2 * rows * columns, offset=offset).reshape(2, rows, columns)
    with np.errstate(invalid="ignore"):
        pixels = magnitude * np.exp(1j * phase.astype(float))
    values = [_with_unit(header[key]) if key in header else usual for key, _, usual in _QUANTITIES]
    return _chip(path, pixels, _RADAR_AZIMUTH_DEG[side], values)


def _with_unit(text: str) -> float:
    number, unit = re.sub(r"(?i)\s*([gmk]?hz)$", r" \1", text).partition(" ")[::2]
    return float(number) * _HZ.get(unit.lower(), 1.0)


def _read_sample(path: Path) -> Chip | None:
    fields = read_struct(path, "chip", ["complex_img", "taylor_weights", *(key for _, key, _ in _QUANTITIES)])
    if (image := fields.pop("complex_img", None)) is None:
        return None
    if image.imag is None:
        raise InputError("complex_img is real; centers need the phase, so give the complex image")
    _check_shape(image.real.shape)
    given = {key: float(matrix.real.item()) for key, matrix in fields.items()}
    if abs(given.get("taylor_weights", SIDELOBE_DB)) != SIDELOBE_DB:
        raise InputError(f"its taylor_weights is {given['taylor_weights']:g}; give a chip with -35")
    values = [given.get(key, usual) for _, key, usual in _QUANTITIES]
    return _chip(path, image.transposed_samples().T.astype(complex), _RADAR_AZIMUTH_DEG["right"], values)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < _SIDES[0] or max(shape) > _SIDES[1]:
        raise InputError(
            f"the image has shape {shape}; give one with {_SIDES[0]} to {_SIDES[1]} pixels a side"
        )


def _chip(path: Path, shown: Complexes, azimuth_deg: int, values: list[float]) -> Chip:
    """`shown` is [row, column] with row 0 at the top."""
    for (name, *_), value in zip(_QUANTITIES, values, strict=True):
        if not 0 < value < math.inf:
            raise InputError(f"its {name} is {value:g}; make it a positive number")
    if not np.isfinite(shown).all():
        raise InputError("some pixels are not finite; replace them with 0")
    center_hz, bandwidth_hz, down_m, cross_m, down_resolution_m, cross_resolution_m = values
    band = RAD_PER_M_PER_HZ * bandwidth_hz
    bands = band, band * down_resolution_m / cross_resolution_m
    pixels = np.rot90(shown[::-1], azimuth_deg // 90)
    fills = np.array(bands) * (down_m, cross_m) / (2 * np.pi)
    if (
        max(bands) > RAD_PER_M_PER_HZ * center_hz
        or fills.max() > 1.01
        or min(fills * pixels.shape[::-1]) < _LEAST_BINS
    ):
        raise InputError(
            f"a band of {bandwidth_hz:.4g} Hz at {center_hz:.4g} Hz does not suit pixels of {down_m:.3g} x "
            f"{cross_m:.3g} m; check their units"
        )
    return Chip(
        name=path.name,
        pixels=np.ascontiguousarray(pixels),
        pixel_m=(down_m, cross_m),
        band_rad_per_m=bands,
        center_hz=center_hz,
        azimuth_deg=azimuth_deg,
    )
