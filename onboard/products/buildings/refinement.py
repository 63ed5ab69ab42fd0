"""Nonlinear least squares on all the corners' looks at once: their places, the floors' heights and the slabs.

A delay moves each look straight away from the radar, so a corner's looks lie on an arc. The arc's center is
the corner, and its radius is the delay.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from onboard.arrays import Floats
from onboard.products.buildings.corners import Corner, Model, sigmas_m
from onboard.products.buildings.features import Features
from onboard.products.buildings.walls import Slab, Walls, slab_shifts_m

_SLAB_SPREAD = 0.25
"""Of the logs of thickness and of permittivity less one. The data fix only the delay that they give."""
_FLOOR_SPREAD_M = 0.25
_BOUND = 3.0
"""In spreads."""


def refine(
    features: Features, corners: Sequence[Corner], model: Model, nominal: Model
) -> tuple[list[Corner], Model]:
    """Floors are level, so the corners of one share its height."""
    if not corners:
        return [], model
    looks = features.where(np.concatenate([corner.looks for corner in corners]))
    owner = np.repeat(np.arange(len(corners)), [len(corner.looks) for corner in corners])
    paths, floors = np.concatenate([corner.paths for corner in corners]), [corner.floor for corner in corners]
    axes, seen_m, sigma_m = looks.axes, looks.position_m, sigmas_m(looks, model.slack_m)
    prior = np.concatenate([_logs(nominal.walls), nominal.floors_m])
    spread = np.array([_SLAB_SPREAD] * 6 + [_FLOOR_SPREAD_M] * len(model.floors_m))

    def unpack(parameters: Floats) -> tuple[Walls, Floats, Floats]:
        logs, floors_m, level_m = np.split(parameters, [6, len(prior)])
        slabs = (Slab(thickness_m, 1 + excess) for thickness_m, excess in np.exp(logs).reshape(3, 2).tolist())
        return Walls(*slabs), floors_m, np.column_stack([level_m.reshape(-1, 2), floors_m[floors]])

    def misfits(parameters: Floats) -> Floats:
        walls, _, positions_m = unpack(parameters)
        shifts_m = np.einsum("ns,snk->nk", paths, slab_shifts_m(walls, model.heading_deg, axes[:, 0]))
        misses = np.vecdot(axes, (positions_m[owner] + shifts_m - seen_m)[:, None]) / sigma_m
        return np.concatenate([misses.ravel(), (parameters[: len(prior)] - prior) / spread])

    start = np.concatenate(
        [_logs(model.walls), model.floors_m, *(corner.position_m[:2] for corner in corners)]
    )
    low, high = (
        np.pad(prior + sign * _BOUND * spread, (0, 2 * len(corners)), constant_values=sign * np.inf)
        for sign in (-1, 1)
    )
    fit = least_squares(
        misfits, start.clip(low, high), bounds=(low, high), loss="cauchy", f_scale=2, ftol=1e-3, x_scale="jac"
    )
    walls, floors_m, positions_m = unpack(fit.x)
    moved = [corner._replace(position_m=at_m) for corner, at_m in zip(corners, positions_m, strict=True)]
    return moved, model._replace(walls=walls, floors_m=floors_m)


def _logs(walls: Walls) -> Floats:
    return np.ravel(np.log(np.array(walls) - [0, 1]))
