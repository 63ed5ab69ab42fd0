"""Fusion as batches arrive, and the scatterers that it yields."""

from dataclasses import replace

import numpy as np

from onboard.arrays import Floats, Ints, Records
from onboard.geometry.looks import look_axes
from onboard.model.points import POLARIMETRIC_COLUMNS, Cloud, Flag, point_dtype
from onboard.products.fusion.estimates import (
    CONFIRMING_LOOKS,
    ESTIMATE,
    GRID_CELLS,
    MOST_CELLS,
    absorb,
    thin_out,
)
from onboard.products.fusion.looks import describe_looks

_GRID_CELL_LOBES = 12.0
_CHUNK_POINTS = 1 << 16
_CONFIRMING_SNR = 10 ** (25 / 10)
"""A flash from an edge or a plate lasts for a look or two. It is kept if those add up to this."""
_TELLING_SIGMAS = 2.5
_FARTHEST_M = 1e9


class Fuser:
    """Takes points in order of time, in batches of any size, at a cost that follows the batch alone."""

    def __init__(self) -> None:
        self._estimates = np.zeros(0, ESTIMATE)
        self._best_points = np.zeros(0, point_dtype(polarimetric=True))
        self._polarimetric = False
        self._heads, self._cell_m = _empty_grid(), 0.0
        self._tally = np.zeros(1, np.int64)

    def add(self, points: Records) -> None:
        """Points that m3 rejected, or that lack standard deviations, take no part."""
        self._polarimetric |= POLARIMETRIC_COLUMNS[0].name in (points.dtype.names or ())
        for start in range(0, len(points), _CHUNK_POINTS):
            self._add(points[start : start + _CHUNK_POINTS])

    def _add(self, points: Records) -> None:
        with np.errstate(all="ignore"):
            looks = describe_looks(points)
            scales = np.stack([looks["lobe_m"], looks["sigma_height_m"], looks["snr"], looks["overlap"]])
            usable = ((scales > 1e-12) & (scales < 1e20)).all(axis=0) & (
                points["flags"] & Flag.REJECTED_BY_M3 == 0
            )
            usable &= (np.abs(looks["position_m"]) < _FARTHEST_M).all(axis=1)
            usable &= np.isfinite(looks["covariance"]).all(axis=(1, 2))
        points, looks = points[usable], looks[usable]
        if len(looks) == 0:
            return
        self._cell_m = self._cell_m or _GRID_CELL_LOBES * float(looks["lobe_m"][0])
        if self._tally[0] + len(looks) > len(self._estimates):
            room = self._tally[0] + len(looks)
            self._estimates = np.concatenate([self._estimates, np.zeros(room, ESTIMATE)])
            self._best_points = np.concatenate([self._best_points, np.zeros(room, self._best_points.dtype)])
        best_of = np.empty(len(looks), np.int64)
        absorb(
            looks,
            self._estimates,
            self._heads,
            self._cell_m,
            self._tally,
            np.empty(MOST_CELLS, np.int64),
            best_of,
        )
        # Where an estimate comes up twice, the later assignment wins, and it is the stronger.
        improved, names = best_of >= 0, points.dtype.names or ()
        for name in self._best_points.dtype.names or ():
            self._best_points[name][best_of[improved]] = points[name][improved] if name in names else np.nan

    def scatterers(self) -> Records:
        """The scatterers so far, of `point_dtype(fused=True)`, those with most looks first."""
        estimates = self._estimates[: self._tally[0]]
        real = (estimates["looks"] >= CONFIRMING_LOOKS) | (
            estimates["snr_sum"] >= _CONFIRMING_SNR * estimates["overlap"]
        )
        order = np.lexsort((-estimates["snr_sum"], -estimates["looks"]))
        order = order[real[order]]
        estimates, best = estimates[order], self._best_points[order]
        kept, cells = np.empty(len(estimates), np.bool_), np.empty(MOST_CELLS, np.int64)
        thin_out(estimates, describe_looks(best), _empty_grid(), self._cell_m, cells, kept)
        return _as_points(
            estimates[kept], best[kept], point_dtype(polarimetric=self._polarimetric, fused=True)
        )


def fuse(cloud: Cloud) -> Cloud:
    """The scatterers of a whole cloud of looks."""
    points, fuser = cloud.points, Fuser()
    fuser.add(points[np.lexsort((-points["snr_db"], points["subaperture"], points["platform"]))])
    return replace(cloud, points=fuser.scatterers())


def _empty_grid() -> Ints:
    return np.full(GRID_CELLS**2, -1)


def _honest_covariance(estimates: Records) -> Floats:
    """[estimate, 3, 3] widened for shared noise, for looks that disagree, and for a glint that slides."""
    scatter = estimates["misfit"] / np.maximum(3 * (estimates["looks"] - 1), 1)
    covariance = estimates["covariance"] * (estimates["overlap"] * np.maximum(scatter, 1))[:, None, None]
    # Needles from a glint on a curved edge can all cross at a false height; only the phase tells.
    weight = estimates["height_weight"]
    excess_m = (
        np.vecdot(estimates["height_pull"], estimates["position_m"]) - estimates["height_sum"]
    ) / weight
    telling = np.abs(excess_m) > _TELLING_SIGMAS * np.sqrt(estimates["overlap"] / weight)
    return np.asarray(covariance + (telling * excess_m**2)[:, None, None] * np.eye(3))


def _as_points(estimates: Records, best: Records, dtype: np.dtype[np.void]) -> Records:
    points = np.zeros(len(estimates), dtype)
    for name in set(dtype.names or ()) & set(best.dtype.names or ()):
        points[name] = best[name]
    points["x"], points["y"], points["z"] = estimates["position_m"].T
    points["looks"], points["aspect_span_deg"] = (
        estimates["looks"],
        estimates["most_deg"] - estimates["least_deg"],
    )
    covariance = _honest_covariance(estimates)
    for row, column in zip(*np.triu_indices(3), strict=True):
        points[f"cov_{'xyz'[row]}{'xyz'[column]}"] = covariance[:, row, column]
    axes = look_axes(best)
    in_look = axes @ covariance @ axes.mT
    for axis, name in enumerate(("range", "cross", "height")):
        points[f"sigma_{name}_m"] = np.sqrt(in_look[:, axis, axis])
    points["tilt_deg"] = np.degrees(np.arctan2(in_look[:, 1, 2], in_look[:, 2, 2]))
    return points
