"""One subaperture: its pulses' profiles, geometry and weights, in the form that the kernels take."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Samples
from onboard.imaging.taper import taper
from onboard.kernels.quad import LANES
from onboard.screening import BAND, CARRIER, RX, TX

NODE_SPREADS = 1.5
"""Three nodes stand for the track: at the weights' centroid, and this many standard deviations either side.

They are the Gauss points of the taper. `xi` is the look angle on the scale that puts them at -1, 0 and 1.
"""
XI_SPREAD = 1 / NODE_SPREADS

_GAP_SPACINGS = 1.75
_EDGE_SPACINGS = 1.25


class Aperture(NamedTuple):
    """Pulses are padded to whole quads. One that is missing has weight 0 and a neighbor's geometry."""

    profiles: Samples
    """[channel, row, bin]; see `profiles`."""
    rows: Ints
    """[pulse]"""
    geometry: Floats
    """[channel, row, pulse]; see `screening`."""
    weight: Floats
    """[channel, pulse], summing to 1, so that a point images with its own amplitude."""
    xi: Floats
    """[channel, pulse]"""
    nodes: Floats
    """[channel, 3, 6] transmit and receive positions at xi = -1, 0 and 1, from a smooth fit."""
    carrier_rad_per_m: float
    band_rad_per_m: float
    pulse_spacing_xi: float
    monostatic: bool


class Coverage(NamedTuple):
    """How much of the taper the worst channel fills."""

    share: float
    gap_steps: float
    """The taper's height, summed over the gaps. Their far sidelobes are this over (pi cells)."""

    @property
    def has_gap(self) -> bool:
        return self.gap_steps > 0


def weigh_pulses(offset: Floats, valid: Bools) -> tuple[Floats, Coverage, float]:
    """Weights [channel, pulse] for look angles `offset`, given from -1/2 to 1/2 of the aperture.

    A pulse counts for the angle that it spans, so an uneven pulse rate raises no sidelobes.
    Also returns the coverage, and the typical spacing of the sparsest channel.
    """
    weight = np.zeros(offset.shape)
    share, gap_steps, widest_spacing = 1.0, 0.0, 0.0
    for channel, (offsets, usable) in enumerate(zip(offset, valid & (np.abs(offset) <= 0.5), strict=True)):
        if channel and np.array_equal(offsets, offset[0]) and np.array_equal(valid[channel], valid[0]):
            weight[channel] = weight[0]
            continue
        pulses = np.flatnonzero(usable)
        if len(pulses) < LANES:
            return weight, Coverage(0.0, 1.0), 0.0
        pulses = pulses[np.argsort(offsets[pulses], kind="stable")]
        edges = np.concatenate([[-0.5], offsets[pulses], [0.5]])
        steps = edges[1:] - edges[:-1]
        spacing = float(np.partition(steps, len(steps) // 2)[len(steps) // 2])
        gaps = steps > _GAP_SPACINGS * spacing
        gaps[0], gaps[-1] = steps[0] > _EDGE_SPACINGS * steps[1], steps[-1] > _EDGE_SPACINGS * steps[-2]
        steps[gaps] = spacing
        steps[0], steps[-1] = steps[1], steps[-2]
        weights = taper(edges[1:-1]) * (steps[1:] + steps[:-1]) / 2
        weight[channel, pulses] = weights / (weights.sum() or 1.0)
        widest_spacing = max(widest_spacing, spacing)
        if gaps.any():
            share = min(share, float(weights.sum()))
            gap_steps = max(gap_steps, float(taper((edges[1:] + edges[:-1])[gaps] / 2).sum()))
    return weight, Coverage(share, gap_steps), widest_spacing


def build_aperture(
    profiles: Samples, rows: Ints, geometry: Floats, offset: Floats, weight: Floats, spacing: float
) -> Aperture:
    """Arguments are as in `Aperture` and `weigh_pulses`, before padding."""
    pulses = len(rows)
    centroid = weight[0] @ offset[0]
    xi_per_offset = 1 / (NODE_SPREADS * np.sqrt(weight[0] @ (offset[0] - centroid) ** 2))

    padded = -(-pulses // LANES) * LANES
    table = np.empty((*geometry.shape[:2], padded))
    weights, xi = np.zeros((2, len(weight), padded))
    table[..., :pulses], weights[:, :pulses] = geometry, weight
    used = weights > 0
    xi[used] = (offset[used[:, :pulses]] - centroid) * xi_per_offset
    for channel, unused in enumerate(~used):
        table[channel][:, unused] = table[channel, :, weights[channel].argmax(), None]

    middle = table[0, :, weights[0].argmax()]
    return Aperture(
        profiles=profiles,
        rows=np.concatenate([rows, rows[: padded - pulses]]),
        geometry=table,
        weight=weights,
        xi=xi,
        nodes=_fit_nodes(table[:, :6], xi, weights),
        carrier_rad_per_m=float(middle[CARRIER]),
        band_rad_per_m=float(middle[BAND]),
        pulse_spacing_xi=float(spacing * xi_per_offset),
        monostatic=np.array_equal(table[:, TX], table[:, RX]),
    )


_NODE_POWERS = np.vander([-1.0, 0.0, 1.0], 4, increasing=True)


def _fit_nodes(positions: Floats, xi: Floats, weight: Floats) -> Floats:
    """A cubic through `positions` [channel, 6, pulse] bridges gaps and averages out the track's jitter."""
    squared = xi * xi
    powers = np.stack([np.ones_like(xi), xi, squared, squared * xi], axis=1)
    weighted = powers * weight[:, None]
    normal = weighted @ powers.mT + 1e-15 * np.eye(4)
    return np.asarray(_NODE_POWERS @ np.linalg.solve(normal, weighted @ positions.mT))
