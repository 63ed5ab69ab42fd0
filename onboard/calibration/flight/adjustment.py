"""The bundle adjustment: ties, track and installation together, by robust least squares.

A tie is what several sightings have in common: a scatterer's position, or a facet of the ground with its
height and two slopes. Ties are eliminated from the normal equations, which leaves those of the corrections.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from onboard.arrays import Bools, Floats, Ints
from onboard.calibration.flight.corrections import DRIFT_AXES, Corrections
from onboard.calibration.flight.drift import Accuracy, Drift
from onboard.calibration.flight.observations import Linearized, Observations

FREEDOM = 4.0
"""Of the Student's t law that the residuals are taken to follow, so that a wrong match counts for little."""
_SIGMAS_PER_MEDIAN = 1.4826
_MOST_STEPS = 8
_SETTLED = 0.5
"""In standard deviations, rms over the parameters."""
_CHUNK_TIES = 256
_UNKNOWN_M = 100.0
_FACET_SIGHTINGS = 24
"""More than these tell no more of a facet's height: they share its speckle, and its bend from a plane."""


@dataclass(frozen=True, kw_only=True)
class Ties:
    """Arrays start with [tie], but for the first two."""

    of: Ints
    """[sighting] its tie."""
    seen_m: Floats
    """[sighting, 3] for one of the ground, its likeliest place on its facet."""
    values: Floats
    """[tie, 3] a position; or a facet's height at its center, and its slopes to the east and north."""
    is_facet: Bools
    is_surveyed: Bools
    expected: Floats
    """[tie, 3] the values' prior."""
    sigmas: Floats
    centers_m: Floats
    """[tie, 2] of a facet."""

    def __len__(self) -> int:
        return len(self.values)

    def unanchored(self) -> Self:
        """Without the survey."""
        sigmas = self.sigmas.copy()
        sigmas[self.is_surveyed] = _UNKNOWN_M
        return replace(self, sigmas=sigmas)

    def summed(self, each: Floats) -> Floats:
        """[tie, ...] from [sighting, ...]."""
        count = len(self.of)
        members = sparse.csr_array((np.ones(count), (self.of, np.arange(count))), (len(self), count))
        return np.asarray(members @ each.reshape(count, -1)).reshape(len(self), *each.shape[1:])


class Normals(NamedTuple):
    """`matrix` times a step of the corrections is `vector`. A tie then moves by its `covariances` times
    (`pulls` less `coupling` times that step).
    """

    matrix: Floats
    vector: Floats
    covariances: Floats
    """[tie, 3, 3]"""
    pulls: Floats
    coupling: sparse.csr_array
    """[3 tie, parameter]"""


class Prior(NamedTuple):
    sigmas: Floats
    """[parameter] of the installation's values about zero. Where it is 0, the value is held there."""
    drift: Drift


class Posterior:
    """Of the corrections, from normal equations about `corrections`."""

    def __init__(self, normals: Normals, corrections: Corrections, prior: Prior) -> None:
        self.free = free = np.r_[prior.sigmas > 0, np.ones(corrections.knots.size, np.bool_)]
        matrix, count = normals.matrix[np.ix_(free, free)], int(np.count_nonzero(prior.sigmas))
        matrix[np.diag_indices(count)] += prior.sigmas[prior.sigmas > 0] ** -2
        precision, log_determinant = prior.drift.precision(len(corrections.knots), corrections.knot_s)
        matrix[count:, count:] += precision
        # Against rounding: where the echoes tell nothing, their part is a small difference of large terms.
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-11
        vector = (normals.vector + normals.matrix @ corrections.values)[free]
        self._factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        values = np.zeros(len(free))
        values[free] = linalg.cho_solve((self._factor, True), vector, check_finite=False)
        self.corrections = corrections.at(values)
        self.evidence = (vector @ values[free] + log_determinant) / 2 - np.log(np.diag(self._factor)).sum()
        """The log probability of the sightings under this drift, but for a constant."""

    def roots(self, slopes: Floats) -> Floats:
        """For quantities with these slopes [quantity, parameter], R with R R' their covariance."""
        return np.asarray(linalg.solve_triangular(self._factor, slopes[:, self.free].T, lower=True).T)


class Spread(NamedTuple):
    """How well an adjusted bundle is known."""

    normals: Normals
    posterior: Posterior

    def roots_of(self, ties: Ints) -> Floats:
        """[tie, 3, mode] how these ties move with the errors of the corrections."""
        coupling = self.normals.coupling[(3 * ties[:, None] + np.arange(3)).ravel()].toarray()
        slopes = -self.normals.covariances[ties] @ coupling.reshape(len(ties), 3, -1)
        return self.posterior.roots(slopes.reshape(3 * len(ties), -1)).reshape(len(ties), 3, -1)


@dataclass(frozen=True, kw_only=True)
class Bundle:
    observations: Observations
    ties: Ties
    corrections: Corrections
    prior: Prior
    scales: Floats | None = None
    """[(points, ground), row] the residuals' size over their stated one. If None, it is measured afresh."""

    def part(self, chosen: Bools) -> Self:
        """With these sightings [sighting] alone. Ties keep their numbers."""
        ties = replace(self.ties, of=self.ties.of[chosen], seen_m=self.ties.seen_m[chosen])
        return replace(self, observations=self.observations[chosen], ties=ties)

    def adjusted(self, accuracy: Accuracy | None = None) -> Self:
        """With `accuracy`, what it leaves open of the drift is estimated too."""
        bundle = self
        for step in range(_MOST_STEPS):
            normals, seen_m = bundle.normals()
            if accuracy is not None and step in (2, 5):
                bundle = bundle._with_likeliest_drift(normals, accuracy)
            corrections = Posterior(normals, bundle.corrections, bundle.prior).corrections
            change = corrections.values - bundle.corrections.values
            pulls = normals.pulls - (normals.coupling @ change).reshape(-1, 3)
            values = bundle.ties.values + (normals.covariances @ pulls[..., None])[..., 0]
            bundle = replace(
                bundle, corrections=corrections, ties=replace(bundle.ties, values=values, seen_m=seen_m)
            )
            if change @ normals.matrix @ change < _SETTLED**2 * len(change) and (
                step >= 2 or accuracy is None
            ):
                break
        return bundle

    def _with_likeliest_drift(self, normals: Normals, accuracy: Accuracy) -> Self:
        def evidence(drift: Drift) -> float:
            return float(Posterior(normals, self.corrections, self.prior._replace(drift=drift)).evidence)

        drift = self.prior.drift.likeliest(evidence, accuracy, self.corrections.knot_s)
        return replace(self, prior=self.prior._replace(drift=drift))

    def settled(self, corrections: Corrections | None = None, steps: int = 3) -> Self:
        """With only the ties fitted, to these corrections or to its own."""
        bundle = replace(self, corrections=corrections or self.corrections)
        for _ in range(steps):
            rows, seen_m = bundle._rows(fully=False)
            covariances, pulls = bundle._tie_equations(bundle._weighed(rows))
            values = bundle.ties.values + (covariances @ pulls[..., None])[..., 0]
            bundle = replace(bundle, ties=replace(bundle.ties, values=values, seen_m=seen_m))
        return bundle

    def spread(self) -> Spread:
        normals = self.normals()[0]
        return Spread(normals, Posterior(normals, self.corrections, self.prior))

    def tie_covariances(self) -> Floats:
        """[tie, 3, 3] if the corrections are exact."""
        return self._tie_equations(self._weighed(self._rows(fully=False)[0]))[0]

    def residuals(self) -> Floats:
        """[sighting, row] in stated standard deviations. The last row is the ground's, off its facet."""
        return self._rows(fully=False)[0].residuals

    def scales_of(self, residuals: Floats) -> Floats:
        scales = np.ones((2, residuals.shape[1]))
        for own, chosen in zip(
            scales, (~self.observations.is_ground, self.observations.is_ground), strict=True
        ):
            if chosen.any():
                own[:] = np.maximum(_SIGMAS_PER_MEDIAN * np.median(np.abs(residuals[chosen]), axis=0), 1)
        return scales

    def squares(self, residuals: Floats) -> Floats:
        """[sighting] the sum of those of the scaled residuals."""
        return np.asarray(((residuals / self._row_scales(residuals)) ** 2).sum(axis=1))

    def normals(self) -> tuple[Normals, Floats]:
        """And the places [sighting, 3] that the ground's sightings now give."""
        rows, seen_m = self._rows(fully=True)
        residuals, by_tie, by_corrections = rows = self._weighed(rows)
        assert by_corrections is not None
        size, fixed = len(self.corrections.values), self.corrections.first_knot
        first_knots, width = self.observations.first_knots, by_corrections.shape[2]
        columns = np.arange(width) + DRIFT_AXES * first_knots[:, None] * (np.arange(width) >= fixed)
        matrix, vector = np.zeros((size, size)), np.zeros(size)
        for knot in np.unique(first_knots):
            own = np.flatnonzero(first_knots == knot)
            slopes, places = by_corrections[own].reshape(-1, width), columns[own[0]]
            matrix[np.ix_(places, places)] += slopes.T @ slopes
            vector[places] += residuals[own].ravel() @ slopes

        covariances, pulls = self._tie_equations(rows)
        each = by_tie.mT @ by_corrections
        stacked = sparse.csr_array(
            (each.ravel(), np.repeat(columns, 3, axis=0).ravel(), np.arange(3 * len(each) + 1) * width),
            (3 * len(each), size),
        )
        places = (3 * self.ties.of[:, None] + np.arange(3)).ravel()
        members = sparse.csr_array(
            (np.ones(len(places)), (places, np.arange(len(places)))), (pulls.size, len(places))
        )
        coupling, roots = members @ stacked, np.linalg.cholesky(covariances).mT
        for first in range(0, len(pulls), _CHUNK_TIES):
            part = slice(first, first + _CHUNK_TIES)
            dense = coupling[3 * first : 3 * (first + _CHUNK_TIES)].toarray().reshape(-1, 3, size)
            shared = (roots[part] @ dense).reshape(-1, size)
            matrix -= shared.T @ shared
            vector -= (roots[part] @ pulls[part, :, None]).ravel() @ shared
        return Normals(matrix, vector, covariances, pulls, coupling), seen_m

    def _tie_equations(self, rows: Linearized) -> tuple[Floats, Floats]:
        ties, weights = self.ties, self.ties.sigmas**-2
        information = ties.summed(rows.by_point.mT @ rows.by_point) + weights[:, :, None] * np.eye(3)
        pulls = ties.summed(np.einsum("srk,sr->sk", rows.by_point, rows.residuals))
        covariances = np.linalg.inv(information)
        return (covariances + covariances.mT) / 2, pulls + weights * (ties.expected - ties.values)

    def _row_scales(self, residuals: Floats) -> Floats:
        scales = self.scales_of(residuals) if self.scales is None else self.scales
        return scales[self.observations.is_ground.astype(np.int64)]

    def _weighed(self, rows: Linearized) -> Linearized:
        scales, count = self._row_scales(rows.residuals), rows.residuals.shape[1] - 1
        squares = ((rows.residuals / scales) ** 2).sum(axis=1, keepdims=True)
        factors = np.sqrt(np.minimum((FREEDOM + count) / (FREEDOM + squares), 1)) / scales
        crowds = np.bincount(self.ties.of)[self.ties.of]
        factors[:, -1] *= np.sqrt(np.minimum(_FACET_SIGHTINGS / crowds, 1))
        if rows.by_corrections is not None:
            rows.by_corrections[...] *= factors[..., None]
        return Linearized(rows.residuals * factors, rows.by_point * factors[..., None], rows.by_corrections)

    def _rows(self, *, fully: bool) -> tuple[Linearized, Floats]:
        """With one more row, and with derivatives by the ties' values in place of those by the points."""
        ties, ground = self.ties, np.flatnonzero(self.observations.is_ground)
        points_m = np.where(self.observations.is_ground[:, None], ties.seen_m, ties.values[ties.of])
        own = self.observations.linearized(self.corrections, points_m, fully=fully)
        residuals, by_tie = (
            np.pad(own.residuals, ((0, 0), (0, 1))),
            np.pad(own.by_point, ((0, 0), (0, 1), (0, 0))),
        )
        by_corrections = (
            None if own.by_corrections is None else np.pad(own.by_corrections, ((0, 0), (0, 1), (0, 0)))
        )
        if not len(ground):
            return Linearized(residuals, by_tie, by_corrections), points_m

        # A patch of ground is seen once, so it takes up three rows. It leaves its height above the facet.
        slopes, facets = own.by_point[ground], ties.values[ties.of[ground]]
        locate = np.linalg.solve(slopes.mT @ slopes, slopes.mT)
        points_m[ground] += (locate @ own.residuals[ground, :, None])[..., 0]
        terms = np.c_[np.ones(len(ground)), points_m[ground, :2] - ties.centers_m[ties.of[ground]]]
        rises = np.c_[-facets[:, 1:], np.ones(len(ground))][:, None] @ locate
        sigma_m = np.linalg.norm(rises, axis=2)
        mixing = np.concatenate(
            [np.eye(slopes.shape[1]) - slopes @ locate, rises / sigma_m[..., None]], axis=1
        )
        residuals[ground] = (mixing @ own.residuals[ground, :, None])[..., 0]
        residuals[ground, -1] = (points_m[ground, 2] - np.vecdot(terms, facets)) / sigma_m[:, 0]
        # Derivatives are next taken on the facet. At the noisy place, they would favor a smaller scene.
        points_m[ground] -= (locate @ mixing[:, -1, :, None])[..., 0] * residuals[ground, -1:]
        by_tie[ground] = 0
        by_tie[ground, -1] = terms / sigma_m
        if by_corrections is not None:
            # Slopes are too noisy to tell a level shift: they would drive the passes apart.
            mixing[:, -1] = locate[:, 2] / sigma_m
            by_corrections[ground] = mixing @ by_corrections[ground, :-1]
        return Linearized(residuals, by_tie, by_corrections), points_m
