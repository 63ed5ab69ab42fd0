"""Slow, obvious twins of the simulator's fast paths, and helpers to build scenarios."""

import numpy as np
from msgspec.structs import replace

from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from sim import Simulator, load_scenario
from sim.scenario import Scatterer


def quiet(*scatterers: Scatterer, radar=None, track=None, **changes):
    """`small` with no noise and only the given scatterers. `radar` and `track` hold changed keys."""
    small = load_scenario("small")
    if not hasattr(track, "pulses"):
        track = replace(small.track, **{"sweep_deg": 3} | (track or {}))
    radar = replace(small.radar, **{"noise_db": None} | (radar or {}))
    return replace(
        small, **{"radar": radar, "track": track, "fields": (), "scatterers": scatterers} | changes
    )


def flight(scenario, seed=None):
    return PulseBlock.join(list(Simulator(scenario, seed).blocks(4096)))


def error_db(actual, expected):
    return 10 * np.log10(np.sum(np.abs(actual - expected) ** 2) / np.sum(np.abs(expected) ** 2) + 1e-30)


def direct_sum(scenario, block):
    """[channel, pulse, sample]: the attributed model of odd bounces, term by term in float64."""
    frequency_hz = block.start_hz[..., None] + block.step_hz[..., None] * np.arange(scenario.radar.samples)
    azimuth_deg = np.degrees(np.arctan2(block.rx_m[0, :, 1], block.rx_m[0, :, 0]))
    total = np.zeros(block.signal.shape, complex)
    for one in scenario.scatterers:
        to_tx, to_rx = block.tx_m - one.position_m, block.rx_m - one.position_m
        tx_range, rx_range = (np.linalg.norm(path, axis=2, keepdims=True) for path in (to_tx, to_rx))
        look = (to_tx / tx_range + to_rx / rx_range) / 2
        facing = np.radians(one.facing_deg)
        axis = np.array(one.axis or (-np.sin(facing), np.cos(facing), 0))
        depth_m = one.length_m * (look @ axis / np.linalg.norm(axis))[..., None]
        off_deg = np.abs((azimuth_deg - one.facing_deg + 180) % 360 - 180)
        fade = np.cos(np.pi / 2 * np.clip((off_deg - one.persistence_deg / 2) / 10, 0, 1)) ** 2
        range_m = (tx_range + rx_range) / 2 - block.reference_m[..., None]
        total += (
            10 ** (one.rcs_db / 20)
            * np.exp(1j * np.radians(one.phase_deg))
            * fade[:, None]
            * (1j * frequency_hz / scenario.radar.center_hz) ** one.exponent
            * np.sinc(2 * frequency_hz * depth_m / LIGHT_M_PER_S)
            * np.exp(-4j * np.pi * frequency_hz * range_m / LIGHT_M_PER_S)
        )
    return total


def visible_by_rays(points_m, mesh, radar_m, clearance_m):
    """[point]: solve for where each ray to the radar meets each triangle's plane."""
    seen = []
    for point in points_m:
        ray = np.broadcast_to((radar_m - point) / np.linalg.norm(radar_m - point), mesh[:, 0].shape)
        system = np.stack([mesh[:, 1] - mesh[:, 0], mesh[:, 2] - mesh[:, 0], -ray], axis=2)
        u, v, distance_m = np.linalg.solve(system, (point - mesh[:, 0])[..., None])[..., 0].T
        seen.append(not np.any((u >= 0) & (v >= 0) & (u + v <= 1) & (distance_m > clearance_m)))
    return np.array(seen)
