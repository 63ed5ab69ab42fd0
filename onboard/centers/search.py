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
from onboard.centers.guesses import Box, Guesser, smear_m
from onboard.centers.model import CENTER, LENGTH, Z, joined
from onboard.centers.region import POINT_PARAMETERS, Criterion, Region, pixels_m, reach_m
from onboard.centers.scene import Scene
from onboard.ifsar.thresholds import m1_threshold, noise_variance

MOST_CENTERS = 100
FALSE_ALARM = 1e-3
"""The chance that noise alone gives a center, anywhere in the scene."""
_DYNAMIC_RANGE = 10 ** (55 / 10)
"""Below the strongest return. The model is no better than that, even if the data are."""
_ROUND_RANGE = 10 ** (14 / 10)
"""How far one round reaches below its strongest pixel, which keeps it above the sidelobes."""
_MOST_ROUNDS = 12
_SEED_SHARE, _SKIRT_SHARE = 0.5, 0.1
"""Of a round's floor: the power that starts a segment, and the one that it reaches down to."""
_SEED_FALSE_ALARM, _SKIRT_FALSE_ALARM = 2e-4, 0.02
"""In each pixel. They keep noise from making many segments, and from joining them up."""
_MARGIN_CELLS = 4.0
_LARGEST_CORE_CELLS = np.array([14, 128])
_CORE_AREA_CELLS = 900


@dataclass(frozen=True, kw_only=True)
class Fit:
    centers: Records
    """Of `CENTER`, strongest first."""
    pixels_m: Floats
    """[center, 2] where they show in the image."""
    measured: Samples
    residual: Samples
    """[y, x] the first antenna's image, before and after."""
    noise: float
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


def price_in_noise(samples: int) -> float:
    """Of a fitted number. It grows like the Bayesian criterion's, and a point's four give `FALSE_ALARM`."""
    threshold = math.log(samples / FALSE_ALARM)
    return (threshold + math.log(threshold) + 1) / POINT_PARAMETERS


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
    search, image = _Search(scene), scene.image()
    measured, strongest, noise, floor = image[0], float(_power(image).max()), 0.0, math.inf
    for _ in range(_MOST_ROUNDS + most // 8 if strongest > 0 else 0):
        noise = max(scene.noise(image), 1e-3 * strongest / _DYNAMIC_RANGE)
        power = _power(image) if points_in is None else _power(image) * points_in
        room = most - len(search.centers)
        least = strongest / _DYNAMIC_RANGE
        if points_in is None:
            least = max(least, POINT_PARAMETERS * price_in_noise(scene.samples) * noise)
        previous, floor = floor, max(least, min(floor, _next_floor(power, room))) if room > 0 else floor
        criterion = Criterion(noise, floor / POINT_PARAMETERS, scene.heights_m, points_in is not None)
        changed = search.visit_all(power, _levels(image, floor), criterion, most)
        on_round(len(search.centers))
        if changed or len(search.centers):
            image = scene.image()
        if (
            not changed
            and (room <= 0 or floor == least)
            and (floor > 0.8 * previous or not len(search.centers))
        ):
            search.conclude(criterion)
            break
        if not changed and floor == previous:
            floor /= 2
    else:
        search.conclude(Criterion(noise, floor / POINT_PARAMETERS, scene.heights_m, points_in is not None))
    residual = scene.image()[0] if len(search.centers) else measured
    crowded = len(search.centers) >= most
    centers = search.centers[np.argsort(-np.abs(search.centers["amplitude"]), kind="stable")]
    return Fit(
        centers=centers,
        pixels_m=pixels_m(centers, search.lift, 0.0),
        measured=measured,
        residual=residual,
        noise=noise,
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
        self._first_m = np.array([scene.x_m[0], scene.y_m[0]])
        self._pixel_m = np.array([scene.x_m[1], scene.y_m[1]]) - self._first_m
        probe = Box(-8 * self._pixel_m, 8 * self._pixel_m)
        spectrum = scene.spotlight(probe)
        self._cell_m, self.lift = spectrum.cell_m, spectrum.lift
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
        members = core.grown(1.5 * self._cell_m).holds(places_m)
        covered = Box(
            np.vstack([core.low_m, (places_m - spread_m)[members]]).min(axis=0),
            np.vstack([core.high_m, (places_m + spread_m)[members]]).max(axis=0),
        )
        whole = covered.grown(_MARGIN_CELLS * self._cell_m + [0, 0.15] * (covered.high_m - covered.low_m))
        known = self.centers[members]
        region = Region(self._scene.spotlight(whole), core, whole, known, criterion)
        yield region
        known["amplitude"] *= -1
        self._scene.subtract(joined(known, region.centers))
        self.centers = joined(self.centers[~members], region.centers)

    def _spread_m(self) -> Floats:
        """[center, 2] how far each spreads in the image."""
        smears_m = smear_m(self._cell_m[1], self._defocus_rad_per_m, self.centers["parameters"][:, Z])
        return reach_m(self.centers) + np.column_stack([0 * smears_m + self._cell_m[0] / 2, smears_m])

    def _cores(self, power: Floats, threshold: float, skirt: float) -> list[Box]:
        """The segments that hold a known center or a pixel above the threshold, strongest first."""
        marked, places_m, spread_m = power.copy(), pixels_m(self.centers, self.lift, 0.0), self._spread_m()
        last = np.array(power.shape[::-1]) - 1
        low, high = (
            np.clip(np.rint((places_m + side * spread_m - self._first_m) / self._pixel_m), 0, last).astype(
                int
            )
            for side in (-1, 1)
        )
        for (left, bottom), (right, top) in zip(low, high, strict=True):
            own = marked[bottom : top + 1, left : right + 1]
            np.maximum(own, threshold, out=own)
        labels, _ = ndimage.label(marked >= skirt, np.ones((3, 3)))
        segments, found = ndimage.find_objects(labels), []
        for label in np.unique(labels[marked >= threshold]):
            for rows, columns in self._pieces(*segments[label - 1]):
                if (
                    peak := marked[rows, columns].max(where=labels[rows, columns] == label, initial=0)
                ) >= threshold:
                    corners = np.array([[columns.start, rows.start], [columns.stop, rows.stop]]) - 0.5
                    found.append((peak, Box(*(self._first_m + corners * self._pixel_m))))
        return [box for _, box in sorted(found, key=lambda pair: -pair[0])]

    def _pieces(self, rows: slice, columns: slice) -> Iterator[tuple[slice, slice]]:
        """A large segment is cut mostly in range, since distributed centers lie across it."""
        cells = (
            np.array([columns.stop - columns.start, rows.stop - rows.start]) * self._pixel_m / self._cell_m
        )
        parts = np.ceil(cells / _LARGEST_CORE_CELLS).astype(int)
        parts[0] = max(parts[0], math.ceil(cells.prod() / parts[1] / _CORE_AREA_CELLS))
        xs, ys = (
            np.linspace(span.start, span.stop, count + 1).astype(int)
            for span, count in zip((columns, rows), parts, strict=True)
        )
        for i, j in np.ndindex(*parts):
            yield slice(ys[j], ys[j + 1]), slice(xs[i], xs[i + 1])
