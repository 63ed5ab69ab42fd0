"""The subapertures that a picture is made of."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from onboard.arrays import Floats
from onboard.calibration.autofocus import autofocus, brightest_pixels
from onboard.compression.validation import check_block
from onboard.detection.subimage import detection_image
from onboard.geometry.reference import ReferenceSurface
from onboard.imaging.patch import unproject
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.model.pulses import Collection, PulseBlock
from onboard.products.pictures.framing import Canvas
from onboard.scheduling.aperture import Aperture
from onboard.scheduling.counting import PulseTally
from onboard.scheduling.front_end import FrontEnd
from onboard.scheduling.subaperture import Weighed, weighed


def looks_of(
    collection: Collection,
    blocks: Iterable[PulseBlock],
    channels: Sequence[int],
    schedules: Sequence[Schedule],
    counters: Counter[str],
    reference: ReferenceSurface,
) -> Iterator[list[Weighed]]:
    """The subapertures of every schedule, as they close. Pulses are counted for the first."""
    front_ends = [
        FrontEnd(
            ThreadPool(),
            schedule,
            channels,
            collection.samples,
            None if n else PulseTally(counters),
            reference=reference,
        )
        for n, schedule in enumerate(schedules)
    ]

    def parts() -> Iterator[PulseBlock]:
        for block in blocks:
            check_block(block, collection)
            yield from block.split(collection.bulk_pulses)

    for part in chain(parts(), [None]):
        for front_end in front_ends:
            for step in front_end.scheduler.finish() if part is None else front_end.push(part):
                looks = list(weighed(step.subapertures))
                counters.update(
                    subapertures=len(step.subapertures),
                    subapertures_skipped=len(step.subapertures) - len(looks),
                )
                counters.update(subapertures_with_gaps=sum(look.coverage.has_gap for look in looks))
                yield looks
    if counters["subapertures"] == counters["subapertures_skipped"]:
        raise front_ends[0].nothing_formed(collection.name, counters)


def focused(pool: ThreadPool, aperture: Aperture, canvas: Canvas, z_m: float) -> Aperture:
    """By autofocus on the ground. It is the same object if that brings nothing."""
    return autofocus(
        pool, aperture, lambda each: _bright_points_m(pool, each, canvas.center_m, canvas.extent_m, z_m)
    )


def _bright_points_m(
    pool: ThreadPool, aperture: Aperture, center_m: tuple[float, float], extent_m: float, z_m: float
) -> Floats:
    """[point, 3] on the ground, for autofocus."""
    patch, image = detection_image(pool, aperture, center_m, extent_m, (z_m, z_m), z_m or None)
    m1 = (image.pixels.real**2 + image.pixels.imag**2).sum(axis=0)
    rows, columns = np.unravel_index(brightest_pixels(m1), m1.shape)
    down_m, cross_m = (
        image.first_m[0] + columns * image.pixel_m[0],
        image.first_m[1] + rows * image.pixel_m[1],
    )
    points_m = unproject(patch, down_m, cross_m)
    return np.asarray(points_m[(np.abs(points_m - patch.center_m) < 2 * extent_m).all(axis=1)])
