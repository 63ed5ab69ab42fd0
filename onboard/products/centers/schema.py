"""The one schema of scattering centers, for the wire, the viewer and the CSV."""

import numpy as np

KINDS = (
    "ambiguous",
    "trihedral",
    "dihedral",
    "cylinder",
    "sphere",
    "edge_broadside",
    "corner_diffraction",
    "double_corner_diffraction",
    "top_hat",
    "edge_diffraction",
)
"""What `kind` counts through. A center is ambiguous when the data cannot decide its alpha."""

CENTER_COLUMNS = (
    ("x", "<f4", "scene frame, m; the middle of a distributed center"),
    ("y", "<f4", "scene frame, m"),
    ("z", "<f4", "scene frame, m; 0 from one antenna"),
    ("alpha", "<f4", "the echo grows as frequency to this power"),
    ("length_m", "<f4", "0 for a localized center"),
    ("orientation_deg", "<f4", "the azimuth that a distributed center faces; it lies level, across that"),
    ("gamma", "<f4", "a localized center's taper in aspect, s"),
    ("amplitude", "<f4", "root of the RCS, m, in mid-band and at broadside or mid-aperture"),
    ("phase_deg", "<f4", "of that amplitude"),
    ("kind", "u1", "index into KINDS"),
    ("sigma_x_m", "<f4", "Cramer-Rao bound, as are the others; 0 for what was not fitted"),
    ("sigma_y_m", "<f4", ""),
    ("sigma_z_m", "<f4", ""),
    ("sigma_alpha", "<f4", "before alpha was rounded to a half integer"),
    ("sigma_length_m", "<f4", ""),
    ("sigma_orientation_deg", "<f4", ""),
    ("sigma_gamma", "<f4", ""),
    ("sigma_amplitude", "<f4", ""),
    ("sigma_phase_deg", "<f4", ""),
    ("azimuth_deg", "<f4", "direction to the radar, 0-360"),
    ("elevation_deg", "<f4", "direction to the radar"),
    ("subaperture", "<u4", "counted from 0"),
)

CENTER_DTYPE = np.dtype([(name, dtype) for name, dtype, _ in CENTER_COLUMNS])
