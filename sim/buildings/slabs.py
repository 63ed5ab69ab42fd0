"""Plane waves through layered dielectric slabs, with all their internal reflections.

Each layer is a length of transmission line, and a grid of rebar is an admittance across it. Time goes as
exp(+j w t), so a loss is a negative imaginary permittivity.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats
from onboard.model.pulses import LIGHT_M_PER_S
from sim.scenario import Material

_OHMS_OF_FREE_SPACE = 376.730
_FLOQUET_ORDERS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])


class Layer(NamedTuple):
    thickness_m: float
    permittivity: float = 1.0
    siemens_per_m: float = 0.0
    rebar_m: tuple[float, float] | None = None
    """Spacing and radius of a grid of bars on the layer's far face."""


def layers_of(material: Material) -> list[Layer]:
    """Typical values near 1 GHz."""
    usual_m, usual_permittivity, siemens_per_m, solid_share = {
        "concrete": (0.2, 6.0, 0.025, 1.0),
        "reinforced concrete": (0.2, 6.0, 0.025, 1.0),
        "cinder block": (0.19, 4.5, 0.02, 0.37),
        "drywall": (0.115, 2.5, 0.005, 0.22),
    }[material.kind]
    thickness_m = material.thickness_m or usual_m
    face = Layer(thickness_m * solid_share / 2, material.permittivity or usual_permittivity, siemens_per_m)
    if material.kind == "reinforced concrete":
        return [face._replace(rebar_m=(0.2, 0.006)), face]
    return [face, Layer(thickness_m * (1 - solid_share)), face]


def coefficients(
    layers: Sequence[Layer], frequency_hz: Floats, cosine: Floats, wave: Literal["TE", "TM"]
) -> tuple[Complexes, Complexes]:
    """Transmission and reflection at the `cosine` of incidence, which broadcasts with the frequency.

    Transmission is relative to the same path in air.
    """
    k0, sine_squared = 2 * np.pi * frequency_hz / LIGHT_M_PER_S, 1 - cosine**2
    air = cosine if wave == "TE" else 1 / cosine
    # Start from the transmitted wave's fields, and carry them back to the front face.
    electric, magnetic = np.ones_like(k0 * cosine, complex), air * np.ones_like(k0 * cosine, complex)
    for layer in reversed(layers):
        permittivity = layer.permittivity - 1j * layer.siemens_per_m * _OHMS_OF_FREE_SPACE / k0
        if layer.rebar_m:
            magnetic = magnetic + electric / _grid_impedance(k0, permittivity, sine_squared, *layer.rebar_m)
        normal = np.sqrt(permittivity - sine_squared)
        admittance, phase = normal if wave == "TE" else permittivity / normal, k0 * normal * layer.thickness_m
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        electric, magnetic = (
            cos * electric + sin * magnetic / admittance,
            sin * admittance * electric + cos * magnetic,
        )
    incident, reflected = (electric + magnetic / air) / 2, (electric - magnetic / air) / 2
    return np.exp(
        1j * k0 * cosine * sum(layer.thickness_m for layer in layers)
    ) / incident, reflected / incident


def _grid_impedance(
    k0: Floats, permittivity: Complexes, sine_squared: Floats, spacing_m: float, radius_m: float
) -> Complexes:
    """Of thin parallel wires, over that of free space. The sum is over the grid's diffraction orders."""
    step = 2 * np.pi / spacing_m
    periodic = sum(
        step / np.sqrt((k0 * np.sqrt(sine_squared) + order * step) ** 2 - k0**2 * permittivity + 1e-12j)
        - 1 / abs(order)
        for order in _FLOQUET_ORDERS
    )
    return np.asarray(1j * k0 / step * (np.log(1 / (step * radius_m)) + periodic / 2))
