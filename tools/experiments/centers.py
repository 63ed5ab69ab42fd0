"""Scattering centers: the plate, the bound, resolution and alpha (Gerry et al., Figures 1 and 6 to 8)."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records
from onboard.compression.taper import even_offsets
from onboard.products.centers.alphas import chance_of_right_alpha, point_alpha_sigma
from onboard.products.centers.bound import cramer_rao, far_field_radar
from onboard.products.centers.model import ALPHA, DAMPING, FACING, LENGTH, PARAMETERS, X, Y, make_centers
from onboard.products.centers.naming import to_records
from onboard.products.centers.pulses import PulseScene
from onboard.products.centers.search import find_centers
from tools.bench.center_scenes import (
    PLATE,
    PLATE_RADAR,
    WIDE_RADAR,
    estimate,
    pair_up,
    pulses_of,
    random_centers,
    right_kinds,
    with_unit_energy,
)
from tools.cli.terminal import say
from tools.plots.centers import plot_centers
from tools.plots.centers_curves import plot_alpha_detection, plot_resolution, plot_spread

SPREAD_SNRS_DB = (0.0, 15.0, 30.0)
SPREAD_NAMES = ("down range (m)", "cross range (m)", "length (m)", "orientation (°)")
_SAMPLES_A_SIDE, _BANDWIDTH_HZ = 64, 500e6
_RADARS = {"X band, 10 GHz": (10e9, 2.8), "K band, 33 GHz": (33e9, 0.8484)}
"""The center frequency and the aperture in degrees."""
_CHI_SQUARED_95 = -2 * np.log(0.05)
_WIDE_CELL_M = 0.037


class Tally(NamedTuple):
    right_order: float
    """The share of the scenes."""
    right_kind: float
    """The share of the centers."""


def run(folder: Path) -> None:
    _plate(folder / "centers-plate.png")

    distances_m = np.geomspace(0.03, 0.6, 60)
    directions = {"along the aperture": 90.0, "at 45°": 45.0, "in range": 0.0}
    curves = {name: snr_to_resolve_db(distances_m, angle_deg) for name, angle_deg in directions.items()}
    plot_resolution(folder / "centers-resolution.png", distances_m, curves)
    for name, needed_db in curves.items():
        say(f"resolution {name} at -4 dB a sample: {np.interp(4, -needed_db, distances_m):.3f} m")

    snrs_db = np.linspace(-20, 30, 101)
    chances = [
        {name: alpha_chances(snrs_db, *radar, count) for name, radar in _RADARS.items()} for count in (5, 2)
    ]
    plot_alpha_detection(folder / "centers-alpha.png", snrs_db, *chances)

    spreads = np.array([edge_spread(snr_db, trials=200) for snr_db in SPREAD_SNRS_DB])
    bounds = np.array([edge_bound(snr_db) for snr_db in SPREAD_SNRS_DB])
    plot_spread(folder / "centers-spread.png", np.array(SPREAD_SNRS_DB), bounds, spreads, SPREAD_NAMES)
    for snr_db, ratios in zip(SPREAD_SNRS_DB, spreads / bounds, strict=True):
        say(f"error over bound at {snr_db:g} dB a sample (x, y, length, orientation): {ratios.round(2)}")

    for snr_db in (30, 40):
        tally = random_scenes(snr_db, scenes=50)
        say(f"ten centers at {snr_db} dB: order {tally.right_order:.0%}, kind {tally.right_kind:.1%} right")


def _plate(path: Path) -> None:
    scene = PulseScene(pulses_of(PLATE_RADAR, PLATE, 1e-3, np.random.default_rng(1)))
    fit = find_centers(scene)
    found = to_records(fit.centers, scene.view)
    plot_centers(path, scene, fit, found, "The plate at 30 dB a sample")
    own, _, apart_m = pair_up(found, PLATE)
    say(
        f"plate: {len(found)} centers within {1e3 * apart_m.max():.2f} mm, alphas {found['alpha'][own]}, "
        f"length {found['length_m'][own[0]]:.4f} m, residual {fit.residual_share():.3%}"
    )


def snr_to_resolve_db(distances_m: Floats, angle_deg: float) -> Floats:
    """The SNR a sample at which the 95% ellipses of two equal points, in phase, come apart."""
    (center_hz, aperture_deg), offsets = _RADARS["X band, 10 GHz"], even_offsets(_SAMPLES_A_SIDE)
    radar = far_field_radar(center_hz + _BANDWIDTH_HZ * offsets, aperture_deg * offsets)
    direction, needed = np.array([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))]), []
    for distance_m in distances_m:
        parameters = np.zeros((2, PARAMETERS))
        parameters[:, :2] = np.outer([-0.5, 0.5], distance_m * direction)
        pair = make_centers(parameters, np.exp(-1j * parameters[:, :3] @ radar.wave))
        pair["free"][:, [ALPHA, DAMPING]] = True
        covariance = cramer_rao(radar, pair, 1.0)[:, :2, :2]
        radii_m = np.sqrt(_CHI_SQUARED_95 / (np.linalg.inv(covariance) @ direction @ direction))
        needed.append((radii_m.sum() / distance_m) ** 2)
    # A pair counts as resolved only if all wider ones are.
    return np.asarray(10 * np.log10(np.maximum.accumulate(needed[::-1])[::-1]))


def alpha_chances(snrs_db: Floats, center_hz: float, aperture_deg: float, choices: int) -> Floats:
    """For SNRs a sample."""
    sigma = point_alpha_sigma(center_hz, _BANDWIDTH_HZ, aperture_deg, 20 * np.log10(_SAMPLES_A_SIDE))
    return np.array([chance_of_right_alpha(sigma / 10 ** (snr_db / 20), choices) for snr_db in snrs_db])


def plate_centers() -> Records:
    """Of `CENTER`, with their alphas unknown."""
    parameters = np.zeros((len(PLATE), PARAMETERS))
    parameters[:, [X, Y, ALPHA, LENGTH]] = [(each.x, each.y, each.alpha, each.length_m) for each in PLATE]
    centers = make_centers(parameters, np.exp(0.5j * np.pi * parameters[:, ALPHA]))
    centers["free"][:, ALPHA] = True
    return centers


def edge_bound(snr_db: float) -> Floats:
    """On the plate's edge, in the order of `SPREAD_NAMES`."""
    covariance = cramer_rao(far_field_radar(*PLATE_RADAR), plate_centers(), 10 ** (-snr_db / 10))
    return np.asarray(np.sqrt(covariance[0].diagonal()[[X, Y, LENGTH, FACING]]) * [1, 1, 1, 180 / np.pi])


def edge_spread(snr_db: float, trials: int) -> Floats:
    """The root-mean-square error of the whole search, which is given no hint. No trial is left out."""
    rng, edge, errors = np.random.default_rng(round(snr_db)), PLATE[0], []
    for _ in range(trials):
        found = estimate(pulses_of(PLATE_RADAR, PLATE, 10 ** (-snr_db / 10), rng))
        own = found[pair_up(found, PLATE[:1])[0][0]]
        errors.append([own[name] - getattr(edge, name) for name in ("x", "y", "length_m", "orientation_deg")])
    return np.asarray(np.sqrt(np.mean(np.square(errors, dtype=float), axis=0)))


def random_scenes(snr_db: float, scenes: int) -> Tally:
    """Of ten centers with 40% of bandwidth, each this far above the noise in its own matched filter."""
    rng, orders, kinds = np.random.default_rng(round(snr_db)), 0, 0
    for _ in range(scenes):
        drawn = random_centers(10, 1.3, _WIDE_CELL_M, float(np.ptp(WIDE_RADAR.azimuth_deg)), rng)
        centers = with_unit_energy(WIDE_RADAR, drawn)
        found = estimate(pulses_of(WIDE_RADAR, centers, WIDE_RADAR.samples / 10 ** (snr_db / 10), rng))
        orders, kinds = orders + (len(found) == 10), kinds + right_kinds(found, centers, _WIDE_CELL_M)
    return Tally(orders / scenes, kinds / (10 * scenes))
