"""The fast-sup-GLRT, and its thresholds for the actual baselines, search and number of looks.

At fixed elevations each statistic has a beta law. The search multiplies its tail by a factor that has the
form of Rice's formula, with one constant. A seeded Monte Carlo run of the search itself gives that constant,
so a few thousand trials serve any false-alarm rate.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from onboard.arrays import Floats, Ints
from onboard.height.tomography.baselines import distinct_baselines, steering
from onboard.height.tomography.grid import Grid, make_grid, to_planes
from onboard.height.tomography.search import JOINT, REFINED, SINGLES_ONLY, Trial, can_use_capon, search
from onboard.height.tomography.spectra import Looks, Workspace, make_looks, make_workspace
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.thread_pool import ThreadPool

SINGLE, PAIR, SECOND, CAPON_SECOND = range(4)
"""The tests: one scatterer or two against none, and two against one, by the method's pair and by Capon's."""

LEAST_SEPARATION = 1 / 3
"""In resolutions: the paper's rule for doubles that only least squares finds."""
_OWN_SHARE = 0.8
"""Of the false alarms, for a cell's own look. Those of pooled looks come in patches, and so get fewer."""
_TRIALS_ALONE, _TRIALS = 12_000, 2_000
_TAIL_TRIALS = 120
_LOOK_POOL = 4096
_SINGLE_SNR = 10.0
"""In each image, for the scatterer beside which the second test is tried."""
_LOG_RATIOS = np.geomspace(1e-5, 25, 1500)


@inlined
def statistics(trial: Trial) -> tuple[float, float, float, float]:
    """For each test, the power that is left without the scatterers in question over that left with them."""
    return (
        trial.total / trial.single_residual,
        trial.total / trial.pair_residual,
        trial.single_residual / trial.pair_residual,
        trial.single_residual / trial.capon_residual,
    )


@inlined
def decide(trial: Trial, thresholds: Floats, method: int, resolution_m: float) -> int:
    """The number of scatterers, for `thresholds` [test]."""
    ratios = statistics(trial)
    if not (ratios[SINGLE] > thresholds[SINGLE] or ratios[PAIR] > thresholds[PAIR]):
        return 0
    is_close = abs(trial.pair_m[0] - trial.pair_m[1]) < LEAST_SEPARATION * resolution_m
    is_doubtful = method == REFINED and is_close and not ratios[CAPON_SECOND] > thresholds[CAPON_SECOND]
    return 2 if ratios[SECOND] > thresholds[SECOND] and not is_doubtful else 1


def glrt_thresholds(grid: Grid, method: int, worth: Floats, false_alarm: float) -> Floats:
    """[looks, test], for looks that are `worth` [looks] independent ones, from 0 looks on.

    A test that these baselines cannot make has an infinite threshold.
    """
    most_looks = len(worth) - 1
    images, span_m = len(grid.kz), (float(grid.elevations_m[0]), float(grid.elevations_m[-1]))
    probes, constants = _rice_constants(tuple(grid.kz.tolist()), span_m, method, most_looks)
    thresholds = np.full((most_looks + 1, 4), np.inf)
    for looks in range(1, most_looks + 1):
        own = [np.interp(np.log(looks), np.log(probes), column) for column in constants.T]
        rate = false_alarm
        if method == JOINT and most_looks > 1:
            rate *= _OWN_SHARE if looks == 1 else 1 - _OWN_SHARE
        has_pairs = distinct_baselines(grid.kz) > 2 and (images - 2) * worth[looks] > 1
        rates = {SINGLE: rate}
        if has_pairs:
            rates = {SINGLE: rate / 2, PAIR: rate / 2} if method == JOINT else {PAIR: rate}
            rates |= {SECOND: rate, CAPON_SECOND: rate}
        for test, wanted in rates.items():
            tail, hazard, searches = _law(test, images, worth[looks], _LOG_RATIOS)
            chance = np.minimum.accumulate(tail * (1 + own[test] * hazard) ** searches)
            rarity = -np.log(np.maximum(chance, 1e-300))
            thresholds[looks, test] = np.exp(np.interp(-np.log(wanted), rarity, _LOG_RATIOS, right=np.inf))
    return thresholds


def _law(test: int, images: int, looks: float, log_ratio: Floats) -> tuple[Floats, Floats, int]:
    """A statistic's tail at fixed elevations, how steeply it falls, and the elevations that are sought."""
    searches = 2 if test == PAIR else 1
    taken = searches * looks
    left = (images - searches) * looks if test in (SINGLE, PAIR) else (images - 2) * looks - 0.5
    tail = np.maximum(special.betainc(left, taken, np.exp(-log_ratio)), 1e-300)
    log_density = (taken - 0.5) * np.log(-np.expm1(-log_ratio)) - (left - 0.5) * log_ratio
    return tail, np.exp(log_density - special.betaln(left, taken)) / tail / np.sqrt(taken + left), searches


@lru_cache(maxsize=16)
def _rice_constants(
    kz: tuple[float, ...], span_m: tuple[float, float], method: int, most_looks: int
) -> tuple[Ints, Floats]:
    """Numbers of looks [probe], and the constants [probe, test] there."""
    grid, images = make_grid(np.array(kz), span_m), len(kz)
    counts = {1, 2, 4, 5, 12, 30, most_looks} | (set() if method == JOINT else {images - 1, images})
    probes = sorted(count for count in counts if count <= most_looks)

    has_pairs = distinct_baselines(grid.kz) > 2

    def probe(_: ThreadPool, looks: int) -> Floats:
        ratios, constants = _simulate(grid, method if has_pairs else SINGLES_ONLY, looks), np.zeros(4)
        for test in range(4) if has_pairs else [SINGLE]:
            if test != CAPON_SECOND or can_use_capon(images, looks):
                level = np.log(np.sort(ratios[:, test])[-_TAIL_TRIALS:][:1].clip(1 + 1e-9))
                tail, hazard, searches = _law(test, images, looks, level)
                excess = (_TAIL_TRIALS / len(ratios) / tail[0]) ** (1 / searches) - 1
                constants[test] = max(excess, 0) / max(hazard[0], 1e-9)
        return constants

    return np.array(probes), np.array(ThreadPool().map(probe, probes))


def _simulate(grid: Grid, method: int, looks: int) -> Floats:
    """Statistics [trial, test]: on noise for the first two, and on one scatterer for the others."""
    random, images = np.random.default_rng(looks), len(grid.kz)
    trials = _TRIALS_ALONE if looks == 1 else _TRIALS
    ratios, work = np.empty((2, trials, 4)), make_workspace(grid, looks)
    # Trials draw their looks from pools, which saves most of the random numbers and beams.
    size = min(_LOOK_POOL, 200 * looks)
    for batch in np.array_split(np.arange(trials), max(trials * looks // size // (1 + looks // 8), 16)):
        noise = random.standard_normal((size, 2 * images)).view(complex) / np.sqrt(2)
        echo = steering(grid.kz, np.asarray(random.uniform(*grid.elevations_m[[0, -1]])))
        members = random.permuted(
            np.tile(np.arange(size), (1 + len(batch) * looks // (size - looks), 1)), axis=1
        )
        members = members[:, : size // looks * looks].reshape(-1, looks)[: len(batch)].copy()
        for out, vectors in zip(ratios, (noise, noise + np.sqrt(_SINGLE_SNR * images) * echo), strict=True):
            _try_all(make_looks(to_planes(vectors), grid), members, grid, method, work, out[batch[0] :])
    return np.concatenate([ratios[0, :, :SECOND], ratios[1, :, SECOND:]], axis=1)


@lean_kernel
def _try_all(looks: Looks, members: Ints, grid: Grid, method: int, work: Workspace, ratios: Floats) -> None:
    for trial in range(len(members)):
        for test, ratio in enumerate(statistics(search(looks, members[trial], grid, method, work))):
            ratios[trial, test] = ratio
