"""A picture of the ground from one antenna: the strongest response of each pixel over the subapertures."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from onboard.arrays import Bools, Floats, Samples, Singles
from onboard.errors import InputError
from onboard.imaging.aperture import Aperture
from onboard.imaging.ground import form_ground_image
from onboard.imaging.patch import make_patch, project
from onboard.imaging.polar_format import alias_free_m
from onboard.imaging.sweep import Bookmark, Subaperture, Sweeper
from onboard.kernels.crew import Crew
from onboard.planning import default_aperture_deg, default_extent_m, make_sweep
from onboard.pulses import Collection, PulseBlock
from onboard.screening import check_block, screen
from onboard.settings import Settings, Sweep
from onboard.survey import Prefix, Survey

_PIXELS_PER_CELL = 2.0
_FEWEST_PIXELS_PER_CELL = 1.25
_COMFORTABLE_PIXELS = 4096
_MOST_PIXELS = 16384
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
    sweep: Sweep
    counters: dict[str, int]


def form_picture(
    collection: Collection, blocks: Iterable[PulseBlock], settings: Settings | None = None
) -> Picture:
    """Of `settings`, the aperture, hop and extent apply."""
    settings, stream = settings or Settings(), iter(blocks)
    channels = [n for n, each in enumerate(collection.channels) if each.antenna == collection.antennas[0]]
    held, survey, whole_deg = _look_ahead(collection, stream, channels[0])
    aperture_deg = settings.aperture_deg or whole_deg
    sweep = make_sweep(survey, aperture_deg, settings.hop_deg)
    axis_m = _axis_m(survey, sweep, settings.extent_m or default_extent_m(survey))

    crew, counters = Crew(), Counter[str]()
    sweeper = Sweeper(crew, sweep, channels, collection.samples, counters, Bookmark())
    power, image = np.zeros((len(axis_m), len(axis_m)), np.float32), None
    for subaperture in _subapertures(collection, sweeper, chain(held, stream)):
        counters["subapertures"] += 1
        if subaperture.aperture is None:
            counters["subapertures_skipped"] += 1
            continue
        counters["subapertures_with_gaps"] += subaperture.coverage.has_gap
        image = form_ground_image(crew, subaperture.aperture, axis_m, axis_m)
        image *= _free_of_aliases(subaperture.aperture, axis_m)
        np.maximum(power, (image.real**2 + image.imag**2).sum(axis=0), out=power)
    if image is None:
        raise InputError(
            f"{collection.name}: every subaperture lacks half of its pulses; check for NaN samples"
        )
    return Picture(
        x_m=axis_m,
        y_m=axis_m,
        magnitude=np.sqrt(power),
        coherent=image if counters["subapertures"] == 1 else None,
        sweep=sweep,
        counters=dict(counters),
    )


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


def _axis_m(survey: Survey, sweep: Sweep, extent_m: float) -> Floats:
    range_m, cross_m = survey.resolution_m(sweep.aperture_deg)
    cells = extent_m / min(range_m / np.cos(np.radians(survey.elevation_deg)), cross_m)
    pixels = max(min(cells * _PIXELS_PER_CELL, _COMFORTABLE_PIXELS), cells * _FEWEST_PIXELS_PER_CELL, 256)
    if pixels > _MOST_PIXELS:
        raise InputError(
            f"a picture of {extent_m:g} m would be {pixels:.0f} pixels wide: "
            f"give --extent {extent_m * _MOST_PIXELS / pixels * 0.99:.3g} or less"
        )
    return np.linspace(-extent_m / 2, extent_m / 2, 2 * int(pixels / 2) + 1)


def _free_of_aliases(aperture: Aperture, axis_m: Floats) -> Bools:
    """[y, x] the pixels within one period of the sampling, around the scene's center."""
    patch = make_patch(aperture, np.zeros(3))
    half_m = np.array(alias_free_m(aperture, patch))[:, None] / 2
    rows = (np.stack(np.broadcast_arrays(axis_m, y_m, 0.0), axis=1) for y_m in axis_m)
    return np.array([(np.abs(project(patch, row)[:2]) <= half_m).all(axis=0) for row in rows])
