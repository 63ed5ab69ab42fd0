"""Pictures of the ground from one antenna (Moses and Potter, sections 3 and 4.1).

The GLRT image keeps each pixel's strongest response over the subapertures, since few reflectors persist over
more than one. The coherent image adds up every pulse, and with them the noise of those that saw nothing.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records, Samples, Singles
from onboard.detection.thresholds import chosen_m1
from onboard.errors import InputError
from onboard.geometry.collection import CollectionGeometry
from onboard.imaging.ground import form_ground_image
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.model.pulses import Collection, Polarization, PulseBlock
from onboard.model.settings import Settings
from onboard.products.pictures.framing import Canvas, free_of_aliases, look_ahead, make_canvas
from onboard.products.pictures.looks import Look, focused, looks_of
from onboard.products.pictures.returns import detect_returns, list_returns
from onboard.products.polarimetry import polarimetric_notes
from onboard.products.sparse.chips import FINENESS, Recipe
from onboard.products.sparse.image import enhance_plane, paint
from onboard.scheduling.defaults import default_aperture_deg, imaging_warnings, make_schedule

_PIXELS_PER_CELL = 2.0


@dataclass(frozen=True, kw_only=True)
class Picture:
    x_m: Floats
    y_m: Floats
    magnitude: Singles
    """[y, x] on the plane z = 0, over all polarizations. Its square is a point's RCS in m^2.

    With several widths of aperture, each is scaled to the noise of the first, so that they compete fairly.
    """
    azimuth_deg: Singles
    aperture_deg: Singles
    """[y, x] the middle and the width of the aperture that gave each pixel. NaN where none did."""
    coherent: Samples | None
    """[polarization, y, x] the complex matched filter, if the picture is one coherent sum."""
    returns: Records | None
    """If asked for, the peaks that pass m1 in each subaperture; see `list_returns`."""
    sweep: Schedule
    counters: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Layers(NamedTuple):
    power: Singles
    azimuth_deg: Singles
    aperture_deg: Singles
    coherent: Samples | None
    returns: list[Records]


def form_picture(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    settings: Settings | None = None,
    *,
    detect: bool = False,
    other_apertures_deg: Sequence[float] = (),
    coherent: bool = False,
) -> Picture:
    """The GLRT image, or with `coherent` the matched filter of the whole flight.

    Of `settings`, the aperture, hop, center, extent, autofocus, enhancement and m1 apply.
    """
    settings, stream = settings or Settings(), iter(blocks)
    if coherent and (detect or other_apertures_deg or settings.enhance or settings.autofocus):
        raise InputError(
            "--coherent is the plain sum of all pulses: "
            "leave out --detections, --enhance, --autofocus and all but one --aperture"
        )
    channels = [n for n, each in enumerate(collection.channels) if each.antenna == collection.antennas[0]]
    polarizations = [collection.channels[n].polarization for n in channels]
    held, geometry, whole_deg = look_ahead(collection, stream, channels[0])
    if coherent:
        finest_deg = whole_deg or (collection.pulses or math.inf) * abs(geometry.pulse_spacing_deg)
        schedules = [_abutting(geometry, settings.aperture_deg, finest_deg)]
    else:
        for width_deg in other_apertures_deg:
            Settings(aperture_deg=width_deg)  # Refuses one that is out of range.
        widths_deg = settings.aperture_deg or whole_deg, *other_apertures_deg
        schedules = [make_schedule(geometry, each, settings.hop_deg) for each in widths_deg]
        finest_deg = max(schedule.aperture_deg for schedule in schedules)
    pixels_per_cell = FINENESS if settings.enhance else _PIXELS_PER_CELL
    canvas = make_canvas(
        geometry, settings, finest_deg, pixels_per_cell, lavish=bool(whole_deg) and not settings.enhance
    )

    counters = Counter[str]()
    looks = looks_of(collection, chain(held, stream), channels, schedules, counters)
    if coherent:
        layers = _coherent_sum(looks, canvas, len(channels))
    else:
        layers = _strongest(looks, canvas, settings, schedules[0], polarizations, counters, detect=detect)
    return Picture(
        x_m=canvas.x_m,
        y_m=canvas.y_m,
        magnitude=np.sqrt(layers.power),
        azimuth_deg=layers.azimuth_deg,
        aperture_deg=layers.aperture_deg,
        coherent=layers.coherent,
        returns=np.concatenate(layers.returns) if detect else None,
        sweep=schedules[0],
        counters={name: int(count) for name, count in counters.items()},
        notes=polarimetric_notes(polarizations) if detect else (),
        warnings=tuple(imaging_warnings(geometry, canvas.center_m, canvas.extent_m)),
    )


def _strongest(
    looks: Iterable[Look],
    canvas: Canvas,
    settings: Settings,
    first: Schedule,
    polarizations: Sequence[Polarization | None],
    counters: Counter[str],
    *,
    detect: bool,
) -> _Layers:
    pool, m1, (x_m, y_m, *_) = ThreadPool(), chosen_m1(settings, len(polarizations)), canvas
    power = np.zeros((len(y_m), len(x_m)), np.float32)
    azimuth_deg, aperture_deg = np.full((2, *power.shape), np.nan, np.float32)
    only_image, returns = None, []
    for count, look in enumerate(looks):
        aperture, found = look.aperture, None
        if settings.autofocus:
            aperture = focused(pool, aperture, canvas)
            counters.update(subapertures_autofocused=aperture is not look.aperture)
        if settings.enhance:
            peaks = enhance_plane(pool, aperture, canvas.center_m, canvas.extent_m, Recipe(m1, settings.lp))
            counters.update(chips_unconverged=peaks.unconverged_chips)
            own_power, (east_m, north_m, _) = paint(peaks, x_m, y_m), peaks.position_m.T
            found = list_returns(east_m, north_m, peaks.amplitude, peaks.noise, polarizations)
        else:
            image, visible = form_ground_image(pool, aperture, x_m, y_m), free_of_aliases(aperture, x_m, y_m)
            if detect:
                found = detect_returns(image, (x_m, y_m), visible, canvas.pixels_per_cell, m1, polarizations)
            image *= visible
            own_power, only_image = _power(image), None if count else image
        if detect and found is not None:
            found["subaperture"], found["azimuth_deg"] = look.number, look.azimuth_deg
            returns.append(found)
        own_power *= np.float32(look.width_deg / first.aperture_deg)
        stronger = own_power > power
        np.copyto(power, own_power, where=stronger)
        np.copyto(azimuth_deg, look.azimuth_deg, where=stronger)
        np.copyto(aperture_deg, look.width_deg, where=stronger)
    return _Layers(power, azimuth_deg, aperture_deg, only_image, returns)


def _coherent_sum(looks: Iterable[Look], canvas: Canvas, channels: int) -> _Layers:
    """Of subapertures side by side, with the same weight for every pulse."""
    pool, pulses, (x_m, y_m, *_) = ThreadPool(), 0, canvas
    total = np.zeros((channels, len(y_m), len(x_m)), np.complex64)
    for look in looks:
        used = look.aperture.weight > 0
        aperture, count = (
            look.aperture._replace(weight=used / used.sum(axis=1, keepdims=True)),
            int(used[0].sum()),
        )
        total += form_ground_image(pool, aperture, x_m, y_m) * free_of_aliases(aperture, x_m, y_m) * count
        pulses += count
    total /= pulses
    nowhere = np.full(total.shape[1:], np.nan, np.float32)
    return _Layers(_power(total), nowhere, nowhere, total, [])


def _power(image: Samples) -> Singles:
    return np.asarray((image.real**2 + image.imag**2).sum(axis=0))


def _abutting(geometry: CollectionGeometry, aperture_deg: float | None, span_deg: float) -> Schedule:
    """Subapertures side by side, which together hold each pulse of the span once."""
    aperture_deg = aperture_deg or default_aperture_deg(geometry)
    if math.isfinite(span_deg):
        aperture_deg = span_deg / math.ceil(span_deg / aperture_deg)
    return make_schedule(geometry, aperture_deg, aperture_deg)
