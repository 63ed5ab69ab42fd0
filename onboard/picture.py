"""Pictures of the ground from one antenna (Moses and Potter, sections 3 and 4.1).

The GLRT image keeps each pixel's strongest response over the subapertures, since few reflectors persist over
more than one. The coherent image adds up every pulse, and with them the noise of those that saw nothing.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records, Samples, Singles
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.errors import InputError
from onboard.framing import free_of_aliases, look_ahead, pixel_offsets_m
from onboard.ifsar.exposure import detection_image
from onboard.ifsar.thresholds import chosen_m1
from onboard.imaging.aperture import Aperture
from onboard.imaging.ground import form_ground_image
from onboard.imaging.patch import unproject
from onboard.imaging.sweep import Bookmark, Sweeper, nothing_formed
from onboard.kernels.crew import Crew
from onboard.planning import default_aperture_deg, default_extent_m, imaging_warnings, make_sweep
from onboard.polarimetry import polarimetric_notes
from onboard.pulses import Collection, PulseBlock
from onboard.returns import detect_returns, list_returns
from onboard.screening import check_block
from onboard.settings import Settings, Sweep
from onboard.sparse.chips import FINENESS, Recipe
from onboard.sparse.image import enhance_plane, paint
from onboard.survey import Survey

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
    sweep: Sweep
    counters: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


class _Look(NamedTuple):
    number: int
    azimuth_deg: float
    width_deg: float
    aperture: Aperture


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
    held, survey, whole_deg = look_ahead(collection, stream, channels[0])
    if coherent:
        finest_deg = whole_deg or (collection.pulses or math.inf) * abs(survey.pulse_spacing_deg)
        sweeps = [_abutting(survey, settings.aperture_deg, finest_deg)]
    else:
        for width_deg in other_apertures_deg:
            Settings(aperture_deg=width_deg)  # checks it
        widths_deg = settings.aperture_deg or whole_deg, *other_apertures_deg
        sweeps = [make_sweep(survey, each, settings.hop_deg) for each in widths_deg]
        finest_deg = max(sweep.aperture_deg for sweep in sweeps)
    center_m = settings.center_m or (0.0, 0.0)
    extent_m = settings.extent_m or default_extent_m(survey, center_m)
    wanted_pixels = FINENESS if settings.enhance else _PIXELS_PER_CELL
    offsets_m, pixels_per_cell = pixel_offsets_m(
        survey, finest_deg, extent_m, wanted_pixels, lavish=whole_deg is not None and not settings.enhance
    )
    x_m, y_m = axes_m = center_m[0] + offsets_m, center_m[1] + offsets_m

    crew, counters, m1 = Crew(), Counter[str](), chosen_m1(settings, len(channels))
    power = np.zeros((len(y_m), len(x_m)), np.float32)
    azimuth_deg, aperture_deg = np.full((2, *power.shape), np.nan, np.float32)
    image, returns, looks, summed_pulses = None, [], 0, 0
    for look in _looks(collection, chain(held, stream), channels, sweeps, counters):
        aperture, looks = look.aperture, looks + 1
        if settings.autofocus:
            aperture = autofocus(
                crew, aperture, lambda each: _bright_points_m(crew, each, center_m, extent_m)
            )
            counters.update(subapertures_autofocused=aperture is not look.aperture)
        visible, found = free_of_aliases(aperture, x_m, y_m), None
        if coherent:
            pulses = int(np.count_nonzero(aperture.weight[0]))
            part = form_ground_image(crew, _untapered(aperture), x_m, y_m) * visible
            summed_pulses += pulses
            image = part if image is None else image + (part - image) * np.float32(pulses / summed_pulses)
            continue
        if settings.enhance:
            peaks = enhance_plane(crew, aperture, center_m, extent_m, Recipe(m1, settings.lp))
            counters.update(chips_unconverged=peaks.unconverged_chips)
            own_power = paint(peaks, x_m, y_m)
            found = list_returns(
                peaks.position_m[:, 0], peaks.position_m[:, 1], peaks.amplitude, peaks.noise, polarizations
            )
        else:
            image = form_ground_image(crew, aperture, x_m, y_m)
            if detect:
                found = detect_returns(image, axes_m, visible, pixels_per_cell, m1, polarizations)
            image *= visible
            own_power = (image.real**2 + image.imag**2).sum(axis=0)
        if found is not None:
            found["subaperture"], found["azimuth_deg"] = look.number, look.azimuth_deg
            returns += [found] * detect
        own_power *= np.float32(look.width_deg / sweeps[0].aperture_deg)
        stronger = own_power > power
        for kept, value in (
            (power, own_power),
            (azimuth_deg, look.azimuth_deg),
            (aperture_deg, look.width_deg),
        ):
            np.copyto(kept, value, where=stronger)
    if not looks:
        raise nothing_formed(collection.name, counters)
    if coherent and image is not None:
        power = (image.real**2 + image.imag**2).sum(axis=0)
    return Picture(
        x_m=x_m,
        y_m=y_m,
        magnitude=np.sqrt(power),
        azimuth_deg=azimuth_deg,
        aperture_deg=aperture_deg,
        coherent=image if coherent or looks == 1 else None,
        returns=np.concatenate(returns) if detect else None,
        sweep=sweeps[0],
        counters={name: int(count) for name, count in counters.items()},
        notes=polarimetric_notes(polarizations) if detect else (),
        warnings=tuple(imaging_warnings(survey, center_m, extent_m)),
    )


def _looks(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    channels: Sequence[int],
    sweeps: Sequence[Sweep],
    counters: Counter[str],
) -> Iterator[_Look]:
    """The subapertures of every sweep, as they close. Pulses are counted for the first."""
    sweepers = [
        Sweeper(Crew(), sweep, channels, collection.samples, Counter() if n else counters, Bookmark())
        for n, sweep in enumerate(sweeps)
    ]

    def parts() -> Iterator[PulseBlock]:
        for block in blocks:
            check_block(block, collection)
            yield from block.split(collection.bulk_pulses)

    for part in chain(parts(), [None]):
        for sweep, sweeper in zip(sweeps, sweepers, strict=True):
            for number, aperture, coverage, *_ in sweeper.finish() if part is None else sweeper.push(part):
                counters.update(subapertures=1, subapertures_skipped=not aperture)
                if aperture:
                    counters.update(subapertures_with_gaps=coverage.has_gap)
                    swept_deg = number * sweep.hop_deg + sweep.aperture_deg / 2
                    azimuth_deg = (sweep.start_deg + sweep.direction * swept_deg) % 360
                    yield _Look(number, azimuth_deg, sweep.aperture_deg, aperture)


def _abutting(survey: Survey, aperture_deg: float | None, span_deg: float) -> Sweep:
    """Subapertures side by side, which together hold each pulse of the span once."""
    aperture_deg = aperture_deg or default_aperture_deg(survey)
    if math.isfinite(span_deg):
        aperture_deg = span_deg / math.ceil(span_deg / aperture_deg)
    return make_sweep(survey, aperture_deg, aperture_deg)


def _untapered(aperture: Aperture) -> Aperture:
    used = aperture.weight > 0
    return aperture._replace(weight=used / used.sum(axis=1, keepdims=True))


def _bright_points_m(
    crew: Crew, aperture: Aperture, center_m: tuple[float, float], extent_m: float
) -> Floats:
    """[point, 3] on the ground, for autofocus."""
    patch, image = detection_image(crew, aperture, center_m, extent_m, (0.0, 0.0))
    m1 = (image.pixels.real**2 + image.pixels.imag**2).sum(axis=0)
    rows, columns = np.unravel_index(brightest_pixels(m1), m1.shape)
    down_m, cross_m = (
        image.first_m[0] + columns * image.pixel_m[0],
        image.first_m[1] + rows * image.pixel_m[1],
    )
    points_m = unproject(patch, down_m, cross_m)
    return np.asarray(points_m[(np.abs(points_m - patch.center_m) < 2 * extent_m).all(axis=1)])
