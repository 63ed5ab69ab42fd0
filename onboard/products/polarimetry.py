"""The scattering matrix of a point, and its Pauli angles (Moses and Potter, section 4.2)."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Complexes, Floats, Records, Samples
from onboard.model.points import point_dtype
from onboard.model.pulses import Polarization


def pauli_angles_deg(hh: Complexes, hv: Complexes, vv: Complexes) -> tuple[Floats, Floats]:
    """Alpha, from 0 for an odd bounce to 90 for an even one, and the roll of the dihedral, within 45."""
    odd, even, rolled = hh + vv, hh - vv, 2 * hv
    alpha = np.arctan2(np.hypot(abs(even), abs(rolled)), abs(odd))
    # A dihedral rolled by theta has even = cos(2 theta) and rolled = sin(2 theta), times one phase.
    theta = np.arctan2(2 * (rolled * even.conj()).real, abs(even) ** 2 - abs(rolled) ** 2) / 4
    return np.degrees(alpha), np.degrees(theta)


def polarimetric_columns(amplitudes: Samples, names: Sequence[Polarization | None]) -> dict[str, Floats]:
    """For `amplitudes` [point, polarization]. What was not measured is NaN."""
    matrix = {name: np.full(len(amplitudes), complex(np.nan, np.nan)) for name in ("HH", "HV", "VH", "VV")}
    matrix |= {name: amplitudes[:, n].astype(complex) for n, name in enumerate(names) if name}
    crossed = [matrix[name] for name in ("HV", "VH") if name in names]
    hv = np.mean(crossed, axis=0) if crossed else np.zeros(len(amplitudes), complex)
    alpha_deg, theta_deg = pauli_angles_deg(matrix["HH"], hv, matrix["VV"])
    columns = {"pol_alpha_deg": alpha_deg, "pol_theta_deg": theta_deg if crossed else theta_deg * np.nan}
    for name, values in matrix.items():
        columns |= {f"s_{name.lower()}_re": values.real, f"s_{name.lower()}_im": values.imag}
    return columns


def polarimetric_notes(names: Sequence[Polarization | None]) -> tuple[str, ...]:
    """What several polarizations, short of the full set, cannot give."""
    given = " and ".join(name or "an unnamed polarization" for name in names)
    if len(names) > 1 and not {"HH", "VV"} <= set(names):
        return (f"{given} give their part of the scattering matrix; alpha and theta need both HH and VV",)
    if len(names) > 1 and not {"HV", "VH"} & set(names):
        return (f"{given} give alpha, too low for a rolled dihedral, and no theta; both need HV or VH",)
    return ()


def with_polarimetry(points: Records, amplitudes: Samples, names: Sequence[Polarization | None]) -> Records:
    extended = np.zeros(len(points), point_dtype(polarimetric=True))
    extended[list(points.dtype.names or ())] = points
    for name, values in polarimetric_columns(amplitudes, names).items():
        extended[name] = values
    return extended
