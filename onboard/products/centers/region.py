"""The centers of one region: how many, of which shape, and with which parameters."""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Records, Singles
from onboard.products.centers.alphas import is_decided, nearest_alphas
from onboard.products.centers.bound import Information
from onboard.products.centers.criterion import POINT_PARAMETERS, Criterion
from onboard.products.centers.footprints import Box, pixels_m
from onboard.products.centers.guesses import Guesser
from onboard.products.centers.model import (
    ALPHA,
    DAMPING,
    FACING,
    LENGTH,
    PARAMETERS,
    X,
    Y,
    Z,
    count_parameters,
    echoes,
    joined,
    make_centers,
)
from onboard.products.centers.solver import energy, solve
from onboard.products.centers.spectrum import ACROSS, TAPER, Spectrum

_ALPHA_LIMITS = -3.0, 2.0
_USEFUL_ALPHA_SIGMA = 0.5
"""A vaguer alpha is left at 0."""
_MOST_DAMPING_NEPERS = 3.0
_LEAST_LENGTH_CELLS = 0.25
_NEIGHBOR_CELLS, _MOST_NEIGHBORS = 3.5, 4
_MOST_JOINT_CENTERS = 40
_PROMISING_SHARE = 0.35
"""A pixel is tried from this share of a point's price: it may be off the peak, or a part of a ridge."""
_NOBODY = np.zeros(0, np.int64)


class _Trial(NamedTuple):
    worth: float
    """The fall in the criterion."""
    leaving: Ints
    changed: Records
    residual: Singles


class Region:
    def __init__(
        self, spectrum: Spectrum, core: Box, whole: Box, known: Records, criterion: Criterion
    ) -> None:
        """The spectrum holds what the `known` centers leave over. New ones are sought in `core`."""
        self.centers, self._residual = known.copy(), spectrum.values
        self._spectrum, self._core, self._whole, self._criterion = spectrum, core, whole, criterion
        self._guesser = Guesser(spectrum, whole, criterion.heights_m)
        total = energy(spectrum.values) + float(np.sum(np.abs(known["amplitude"]) ** 2))
        self._ridge = criterion.noise / (10 * total + criterion.noise)

        (low_m, high_m), (first, last) = criterion.heights_m, spectrum.aspects_rad
        self._by_focus = (
            not spectrum.has_baseline and self._guesser.defocus_rad_per_m * (high_m - low_m) > 0.1
        )
        self._limits = np.array([[-np.inf], [np.inf]]).repeat(PARAMETERS, axis=1)
        self._limits[:, Z] = low_m - (high_m - low_m) / 4, high_m + (high_m - low_m) / 4
        self._limits[:, ALPHA] = _ALPHA_LIMITS
        self._limits[:, DAMPING] = (
            np.array([-1, 1]) * _MOST_DAMPING_NEPERS / abs(spectrum.table[ACROSS]).max()
        )
        self._limits[:, LENGTH] = _LEAST_LENGTH_CELLS * spectrum.cell_m[1], (whole.high_m - whole.low_m)[1]
        self._limits[:, FACING] = first - (last - first) / 10, last + (last - first) / 10
        self._optional = np.zeros(PARAMETERS, bool)
        self._optional[[Z, ALPHA, DAMPING]] = self._by_focus, not criterion.isotropic, not criterion.isotropic

    def grow(self, most: int) -> None:
        """Add centers while each is worth its price, until there are `most`."""
        while len(self.centers) < most:
            power, point_m = self._guesser.peak(self._residual, self._core)
            if power < _PROMISING_SHARE * POINT_PARAMETERS * self._criterion.price:
                return
            if not self._adopt(self._trials(_NOBODY, self._residual, point_m)):
                return

    def revise(self, most: int) -> None:
        """Try each center as none, as another shape, as one with its nearest neighbor, and as two."""
        self.centers = self.centers[np.argsort(np.abs(self.centers["amplitude"]), kind="stable")]
        self.polish()
        self.centers["revised"] = False
        for _ in range(len(self.centers)):
            waiting = np.flatnonzero(~self.centers["revised"])
            if not len(waiting):
                break
            self.centers["revised"][waiting[0]] = True
            self._adopt(self._alternatives(waiting[:1], may_split=len(self.centers) < most))

    def polish(self) -> None:
        """Fit all centers together, or in as few groups as is quick."""
        for group in self._groups():
            self._refit(group)

    def conclude(self) -> None:
        """Round the alphas, and find the standard deviations."""
        for group in self._groups():
            self._conclude(group)

    def _groups(self) -> list[Ints]:
        order = np.argsort(self.centers["parameters"][:, Y], kind="stable")
        return np.array_split(order, -(-len(order) // _MOST_JOINT_CENTERS)) if len(order) else []

    def _refit(self, group: Ints) -> None:
        centers = self.centers[group]
        self._residual = self._fit(self._residual + echoes(self._spectrum, centers), centers)[1]
        self.centers[group] = centers

    def _conclude(self, group: Ints) -> None:
        centers = self.centers
        everything = centers["free"][group]
        everything[:, ALPHA], everything[:, DAMPING] = True, ~everything[:, LENGTH]
        information = Information(self._spectrum, centers[group])
        vague = information.sigmas(everything) * self._deviation()
        if not self._criterion.isotropic:
            centers["free"][group, ALPHA] |= vague[:, ALPHA] < _USEFUL_ALPHA_SIGMA
        fitted, exact = centers["free"][group], np.zeros(len(group))
        if fitted[:, ALPHA].any():
            self._refit(group)
            exact = centers["parameters"][group, ALPHA]
            centers["parameters"][group, ALPHA] = nearest_alphas(exact)
            centers["free"][group, ALPHA] = False
            self._refit(group)
            centers["free"][group] = fitted

        covariance = information.covariance(fitted) * self._deviation() ** 2
        sigmas = np.sqrt(np.abs(covariance.diagonal(axis1=1, axis2=2)))
        for which in (ALPHA, DAMPING):
            sigmas[:, which] = np.where(fitted[:, which], sigmas[:, which], vague[:, which])
        centers["sigma"][group], centers["covariance_xy"][group] = sigmas, covariance[:, X, Y]
        centers["decided"][group] = fitted[:, ALPHA] & is_decided(exact, sigmas[:, ALPHA])

    def _deviation(self) -> float:
        """Of a pixel: from the noise, or from what the model leaves unexplained if that is clearly more."""
        misfit = energy(self._residual) / self._spectrum.table[TAPER].sum()
        return math.sqrt(max(self._criterion.noise, misfit / 1.2))

    def _alternatives(self, own: Ints, may_split: bool) -> list[_Trial]:
        center, (neighbors, gaps) = self.centers[own], self._neighbors(self.centers[own], own)
        parameters, without = center["parameters"][0], self._residual + echoes(self._spectrum, center)
        trials = self._trials(own, without, parameters[:3].copy())
        trials.append(self._trial(own, center[:0]))
        if not self._criterion.isotropic:
            trials.append(self._trial(own, self._loosened(center["parameters"])))
        if parameters[LENGTH] > 0 and may_split:
            pair = np.zeros((2, PARAMETERS))
            pair[:, :3] = parameters[:3]
            short = parameters[LENGTH] < 2.5 * self._spectrum.cell_m[1]
            half_m = parameters[LENGTH] * (0.3 if short else 0.5) * np.array([-1, 1])
            pair[:, X] -= half_m * math.sin(parameters[FACING])
            pair[:, Y] += half_m * math.cos(parameters[FACING])
            trials.append(self._trial(own, self._loosened(pair)))
        if len(neighbors) and gaps[0] < _NEIGHBOR_CELLS and not self._criterion.isotropic:
            both = np.append(own, neighbors[0])
            without = without + echoes(self._spectrum, self.centers[neighbors[:1]])
            middle_m = self.centers["parameters"][both, :3].mean(axis=0)
            trials += self._trials(both, without, middle_m)
        return trials

    def _trials(self, dropped: Ints, residual: Singles, point_m: Floats) -> list[_Trial]:
        """One center near a point, in place of the `dropped` ones, which leave this `residual`."""
        guesses = self._guesser.shapes(residual, point_m, self._by_focus)
        shapes = guesses[:1] if self._criterion.isotropic else guesses
        return [self._trial(dropped, self._loosened(guess[None])) for guess in shapes]

    def _loosened(self, parameters: Floats) -> Records:
        centers = make_centers(parameters)
        centers["free"] |= self._optional
        centers["free"][:, Z] |= self._spectrum.has_baseline
        centers["free"][:, DAMPING] &= ~centers["free"][:, LENGTH]
        centers["revised"] = True
        return centers

    def _trial(self, dropped: Ints, added: Records) -> _Trial:
        """Exchange some centers, fit their neighbors with the new ones, and fix at 0 what does not pay."""
        neighbors, _ = self._neighbors(added if len(added) else self.centers[dropped], dropped)
        leaving = np.concatenate([dropped, neighbors])
        before, changed = self.centers[leaving], joined(self.centers[neighbors], added)
        target = self._residual + echoes(self._spectrum, before)
        cost, residual, stiffness = self._fit(target, changed)
        idle = (
            changed["free"]
            & self._optional
            & (stiffness * changed["parameters"] ** 2 < self._criterion.price)
        )
        if idle.any():
            lowered_m = changed["parameters"][:, Z] * idle[:, Z]
            changed["parameters"][:, :3] -= lowered_m[:, None] * self._spectrum.lift
            changed["parameters"][idle], changed["free"][idle] = 0, False
            cost, residual, _ = self._fit(target, changed)

        earlier = energy(self._residual) + self._ridge * np.sum(np.abs(before["amplitude"]) ** 2)
        worth = (
            earlier - cost - self._criterion.price * (count_parameters(changed) - count_parameters(before))
        )
        if not self._whole.holds(pixels_m(changed, self._spectrum.lift, self._spectrum.origin_m[2])).all():
            worth = -math.inf
        return _Trial(worth, leaving, changed, residual)

    def _adopt(self, trials: list[_Trial]) -> bool:
        best = max(trials, key=lambda trial: trial.worth)
        if best.worth > 0:
            self.centers = joined(np.delete(self.centers, best.leaving), best.changed)
            self._residual = best.residual
        return best.worth > 0

    def _neighbors(self, centers: Records, excluded: Ints) -> tuple[Ints, Floats]:
        """The nearest of the region's centers, and their gaps from the given ones in cells."""
        if len(self.centers) == len(excluded):
            return _NOBODY, np.zeros(0)
        spectrum, lengths_m = self._spectrum, self.centers["parameters"][:, LENGTH]
        own_m, others_m = (pixels_m(each, spectrum.lift, 0.0) for each in (centers, self.centers))
        apart_m = np.abs(own_m[:, None] - others_m)
        apart_m[..., 1] -= (centers["parameters"][:, LENGTH, None] + lengths_m) / 2
        cells = np.maximum(apart_m, 0) / spectrum.cell_m
        gaps = np.hypot(cells[..., 0], cells[..., 1]).min(axis=0)
        gaps[excluded] = np.inf
        nearest = gaps.argsort(kind="stable")[:_MOST_NEIGHBORS]
        nearest = nearest[gaps[nearest] < _NEIGHBOR_CELLS]
        return nearest, gaps[nearest]

    def _fit(self, target: Singles, centers: Records) -> tuple[float, Singles, Floats]:
        """In place. Returns the cost, the residual and the stiffness; see `solve`."""
        parameters, tolerance = centers["parameters"].copy(), 0.02 * self._criterion.noise
        cost, centers["amplitude"], residual, stiffness = solve(
            self._spectrum, target, parameters, centers["free"].copy(), self._limits, self._ridge, tolerance
        )
        centers["parameters"] = parameters
        return cost, residual, stiffness
