"""The scattering matrix of a point, and its Pauli angles (Moses and Potter, section 4.2)."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Complexes, Floats, Records, Samples
from onboard.points import point_dtype
from onboard.pulses import Polarization


def pauli_angles_deg(hh: Complexes, hv: Complexes, vv: Complexes) -> tuple[Floats, Floats]:
    """Alpha, from 0 for an odd bounce to 90 for an even one, and the roll of the dihedral, within 45."""
    odd, even, rolled = hh + vv, hh - vv, 2 * hv
    alpha = np.arctan2(np.hypot(abs(even), abs(rolled)), abs(odd))
    # A dihedral rolled by theta has even = cos(2 theta) and rolled = sin(2 theta), times one phase.
    theta = np.arctan2(2 * (rolled * even.conj()).real, abs(even) ** 2 - abs(rolled) ** 2) / 4
    return np.degrees(alpha), np.degrees(theta)


def with_polarimetry(points: Records, amplitudes: Samples, names: Sequence[Polarization | None]) -> Records:
    """Add the columns for `amplitudes` [point, polarization]. What was not measured is NaN."""
    extended = np.zeros(len(points), point_dtype(polarimetric=True))
    extended[list(points.dtype.names or ())] = points
    matrix = {name: np.full(len(points), complex(np.nan, np.nan)) for name in ("HH", "HV", "VH", "VV")}
    matrix |= {name: amplitudes[:, n].astype(complex) for n, name in enumerate(names) if name}
    for name, values in matrix.items():
        extended[f"s_{name.lower()}_re"], extended[f"s_{name.lower()}_im"] = values.real, values.imag
    crossed = [matrix[name] for name in ("HV", "VH") if name in names] or [matrix["HV"]]
    angles_deg = pauli_angles_deg(matrix["HH"], np.mean(crossed, axis=0), matrix["VV"])
    extended["pol_alpha_deg"], extended["pol_theta_deg"] = angles_deg
    return extended
