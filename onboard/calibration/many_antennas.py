"""Estimates each antenna's phase, gain and delay against the first's, from the first pulses.

Phase errors in proportion to the baselines cannot be told from height. A surveyed reflector settles that.
Without one, the heights are those that need the least errors of phase and delay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from onboard.arrays import Complexes, Floats
from onboard.calibration.channels import NS_PER_M, envelope_offsets_m, levels_db
from onboard.calibration.first_looks import SPOTLIGHT_LOOKS, FirstPulses, in_line_with
from onboard.detection.detections import FOCUSED, MAXIMUM, MOVING, SubapertureImage, lobes_of, positions_m
from onboard.detection.peaks import find_detections
from onboard.detection.sidelobes import reject_sidelobes
from onboard.height.tomography.baselines import rayleigh_m, unambiguous_m
from onboard.height.tomography.calibration import MOST_CELLS, estimate_phases, likeliest_rise, stability
from onboard.height.tomography.peaks import start
from onboard.height.tomography.refocus import Refocuser
from onboard.height.tomography.splitting import FIT
from onboard.imaging.backprojection import match_points
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Imbalance, Plan, Tomography
from onboard.model.pulses import LIGHT_M_PER_S

_ROUNDS = 4
_PASSES = 5


class _Returns(NamedTuple):
    """The strongest, with the errors found so far taken out."""

    values: Complexes
    delays_m: Floats
    """[return, antenna] in the strongest polarization."""
    kz: Floats
    """[return, antenna]"""
    points_m: Floats
    normals: Floats
    """[return, 3]"""


def calibrate_antennas(
    first: FirstPulses,
    plan: Plan,
    tomography: Tomography,
    reflector_m: tuple[float, float, float] | None,
) -> Plan:
    """The plan with every antenna's errors estimated, and a note on how."""
    carrier, given = (
        4 * np.pi * plan.sweep.center_hz / LIGHT_M_PER_S,
        np.array([*map(astuple, tomography.errors)]),
    )
    gains_db, phases_rad, delays_m = np.zeros((3, len(given)))
    delays_m += first.coarse_delays_ns(plan) / NS_PER_M
    aligned = given + np.outer(NS_PER_M * delays_m, [0, 0, 1])
    tomography = replace(tomography, errors=tuple(_rounded(*row) for row in aligned.tolist()))
    for turn in range(_ROUNDS):
        looks = first.looks(replace(plan, tomography=tomography))
        returns = _steadiest([_strongest(first.pool, *look, refocused=turn > 0) for look in looks])
        errors = None
        if returns:
            kz, normal_z = returns.kz.mean(axis=0), float(returns.normals[0, 2])
            span_m = rayleigh_m(kz) / 4 if turn else unambiguous_m(kz)
            errors = estimate_phases(returns.values, kz, span_m)
        if not (returns and errors):
            note = "--calibrate found too few returns that agree in the first pulses, and changed nothing"
            return replace(plan, warnings=(*plan.warnings, note))

        # The cleaner half: a neighbor's lobe tilts both the envelope and the amplitudes.
        used, clean = len(errors.cells), errors.cells[: len(errors.cells) // 2 + 1]
        phases_rad += errors.phases_rad
        gains_db += _typical(levels_db(returns.values[clean]))
        delays_m += _typical(returns.delays_m[clean] + errors.elevations_m[: len(clean), None] * kz / carrier)
        points_m = returns.points_m.copy()
        points_m[errors.cells] += errors.elevations_m[:, None] * returns.normals[errors.cells]
        if reflector_m and turn:
            rise_m, is_sure = (
                _rise_to_m(np.array(reflector_m), returns._replace(points_m=points_m), plan),
                True,
            )
        else:
            window_m = plan.heights_m[0] / normal_z, plan.heights_m[1] / normal_z
            elevations_m = first.above_ground(points_m[errors.cells]) / normal_z
            rise_m, is_sure = likeliest_rise(kz, phases_rad, elevations_m, window_m, carrier * delays_m)
        phases_rad, delays_m = phases_rad - rise_m * kz, delays_m + rise_m * kz / carrier
        found = np.stack([gains_db, np.degrees(phases_rad), NS_PER_M * delays_m], axis=1)
        tomography = replace(
            tomography, errors=tuple(_rounded(*row) for row in (given + found - found[0]).tolist())
        )

    anchor = "the reflector" if reflector_m else "the smallest errors that fit"
    note = f"calibrated {len(kz)} antennas on {used} returns, with heights set by {anchor}"
    doubts = (
        () if is_sure else ("--calibrate may have offset all heights; give --reflector X Y Z to set them",)
    )
    return replace(plan, tomography=tomography, notes=(note, *plan.notes), warnings=(*plan.warnings, *doubts))


def _typical(values: Floats) -> Floats:
    """[antenna] the median of `values` [return, antenna], each against its own mean."""
    return np.asarray(np.median(values - values.mean(axis=1, keepdims=True), axis=0))


def _rounded(gain_db: float, phase_deg: float, delay_ns: float) -> Imbalance:
    phase_deg = (phase_deg + 180) % 360 - 180
    return Imbalance(gain_db=round(gain_db, 3), phase_deg=round(phase_deg, 3), delay_ns=round(delay_ns, 5))


def _steadiest(parts: Sequence[_Returns]) -> _Returns | None:
    if not any(len(part.values) for part in parts):
        return None
    joined = _Returns(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(-stability(joined.values), kind="stable")
    return _Returns._make(each[order] for each in joined)


def _strongest(pool: ThreadPool, subimage: SubapertureImage, plan: Plan, *, refocused: bool) -> _Returns:
    assert plan.tomography
    detections, _ = find_detections(pool, subimage, every_pixel=False)
    maxima = detections["kind"] == MAXIMUM
    detections = detections[reject_sidelobes(detections, maxima, np.zeros_like(maxima), lobes_of(subimage))]
    detections = detections[np.argsort(-detections["power"], kind="stable")[: MOST_CELLS // SPOTLIGHT_LOOKS]]
    start(subimage, detections, np.ones(len(detections), np.bool_))
    refocuser = Refocuser(pool, subimage, replace(plan, detect="peaks"), plan.tomography, singles_only=True)
    refocuser.refocus(detections, np.zeros(len(detections), FIT), _PASSES * refocused)
    points_m = positions_m(detections[detections["state"] == (FOCUSED if refocused else MOVING)])

    matched = match_points(pool, subimage.aperture, points_m).astype(complex)
    matched = matched.reshape(2, *np.shape(plan.pairs), len(points_m)).transpose(0, 3, 1, 2)
    values, slopes = matched[:, np.arange(len(points_m)), np.abs(matched[0]).sum(axis=2).argmax(axis=1)]
    delays_m = envelope_offsets_m(values, slopes, subimage.aperture)
    each = np.ones((len(points_m), 1))
    return _Returns(values, delays_m, each * refocuser.kz, points_m, each * refocuser.normal)


def _rise_to_m(reflector_m: Floats, returns: _Returns, plan: Plan) -> float:
    in_line = in_line_with(reflector_m, returns.points_m, returns.normals, plan)
    levels = np.abs(returns.values).mean(axis=1) * in_line
    rises_m = np.vecdot(reflector_m - returns.points_m, returns.normals)
    return float(rises_m[levels > levels.max() / 2].mean())
