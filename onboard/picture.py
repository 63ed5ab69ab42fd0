"""A picture of the ground from one antenna: the strongest response of each pixel over the subapertures."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from onboard.arrays import Bools, Floats, Records, Samples, Singles
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.errors import InputError
from onboard.ifsar.exposure import detection_image
from onboard.ifsar.thresholds import chosen_m1
from onboard.imaging.aperture import Aperture
from onboard.imaging.ground import form_ground_image
from onboard.imaging.patch import make_patch, project
from onboard.imaging.polar_format import alias_free_m
from onboard.imaging.sweep import Bookmark, Subaperture, Sweeper
from onboard.kernels.crew import Crew
from onboard.planning import default_aperture_deg, default_extent_m, make_sweep
from onboard.pulses import Collection, PulseBlock
from onboard.returns import detect_returns
from onboard.screening import check_block, screen
from onboard.settings import Settings, Sweep
from onboard.survey import Prefix, Survey

_PIXELS_PER_CELL = 2.0
_FEWEST_PIXELS_PER_CELL = 1.25
_COMFORTABLE_PIXELS = 4096
_MOST_PIXELS = 16384
_UNWARPING_STEPS = 6
_WHOLE_APERTURES = 2.0
"""A stream of up to this many default apertures is imaged as one."""


@dataclass(frozen=True, kw_only=True)
class Picture:
    x_m: Floats
    y_m: Floats
    magnitude: Singles
    """[y, x] on the plane z = 0, over all polarizations. Its square is a point's RCS in m^2."""
    coherent: Samples | None
    """[polarization, y, x] the complex matched filter, if there was just one subaperture."""
    returns: Records | None
    """If asked for, the peaks that pass m1 in each subaperture; see `detect_returns`."""
    sweep: Sweep
    counters: dict[str, int]


def form_picture(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    settings: Settings | None = None,
    *,
    detect: bool = False,
) -> Picture:
    """Of `settings`, the aperture, hop, center, extent and autofocus apply, and with `detect` m1 too."""
    settings, stream = settings or Settings(), iter(blocks)
    channels = [n for n, each in enumerate(collection.channels) if each.antenna == collection.antennas[0]]
    polarizations = [collection.channels[n].polarization for n in channels]
    held, survey, whole_deg = _look_ahead(collection, stream, channels[0])
    sweep = make_sweep(survey, settings.aperture_deg or whole_deg, settings.hop_deg)
    center_m = settings.center_m or (0.0, 0.0)
    extent_m = settings.extent_m or default_extent_m(survey, center_m)
    offsets_m, pixels_per_cell = _axis(survey, sweep, extent_m)
    x_m, y_m = axes_m = center_m[0] + offsets_m, center_m[1] + offsets_m

    crew, counters, returns = Crew(), Counter[str](), []
    sweeper = Sweeper(crew, sweep, channels, collection.samples, counters, Bookmark())
    power, image = np.zeros((len(y_m), len(x_m)), np.float32), None
    for number, given, coverage, *_ in _subapertures(collection, sweeper, chain(held, stream)):
        counters.update(subapertures=1, subapertures_skipped=not given)
        if given is None:
            continue
        aperture = given
        if settings.autofocus:
            aperture = autofocus(crew, given, lambda each: _bright_points_m(crew, each, center_m, extent_m))
        counters.update(
            subapertures_with_gaps=coverage.has_gap, subapertures_autofocused=aperture is not given
        )
        image, visible = form_ground_image(crew, aperture, x_m, y_m), _free_of_aliases(aperture, x_m, y_m)
        if detect:
            m1 = chosen_m1(settings, len(channels))
            found = detect_returns(image, axes_m, visible, pixels_per_cell, m1, polarizations)
            middle_deg = sweep.start_deg + sweep.direction * (number * sweep.hop_deg + sweep.aperture_deg / 2)
            found["subaperture"], found["azimuth_deg"] = number, middle_deg % 360
            returns.append(found)
        image *= visible
        np.maximum(power, (image.real**2 + image.imag**2).sum(axis=0), out=power)
    if image is None:
        raise InputError(
            f"{collection.name}: every subaperture lacks half of its pulses; check for NaN samples"
        )
    return Picture(
        x_m=x_m,
        y_m=y_m,
        magnitude=np.sqrt(power),
        coherent=image if counters["subapertures"] == 1 else None,
        returns=np.concatenate(returns) if detect else None,
        sweep=sweep,
        counters={name: int(count) for name, count in counters.items()},
    )


def _bright_points_m(
    crew: Crew, aperture: Aperture, center_m: tuple[float, float], extent_m: float
) -> Floats:
    """[point, 3] on the ground, for autofocus."""
    patch, image = detection_image(crew, aperture, center_m, extent_m, (0.0, 0.0))
    m1 = (image.pixels.real**2 + image.pixels.imag**2).sum(axis=0)
    rows, columns = np.unravel_index(brightest_pixels(m1), m1.shape)
    wanted_m = np.array(image.first_m) + np.stack([columns, rows], axis=1) * image.pixel_m
    points_m = patch.center_m + wanted_m @ patch.axes
    for _ in range(_UNWARPING_STEPS):
        points_m += (wanted_m - project(patch, points_m)[:2].T) @ patch.axes
    return np.asarray(points_m[(np.abs(points_m - patch.center_m) < 2 * extent_m).all(axis=1)])


def _look_ahead(
    collection: Collection, stream: Iterator[PulseBlock], channel: int
) -> tuple[list[PulseBlock], Survey, float | None]:
    """The blocks read, their survey, and the stream's whole span if that is short enough for one aperture."""
    prefix, held = Prefix(collection, (channel,)), []
    azimuths_deg: list[Floats] = []

    def swept_deg(survey: Survey) -> float:
        return float(
            np.ptp(np.unwrap(np.concatenate(azimuths_deg), period=360)) + abs(survey.pulse_spacing_deg)
        )

    for block in stream:
        check_block(block, collection)
        held.append(block)
        prefix.add(block)
        _, sane, azimuth_deg = screen(block)
        azimuths_deg.append(azimuth_deg[channel, sane[channel]])
        if prefix.complete and swept_deg(survey := prefix.survey()) > _WHOLE_APERTURES * default_aperture_deg(
            survey
        ):
            return held, survey, None
    survey = prefix.survey()
    return held, survey, swept_deg(survey)


def _subapertures(
    collection: Collection, sweeper: Sweeper, blocks: Iterable[PulseBlock]
) -> Iterator[Subaperture]:
    for block in blocks:
        check_block(block, collection)
        for part in block.split(collection.bulk_pulses):
            yield from sweeper.push(part)
    yield from sweeper.finish()


def _axis(survey: Survey, sweep: Sweep, extent_m: float) -> tuple[Floats, float]:
    """Offsets from the center, and the pixels to a resolution cell of mean size."""
    range_m, cross_m = survey.resolution_m(sweep.aperture_deg)
    range_m /= np.cos(np.radians(survey.elevation_deg))
    cells = extent_m / min(range_m, cross_m)
    pixels = max(min(cells * _PIXELS_PER_CELL, _COMFORTABLE_PIXELS), cells * _FEWEST_PIXELS_PER_CELL, 256)
    if pixels > _MOST_PIXELS:
        raise InputError(
            f"a picture of {extent_m:g} m would be {pixels:.0f} pixels wide: "
            f"give --extent {extent_m * _MOST_PIXELS / pixels * 0.99:.3g} or less"
        )
    return np.linspace(-extent_m / 2, extent_m / 2, 2 * int(pixels / 2) + 1), np.sqrt(
        range_m * cross_m
    ) * pixels / extent_m


def _free_of_aliases(aperture: Aperture, x_m: Floats, y_m: Floats) -> Bools:
    """[y, x] the pixels within one period of the sampling, around the picture's center."""
    patch = make_patch(aperture, np.array([x_m.mean(), y_m.mean(), 0]))
    half_m = np.array(alias_free_m(aperture, patch))[:, None] / 2
    rows = (np.stack(np.broadcast_arrays(x_m, y, 0.0), axis=1) for y in y_m)
    return np.array([(np.abs(project(patch, row)[:2]) <= half_m).all(axis=0) for row in rows])
