"""Trihedrals: compact returns that persist across a quadrant, each look by its likeliest path."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.products.buildings.features import Features
from onboard.products.buildings.walls import Walls, hypotheses, slab_shifts_m

_QUADRANT_DEG = 36.0
"""From a corner's facing. Subapertures further out hold a wall's flash."""
_CENTRAL_DEG, _CENTRAL_DB = 16.0, 10.0
"""Some look this near its facing must be this nearly its strongest. The ends of joints are dark there."""
_LEAST_LOOKS = 3
_FAINTEST_DB, _MOST_EVIDENCE, _LEAST_EVIDENCE = 6.0, 8.0, 15.0
"""A look's evidence is its SNR over the first, at most the second, less misfit. Corners need the third."""
_NEAREST_M = 1.2
"""Corners that face the same way lie at least this far apart. Nearer ones are echoes from inside a slab."""
_MOST_PEAKS, _SPAN_DB = 400, 25.0
"""Of one floor and quadrant. Further below its strongest lie the errors of the kernels."""
_IN_LINE_M = 0.3
"""A known face of a wall may lie a little ahead of a corner, or a wall's thickness behind it."""
_HEIGHT_SLACK_M = 0.3


class Model(NamedTuple):
    walls: Walls
    heading_deg: float
    floors_m: Floats
    slack_m: float
    """How far from its prediction a strong look may lie, as a standard deviation."""


class Corner(NamedTuple):
    position_m: Floats
    """[3]"""
    quadrant: int
    """It faces 45 degrees and so many right angles from the heading."""
    floor: int
    looks: Ints
    """Indices of features."""
    paths: Floats
    """[look, 5]; see `hypotheses`."""


def sigmas_m(features: Features, slack_m: float) -> Floats:
    """[feature, 3] along its axes."""
    noise_m = np.stack([features.points[f"sigma_{name}_m"] for name in ("range", "cross", "height")], axis=1)
    return np.asarray(np.hypot(noise_m, [slack_m, 1.5 * slack_m, _HEIGHT_SLACK_M + slack_m]))


def find_corners(features: Features, model: Model, *, simplest_path: bool = False) -> list[Corner]:
    corners = []
    for floor in range(len(model.floors_m)):
        paths, penalties = hypotheses(len(model.floors_m) - floor)
        ways = slice(1 if simplest_path else None)
        found = [
            each
            for quadrant in range(4)
            for each in _candidates(features, model, floor, quadrant, paths[ways], penalties[ways])
        ]
        firm = [corner for corner, is_firm in found if is_firm]
        corners += firm + [each for each, is_firm in found if not is_firm and _is_implied(each, firm, model)]
    return corners


def _candidates(
    features: Features, model: Model, floor: int, quadrant: int, paths: Floats, penalties: Floats
) -> Iterator[tuple[Corner, bool]]:
    """Each with whether its own looks are enough to believe it."""
    off_deg = np.abs(
        (features.points["azimuth_deg"] - model.heading_deg - 45 - 90 * quadrant + 180) % 360 - 180
    )
    snr_db = features.points["snr_db"]
    members = np.flatnonzero((features.floor == floor) & (off_deg < _QUADRANT_DEG))
    members = members[np.argsort(-snr_db[members])[:_MOST_PEAKS]]
    members = members[snr_db[members] > snr_db[members].max(initial=0) - _SPAN_DB]
    for position_m, own, chosen, evidence in _cluster(
        features.where(members), model, floor, paths, penalties
    ):
        looks = members[own]
        central_db = snr_db[looks][off_deg[looks] < _CENTRAL_DEG].max(initial=-np.inf)
        is_firm = len(looks) >= _LEAST_LOOKS and evidence > _LEAST_EVIDENCE
        yield (
            Corner(position_m, quadrant, floor, looks, paths[chosen]),
            is_firm and central_db > snr_db[looks].max() - _CENTRAL_DB,
        )


def _is_implied(corner: Corner, firm: Sequence[Corner], model: Model) -> bool:
    """Whether both of its walls are known from other corners, and it faces into the building."""
    turn = np.exp(-1j * np.radians(model.heading_deg + 90 * corner.quadrant))
    others = np.array([complex(*(each.position_m - corner.position_m)[:2]) * turn for each in firm])
    return all(
        (np.abs(ahead_m + _IN_LINE_M / 3) < _IN_LINE_M).any() and (ahead_m > _NEAREST_M).any()
        for ahead_m in (others.real, others.imag)
    )


def _cluster(
    features: Features, model: Model, floor: int, paths: Floats, penalties: Floats
) -> list[tuple[Floats, Ints, Ints, float]]:
    """Positions, with their peaks, each peak's path and their evidence. The best supported is taken first."""
    axes, weights = features.axes, 1 / sigmas_m(features, model.slack_m)
    shifts_m = np.tensordot(paths, slab_shifts_m(model.walls, model.heading_deg, axes[:, 0]), 1)
    sources_m = features.position_m - shifts_m  # [path, peak, 3]
    # A peak's height is rough, so each guess slides along its normal to the floor.
    rise_m = (sources_m[..., 2] - model.floors_m[floor]) / axes[:, 2, 2]
    guesses_m = sources_m - rise_m[..., None] * axes[:, 2]
    snr_db, subapertures = features.points["snr_db"], features.points["subaperture"]

    def support(position_m: Floats, near: Ints) -> tuple[float, Ints, Ints]:
        misses = np.einsum("pnk,nak->pna", sources_m[:, near] - position_m, axes[near]) * weights[near]
        costs = (misses**2).sum(axis=2) / 2 + penalties[:, None]
        # Echoes from inside a slab line up as well as the first does, so strength counts too.
        gains = np.maximum(
            np.minimum(snr_db[near] - _FAINTEST_DB, _MOST_EVIDENCE) + snr_db[near] / 20 - costs.min(axis=0), 0
        )
        order = np.argsort(-gains)[: np.count_nonzero(gains)]
        best = order[np.unique(subapertures[near][order], return_index=True)[1]]
        return float(gains[best].sum()), near[best], costs.argmin(axis=0)[best]

    candidates = []
    for peak in range(len(snr_db)):
        near = np.flatnonzero(np.linalg.norm(guesses_m[0] - guesses_m[0, peak], axis=1) < _NEAREST_M)
        if len(set(subapertures[near])) > 1:
            _, looks, chosen = max(
                (support(at_m, near) for at_m in guesses_m[:, peak]), key=lambda each: each[0]
            )
            if len(looks):
                position_m = np.average(guesses_m[chosen, looks], axis=0, weights=weights[looks, 0] ** 2)
                candidates.append((*support(position_m, near), position_m))

    found: list[tuple[Floats, Ints, Ints, float]] = []
    for evidence, looks, chosen, position_m in sorted(candidates, key=lambda each: -each[0]):
        is_new = all(np.linalg.norm(position_m - at_m) > _NEAREST_M for at_m, *_ in found)
        if len(looks) > 1 and evidence > _LEAST_EVIDENCE / 2 and is_new:
            found.append((position_m, looks, chosen, evidence))
    return found
