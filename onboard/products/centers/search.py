"""The search over a scene: segment what is not yet explained, fit each region, and go on to weaker ones.

A region is fitted to the residual plus its own centers, and the change goes back into the whole measurement.
So cutting the scene up costs no accuracy: what one region's sidelobes do to another is soon undone.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from onboard.arrays import Bools, Floats, Records, Samples
from onboard.detection.thresholds import m1_threshold, noise_variance
from onboard.products.centers.criterion import POINT_PARAMETERS, Criterion, price_in_noise
from onboard.products.centers.footprints import Box, defocus_m, pixels_m, reach_m
from onboard.products.centers.guesses import Guesser
from onboard.products.centers.model import CENTER, LENGTH, Z, joined
from onboard.products.centers.region import Region
from onboard.products.centers.scene import Scene
from onboard.products.centers.segments import Segmenter

MOST_CENTERS = 100
_DYNAMIC_RANGE = 10 ** (55 / 10)
"""Below the strongest return. The model is no better than that, even if the data are."""
_ROUND_RANGE = 10 ** (14 / 10)
"""How far one round reaches below its strongest pixel, which keeps it above the sidelobes."""
_MOST_ROUNDS = 12
_SEED_SHARE, _SKIRT_SHARE = 0.5, 0.1
"""Of a round's floor: the power that starts a segment, and the one that it reaches down to."""
_SEED_FALSE_ALARM, _SKIRT_FALSE_ALARM = 2e-4, 0.02
"""In each pixel. They keep noise from making many segments, and from joining them up."""
_MARGIN_CELLS, _MARGIN_SHARE = 4.0, np.array([0, 0.15])
"""Around a region. The share, of its size in x and y, leaves a segment room to grow."""
_MEMBER_CELLS = 1.5
"""Centers this close to a core are fitted with it."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    centers: Records
    """Of `CENTER`, strongest first."""
    pixels_m: Floats
    """[center, 2] where they show in the image."""
    measured: Samples
    residual: Samples
    """[y, x] the first antenna's image, before and after."""
    crowded: bool
    """Whether the search stopped at the limit on their number."""

    def residual_share(self, region: Bools | slice = slice(None)) -> float:
        """Of the energy in the image, or in a `region` [y, x] of it."""
        before, after = (
            np.sum(np.abs(each[region]) ** 2, dtype=float) for each in (self.measured, self.residual)
        )
        return float(after / before) if before else 0.0

    def background_share(self) -> float:
        """What the noise or clutter alone would leave of the image's energy."""
        return noise_variance(np.abs(self.residual) ** 2, 1) / float(np.mean(np.abs(self.measured) ** 2))


def find_centers(
    scene: Scene,
    most: int = MOST_CENTERS,
    *,
    points_in: Bools | None = None,
    on_round: Callable[[int], None] = lambda count: None,
) -> Fit:
    """Take the centers out of `scene`. `on_round` hears how many there are so far.

    With `points_in` [y, x], fit `most` isotropic points there instead, whether or not they pay.
    """
    search, image, isotropic = _Search(scene), scene.image(), points_in is not None
    measured, faintest = image[0], float(_power(image).max()) / _DYNAMIC_RANGE
    criterion, floor = Criterion(0.0, 0.0, scene.heights_m, isotropic), math.inf
    for _ in range(_MOST_ROUNDS + most // 8 if faintest > 0 else 0):
        # The floor is the energy that a new point must explain. It falls from round to round, to `least`.
        noise, room, previous = max(scene.noise(image), 1e-3 * faintest), most - len(search.centers), floor
        power = _power(image) if points_in is None else _power(image) * points_in
        least = max(faintest, 0 if isotropic else POINT_PARAMETERS * price_in_noise(scene.samples) * noise)
        if room > 0:
            floor = max(least, min(floor, _next_floor(power, room)))
        criterion = criterion._replace(noise=noise, price=floor / POINT_PARAMETERS)
        changed = search.visit_all(power, _levels(image, floor), criterion, most)
        on_round(len(search.centers))
        settled = floor > 0.8 * previous or not len(search.centers)
        if not changed and settled and (room <= 0 or floor == least):
            break
        if not changed and floor == previous:
            floor /= 2
        image = scene.image()
    search.conclude(criterion)
    residual = scene.image()[0] if len(search.centers) else measured
    crowded = len(search.centers) >= most
    centers = search.centers[np.argsort(-np.abs(search.centers["amplitude"]), kind="stable")]
    return Fit(
        centers=centers,
        pixels_m=pixels_m(centers, search.lift, 0.0),
        measured=measured,
        residual=residual,
        crowded=crowded,
    )


def _power(image: Samples) -> Floats:
    return np.asarray((np.abs(image) ** 2).mean(axis=0), float)


def _levels(image: Samples, floor: float) -> tuple[float, float]:
    """The power that starts a segment, and the one that it reaches down to."""
    antennas = len(image)
    variance = noise_variance((np.abs(image) ** 2).sum(axis=0), antennas) / antennas
    seed, skirt = (
        m1_threshold(each, antennas) * variance for each in (_SEED_FALSE_ALARM, _SKIRT_FALSE_ALARM)
    )
    return max(_SEED_SHARE * floor, min(seed, floor)), max(_SKIRT_SHARE * floor, min(skirt, floor))


def _next_floor(power: Floats, room: int) -> float:
    """Low enough for one round, and high enough that the strongest peaks get what room there is."""
    floor = float(power.max()) / _ROUND_RANGE
    peaks = np.sort(power[(power > floor) & (power == ndimage.maximum_filter(power, 3))])
    share = -(-room // 2)
    return 0.8 * float(peaks[-share]) if len(peaks) > share else floor


class _Search:
    def __init__(self, scene: Scene) -> None:
        self.centers, self._scene = np.zeros(0, CENTER), scene
        first_m = np.array([scene.x_m[0], scene.y_m[0]])
        pixel_m = np.array([scene.x_m[1], scene.y_m[1]]) - first_m
        probe = Box(-8 * pixel_m, 8 * pixel_m)
        spectrum = scene.spotlight(probe)
        self._cell_m, self.lift = spectrum.cell_m, spectrum.lift
        self._segmenter = Segmenter(first_m, pixel_m, self._cell_m)
        self._defocus_rad_per_m = Guesser(spectrum, probe, scene.heights_m).defocus_rad_per_m

    def visit_all(self, power: Floats, levels: tuple[float, float], criterion: Criterion, most: int) -> bool:
        """One round. Tells whether the number or the shapes of the centers changed."""
        before = self._census()
        for core in self._cores(power, *levels):
            with self._visit(core, criterion) as region:
                own_most = most - len(self.centers) + len(region.centers)
                region.polish()
                region.grow(own_most)
                region.revise(own_most)
                region.grow(own_most)
        return self._census() != before

    def conclude(self, criterion: Criterion) -> None:
        if len(self.centers):
            for core in self._cores(np.zeros((len(self._scene.y_m), len(self._scene.x_m))), 1.0, 1.0):
                with self._visit(core, criterion) as region:
                    region.conclude()

    def _census(self) -> tuple[int, int]:
        return len(self.centers), int(np.count_nonzero(self.centers["parameters"][:, LENGTH]))

    @contextmanager
    def _visit(self, core: Box, criterion: Criterion) -> Iterator[Region]:
        """The region around a core. What becomes of its centers goes back into the scene."""
        places_m, spread_m = pixels_m(self.centers, self.lift, 0.0), self._spread_m()
        members = core.grown(_MEMBER_CELLS * self._cell_m).holds(places_m)
        covered = Box(
            np.vstack([core.low_m, (places_m - spread_m)[members]]).min(axis=0),
            np.vstack([core.high_m, (places_m + spread_m)[members]]).max(axis=0),
        )
        whole = covered.grown(_MARGIN_CELLS * self._cell_m + _MARGIN_SHARE * (covered.high_m - covered.low_m))
        known = self.centers[members]
        region = Region(self._scene.spotlight(whole), core, whole, known, criterion)
        yield region
        known["amplitude"] *= -1
        self._scene.subtract(joined(known, region.centers))
        self.centers = joined(self.centers[~members], region.centers)

    def _spread_m(self) -> Floats:
        """[center, 2] how far each spreads in the image."""
        defocuses_m = defocus_m(self._cell_m[1], self._defocus_rad_per_m, self.centers["parameters"][:, Z])
        return np.asarray(reach_m(self.centers) + np.outer(defocuses_m, [0, 1]) + [self._cell_m[0] / 2, 0])

    def _cores(self, power: Floats, threshold: float, skirt: float) -> list[Box]:
        places_m = pixels_m(self.centers, self.lift, 0.0)
        return self._segmenter.cores(power, threshold, skirt, Box(places_m, places_m).grown(self._spread_m()))
