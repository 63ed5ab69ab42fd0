"""Estimates each antenna's phase, gain and delay against the first's, from the first pulses.

Phase errors in proportion to the baselines cannot be told from height. A surveyed reflector settles that.
Without one, the heights are those that need the least errors: of phase, or of delay if that says more.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Complexes, Floats
from onboard.calibration.antennas import CALIBRATION_APERTURES
from onboard.calibration.correction import balanced
from onboard.errors import InputError
from onboard.ifsar.detection import find_spots
from onboard.ifsar.sidelobes import stand_clear
from onboard.ifsar.spots import FOCUSED, MAXIMUM, MOVING, Exposure, lobes_of
from onboard.imaging.matched import match_points
from onboard.imaging.sweep import Bookmark, Sweeper
from onboard.imaging.taper import SPREAD
from onboard.kernels.crew import Crew
from onboard.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.settings import Imbalance, Plan, Tomography
from onboard.tomography.baselines import rayleigh_m
from onboard.tomography.calibration import MOST_CELLS, estimate_phases, stability
from onboard.tomography.peaks import expose_all, positions_m, start
from onboard.tomography.refocus import FIT, Refocuser

_ROUNDS = 4
_PASSES = 5
_REFLECTOR_CELLS = 3.0
_LEAST_PHASE_ERROR_RAD, _LEAST_DELAY_M = 0.01, 2e-4
"""Few antennas may agree better than they deserve."""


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


def corrected(block: PulseBlock, plan: Plan, tomography: Tomography) -> PulseBlock:
    """The block without the antennas' errors."""
    for antenna, errors in enumerate(tomography.errors):
        pairs = tuple((channels[0], channels[antenna]) for channels in plan.pairs)
        block = balanced(block, replace(plan, pairs=pairs, imbalance=errors))
    return block


def calibrate_antennas(
    crew: Crew,
    blocks: Sequence[PulseBlock],
    samples: int,
    plan: Plan,
    tomography: Tomography,
    reflector_m: tuple[float, float, float] | None,
) -> Plan:
    """The plan with every antenna's errors estimated, and a note on how."""
    carrier, anchor = 4 * np.pi * plan.sweep.center_hz / LIGHT_M_PER_S, None
    gains_db, phases_deg, delays_ns = np.array(
        [(e.gain_db, e.phase_deg, e.delay_ns) for e in tomography.errors]
    ).T
    given_deg, phase_sigma_m = phases_deg, np.inf
    for turn in range(_ROUNDS):
        exposures = _exposures(crew, blocks, samples, plan, tomography)
        parts = [_strongest(crew, exposure, plan, tomography, refocused=turn > 0) for exposure in exposures]
        returns = _Returns(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        errors = None
        if returns and len(returns.values):
            steadiest = np.argsort(-stability(returns.values), kind="stable")
            returns, kz = _Returns(*(each[steadiest] for each in returns)), returns.kz.mean(axis=0)
            span_m = rayleigh_m(kz) / 4 if turn else tomography.interval_m / returns.normals[0, 2]
            errors = estimate_phases(returns.values, returns.kz, span_m)
        if returns is None or errors is None:
            note = "--calibrate found too few returns that agree in the first pulses, and changed nothing"
            return replace(plan, warnings=(*plan.warnings, note))

        used, rise_m = np.isfinite(errors.elevations_m), 0.0
        phases_deg, lever = phases_deg + np.degrees(errors.phases_rad), np.linalg.norm(kz)
        if turn == 0 and errors.is_anchored:
            anchor = "the smallest phase errors"
            phase_sigma_m = max(np.radians(phases_deg - given_deg).std(), _LEAST_PHASE_ERROR_RAD) / lever
        if turn > 0:
            lags_m = np.median(
                returns.delays_m[used] - returns.delays_m[used].mean(axis=1, keepdims=True), axis=0
            )
            by_delay_m = -carrier * (lags_m @ kz) / lever**2
            scatter_m = np.linalg.norm(lags_m + by_delay_m * kz / carrier) / np.sqrt(len(kz) - 2)
            if reflector_m:
                anchor, rise_m = "the reflector", _rise_to_m(np.array(reflector_m), returns, plan)
            elif max(scatter_m, _LEAST_DELAY_M) * carrier / lever < min(phase_sigma_m, rayleigh_m(kz) / 4):
                anchor, rise_m = "the smallest delays", by_delay_m
            levels_db = 20 * np.log10(np.abs(returns.values[used]) + 1e-30)
            gains_db = gains_db + np.median(levels_db - levels_db.mean(axis=1, keepdims=True), axis=0)
            # A delay that was taken out could no longer set the heights.
            if turn >= _ROUNDS - 2:
                delays_ns = delays_ns + 2e9 * (lags_m + rise_m * kz / carrier) / LIGHT_M_PER_S
        phases_deg = phases_deg - np.degrees(rise_m * kz)
        table = np.stack([gains_db, phases_deg, delays_ns], axis=1)
        tomography = replace(
            tomography,
            errors=tuple(
                Imbalance(
                    gain_db=round(g, 3), phase_deg=round((p + 180) % 360 - 180, 3), delay_ns=round(d, 5)
                )
                for g, p, d in (table - table[0]).tolist()
            ),
        )
    if anchor:
        note = f"calibrated {len(kz)} antennas on {used.sum()} returns, with heights set by {anchor}"
        return replace(plan, tomography=tomography, notes=(note, *plan.notes))
    note = "--calibrate put the median return on the image plane; give --reflector X Y Z to set the heights"
    return replace(plan, tomography=tomography, warnings=(*plan.warnings, note))


def _exposures(
    crew: Crew, blocks: Sequence[PulseBlock], samples: int, plan: Plan, tomography: Tomography
) -> Iterator[Exposure]:
    side_by_side, first = replace(plan.sweep, hop_deg=plan.sweep.aperture_deg), blocks[0].first_pulse
    sweeper = Sweeper(
        crew, side_by_side, np.ravel(plan.pairs).tolist(), samples, Counter(), Bookmark(0, first)
    )
    for block in (*blocks, None):
        for each in sweeper.push(corrected(block, plan, tomography)) if block else sweeper.finish():
            if each.aperture and each.number < CALIBRATION_APERTURES:
                yield expose_all(crew, each.aperture, each.coverage, plan)


def _strongest(
    crew: Crew, exposure: Exposure, plan: Plan, tomography: Tomography, *, refocused: bool
) -> _Returns:
    spots, _ = find_spots(crew, exposure, every_pixel=False)
    maxima = spots["kind"] == MAXIMUM
    spots = spots[stand_clear(spots, maxima, np.zeros_like(maxima), lobes_of(exposure))]
    spots = spots[np.argsort(-spots["power"], kind="stable")[: MOST_CELLS // CALIBRATION_APERTURES]]
    start(exposure, spots, np.ones(len(spots), np.bool_))
    refocuser = Refocuser(crew, exposure, replace(plan, detect="peaks"), tomography, singles_only=True)
    refocuser.refocus(spots, np.zeros(len(spots), FIT), _PASSES * refocused)
    points_m = positions_m(spots[spots["state"] == (FOCUSED if refocused else MOVING)])

    matched = match_points(crew, exposure.aperture, points_m).astype(complex)
    matched = matched.reshape(2, *np.shape(plan.pairs), len(points_m)).transpose(0, 3, 1, 2)
    values, slopes = matched[:, np.arange(len(points_m)), np.abs(matched[0]).sum(axis=2).argmax(axis=1)]
    # A delay shifts an antenna's envelope, which then still rises where the others' is level.
    delays_m = (slopes / (values + 1e-30)).real / (exposure.aperture.band_rad_per_m * SPREAD) ** 2
    each = np.ones((len(points_m), 1))
    return _Returns(values, delays_m, each * refocuser.kz, points_m, each * refocuser.normal)


def _rise_to_m(reflector_m: Floats, returns: _Returns, plan: Plan) -> float:
    """A phase error slides a return along the slant plane's normal, so the reflector is sought along that."""
    offsets_m = reflector_m - returns.points_m
    rises_m = np.vecdot(offsets_m, returns.normals)
    aside_m = np.linalg.norm(offsets_m - rises_m[:, None] * returns.normals, axis=1)
    levels = np.abs(returns.values).mean(axis=1) * (aside_m < _REFLECTOR_CELLS * max(plan.resolution_m))
    if not levels.any():
        x, y, z = reflector_m
        raise InputError(
            f"--reflector {x:g} {y:g} {z:g}: none of the first apertures' strongest returns is there; "
            "check the position, or start the stream where the reflector faces the radar"
        )
    return float(rises_m[levels > levels.max() / 2].mean())
