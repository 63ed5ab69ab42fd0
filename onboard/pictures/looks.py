"""The subapertures that a picture is made of."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.ifsar.exposure import detection_image
from onboard.imaging.aperture import Aperture
from onboard.imaging.patch import unproject
from onboard.imaging.sweep import Bookmark, Sweeper, nothing_formed
from onboard.kernels.crew import Crew
from onboard.pictures.framing import Canvas
from onboard.pulses import Collection, PulseBlock
from onboard.screening import check_block
from onboard.settings import Sweep


class Look(NamedTuple):
    number: int
    azimuth_deg: float
    width_deg: float
    aperture: Aperture


def looks_of(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    channels: Sequence[int],
    sweeps: Sequence[Sweep],
    counters: Counter[str],
) -> Iterator[Look]:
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
                    yield Look(number, azimuth_deg, sweep.aperture_deg, aperture)
    if counters["subapertures"] == counters["subapertures_skipped"]:
        raise nothing_formed(collection.name, counters)


def focused(crew: Crew, aperture: Aperture, canvas: Canvas) -> Aperture:
    """By autofocus on the ground. It is the same object if that brings nothing."""
    return autofocus(
        crew, aperture, lambda each: _bright_points_m(crew, each, canvas.center_m, canvas.extent_m)
    )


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
