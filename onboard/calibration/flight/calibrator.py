"""A flight's calibration, from coarse to fine.

The channels' images are aligned, and the clock and the delay are sought by sharpness. Then, in rounds, the
looks are formed with the corrections so far, and their sightings are matched and adjusted. The result is
judged last.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from onboard.arrays import Floats, Ints
from onboard.calibration.flight.adjustment import Bundle, Prior
from onboard.calibration.flight.corrections import (
    CLOCK,
    DELAY,
    GAIN,
    LAG,
    MOUNT,
    PHASE,
    Corrections,
    Platform,
)
from onboard.calibration.flight.drift import Accuracy, Drift
from onboard.calibration.flight.findings import Findings, Reflectors, uncertainty_of
from onboard.calibration.flight.focusing import MOST_CLOCK_S, MOST_DELAY_CELLS, Patches
from onboard.calibration.flight.judging import cross_checked, misses_before_m, misses_unfitted_m, pruned
from onboard.calibration.flight.looks import Imager, Run
from onboard.calibration.flight.matching import chained, located, merged, risen
from onboard.calibration.flight.observations import Observations
from onboard.calibration.flight.reflectors import NOT_FOUND, Survey, anchored
from onboard.geometry.collection import Prefix
from onboard.geometry.reference import LEVEL, ReferenceSurface
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Schedule
from onboard.model.pulses import PulseBlock, PulseSource
from onboard.model.settings import Settings
from onboard.scheduling.defaults import tiled_schedule

_OVERLAP = 2
"""Hops to an aperture. The taper leaves such looks' noise nearly independent."""
_MOST_FOCUSINGS = 3
"""Sharper looks offer better spots to focus on."""
_FEW_SIGHTINGS = 1000
"""With fewer the adjustment may fail, so the clock is first sought finely by sharpness."""
_POOR_FIT = 2.5
"""In standard deviations. Sightings that miss by more are not of points, so sharpness judges better."""
_MOST_ROUNDS = 4
_SETTLED_RAD = 0.15
"""If a round changes the looks' quadratic phase by less, forming them again would show nothing new."""
_UNSETTLED_RAD = np.pi
"""If the last round changes it by more, the fit follows something that moves, such as a shore's speckle."""
_KNOT_SPANS = 0.7
"""Of the usual span of a sighting's nodes, about one hop. Faster errors would not move its Doppler."""
_MOST_KNOTS = 400
"""The normal equations then take 46 MB. A longer flight has its knots farther apart."""
_MOUNT_RAD = np.radians(1.0)
"""Set with a spirit level, by hand."""
_RECEIVER_SIGMAS = {GAIN: 10.0, PHASE: 10.0}
"""In dB and radians: anything."""
_MARGIN_CELLS, _STRAY_SHARE = 16, 0.002
_SHARPNESS_KEPT = 0.95
"""The same returns give this much more or less as they move over the tiles' edges."""


class Progress:
    """Hears of each step as it starts. This one shows nothing."""

    def step(self, label: str) -> None:
        """One that works on what the last run found."""

    def run(self, blocks: Iterable[PulseBlock], label: str) -> Iterable[PulseBlock]:
        """Passes on the blocks of one run over the flight."""
        return blocks


class _Fit(NamedTuple):
    bundle: Bundle
    paired: Ints
    """[reflector] its tie, or NOT_FOUND."""


def calibrate_flight(
    source: PulseSource,
    platform: Platform,
    survey: Survey,
    accuracy: Accuracy,
    settings: Settings | None = None,
    reference: ReferenceSurface = LEVEL,
    progress: Progress | None = None,
) -> Findings:
    """`platform` describes the pulses of `source`. Of `settings`, aperture, site and heights apply."""
    collection, progress = source.collection, progress or Progress()
    schedule = _schedule(source, settings or Settings())
    imager = Imager(
        pool=ThreadPool(),
        platform=platform,
        schedule=schedule,
        samples=collection.samples,
        reference=reference,
    )

    def run_with(corrections: Corrections, label: str) -> Run:
        blocks = progress.run(source.blocks(collection.bulk_pulses), label)
        return imager.run(blocks, corrections, survey.positions_m)

    run = first = run_with(Corrections.none(len(collection.channels), platform.duration_s, np.inf), "imaging")
    progress.step("seeking the clock and the delay by sharpness")
    coarse, patches = Patches(imager, source, run, fine=False).focused(), None
    coarse.receivers[LAG] = run.coarse_delays_m
    if coarse.values.any():
        run = run_with(coarse, "imaging with the coarse values")
    for _ in range(_MOST_FOCUSINGS * (len(run.sightings) < _FEW_SIGHTINGS)):
        progress.step("seeking the clock finely")
        patches = Patches(imager, source, run, fine=True)
        if np.array_equal((coarse := patches.focused()).values, run.formed_with.values):
            break
        run = run_with(coarse, "imaging with the finer clock")
    unadjusted = Findings(
        corrections=coarse, sharpness=(first.sharpness, run.sharpness), reflectors=_none_found(survey)
    )

    imager = _narrowed(imager, run)
    coarse, fit = coarse.with_knots(platform.duration_s, _knot_s(run, platform)), None
    run = run._replace(formed_with=coarse)
    for number in range(1, _MOST_ROUNDS + 1):
        if fit:
            run = run_with(fit.bundle.corrections, "imaging with the adjusted values")
        progress.step(f"adjusting {len(run.sightings):,} sightings, round {number} of at most {_MOST_ROUNDS}")
        if (fit := _fitted(imager, run, fit, survey, accuracy)) is None:
            return unadjusted
        is_as_sharp = run.sharpness > _SHARPNESS_KEPT * unadjusted.sharpness[1]
        if not is_as_sharp or (number > 1 and _refocusing_rad(fit.bundle) < _SETTLED_RAD):
            break
    assert fit
    progress.step("judging the result")
    findings, gains = _judged(fit, survey, coarse, unadjusted)
    if patches and findings.check and findings.check.after > _POOR_FIT:
        gains &= patches.sharpness(findings.corrections).sum() > patches.sharpness(coarse).sum()
    elif is_as_sharp and _refocusing_rad(fit.bundle) > _UNSETTLED_RAD:
        return replace(findings, corrections=coarse, is_settled=False)
    if not (gains and is_as_sharp):
        return replace(findings, corrections=coarse)
    return replace(findings, is_adjusted=True, sharpness=(first.sharpness, run.sharpness))


def _schedule(source: PulseSource, settings: Settings) -> Schedule:
    collection = source.collection
    prefix = Prefix(collection, (0,))
    for block in source.blocks():
        prefix.add(block)
        if prefix.complete:
            break
    schedule = tiled_schedule(prefix, settings, collection.beam_deg)
    return msgspec.structs.replace(schedule, hop_deg=schedule.aperture_deg / _OVERLAP)


def _narrowed(imager: Imager, run: Run) -> Imager:
    """To the ground on which anything was sighted, with a margin for what the corrections will move."""
    if imager.schedule.site_m or not len(run.sightings):
        return imager
    places_m, margin_m = run.sightings["plane_m"][:, :2], _MARGIN_CELLS * imager.cell_m
    site_m = np.quantile(places_m, [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0).T + np.array(
        [-margin_m, margin_m]
    )
    return replace(
        imager, schedule=msgspec.structs.replace(imager.schedule, site_m=tuple(site_m.ravel().tolist()))
    )


def _knot_s(run: Run, platform: Platform) -> float:
    span_s = float(np.median(np.ptp(run.sightings["time_s"], axis=1))) if len(run.sightings) else 1.0
    return max(_KNOT_SPANS * span_s, platform.duration_s / _MOST_KNOTS)


def _prior_sigmas(imager: Imager) -> Floats:
    platform = imager.platform
    sigmas = Corrections.none(len(platform.references), 0.0, 1.0)
    sigmas.values[CLOCK], sigmas.values[DELAY] = MOST_CLOCK_S / 2, MOST_DELAY_CELLS / 2 * imager.cell_m
    sigmas.values[MOUNT] = _MOUNT_RAD * platform.arms_m.any()
    for quantity, sigma in (_RECEIVER_SIGMAS | {LAG: sigmas.values[DELAY]}).items():
        sigmas.receivers[quantity, platform.compared] = sigma
    return sigmas.values[: sigmas.first_knot]


def _fitted(imager: Imager, run: Run, last: _Fit | None, survey: Survey, accuracy: Accuracy) -> _Fit | None:
    if not len(run.sightings):
        return None
    observations = Observations.of(run.sightings, imager.platform, run.formed_with, imager.carrier_rad_per_m)
    if not len(observations):
        return None
    points_m, corrections = located(observations, run.formed_with, level=last is None)
    prior = Prior(_prior_sigmas(imager), last.bundle.prior.drift if last else Drift.assumed(accuracy))
    if (bundle := chained(observations, points_m, corrections, prior, imager.cell_m)) is None:
        return None
    if last is None:
        bundle = bundle.adjusted(accuracy)
        bundle = risen(bundle, _slack_m(bundle, imager.cell_m))
        bundle = merged(bundle, _slack_m(bundle, imager.cell_m)).adjusted()
    bundle = merged(bundle, imager.cell_m / 4).adjusted(accuracy)
    bundle, paired = anchored(bundle, survey, accuracy.position_m)
    return _Fit(bundle.adjusted() if (paired != NOT_FOUND).any() else bundle, paired)


def _slack_m(bundle: Bundle, cell_m: float) -> float:
    """How far apart two passes may put one scatterer, while each has been adjusted by itself."""
    drift, range_m = bundle.prior.drift, float(np.median(bundle.observations.ranges_m))
    return float(np.clip(drift.position_m + drift.attitude_rad * range_m, cell_m, 2 * cell_m))


def _refocusing_rad(bundle: Bundle) -> float:
    """The quadratic phase at a look's outer nodes that the corrections have added since it was formed."""
    observations = bundle.observations
    time_s, platform = observations.sightings["time_s"], observations.platform
    old_m, new_m = (
        each.poses(platform, time_s.ravel()).position_m.reshape(*time_s.shape, 3)
        for each in (observations.formed_with, bundle.corrections)
    )
    before, after = (time_s[:, 1] - time_s[:, 0])[:, None], (time_s[:, 2] - time_s[:, 1])[:, None]
    early_m, middle_m, late_m = (new_m - old_m).swapaxes(0, 1)
    bend_m = (early_m * after + late_m * before) / (before + after + 1e-30) - middle_m
    return float(observations.carrier_rad_per_m * np.quantile(np.linalg.norm(bend_m, axis=1), 0.9))


def _none_found(survey: Survey) -> Reflectors:
    count = len(survey.positions_m)
    before_m, after_m, unfitted_m = np.full((3, count, 3), np.nan)
    return Reflectors(np.zeros(count, np.bool_), before_m, after_m, unfitted_m, np.full(count, np.inf))


def _judged(fit: _Fit, survey: Survey, coarse: Corrections, unadjusted: Findings) -> tuple[Findings, bool]:
    """With the adjustment's corrections, and whether they gain over the coarse ones."""
    spread, is_facet = fit.bundle.spread(), fit.bundle.ties.is_facet
    bundle, reflectors, is_off = pruned(fit.bundle, spread), _none_found(survey), False
    check = cross_checked(bundle, coarse)
    reflectors.is_found[:] = is_found = fit.paired != NOT_FOUND
    for n, reflector_m in enumerate(survey.positions_m):
        apart_m = np.linalg.norm(bundle.ties.values[~is_facet] - reflector_m, axis=1)
        reflectors.nearest_m[n] = apart_m.min(initial=np.inf)
    if len(ties := fit.paired[is_found]):
        reflectors.before_m[is_found], is_off = misses_before_m(bundle, ties, coarse)
        reflectors.after_m[is_found] = bundle.ties.values[ties] - survey.positions_m[is_found]
        reflectors.unfitted_m[is_found] = misses_unfitted_m(fit.bundle, ties, spread)
    findings = replace(
        unadjusted,
        corrections=bundle.corrections,
        reflectors=reflectors,
        scatterers=int(np.count_nonzero(~is_facet)),
        facets=int(np.count_nonzero(is_facet)),
        sightings=len(bundle.observations),
        check=check,
        uncertainty=uncertainty_of(fit.bundle, spread),
    )
    return findings, check.gains or (is_off and not check.loses)
