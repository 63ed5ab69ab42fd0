"""Small formulas for kernels: a sine that vectorizes, and 3-vectors as tuples."""

from typing import TypeAlias

import numpy as np

from onboard.arrays import Floats
from onboard.kernels.jit import inlined

Vector: TypeAlias = tuple[float, float, float]


def _series(odd: bool) -> tuple[np.float32, ...]:
    """Coefficients in t^2 of cos(2 pi t), or of sin(2 pi t) / t, for |t| <= 1/2. Good to 3e-6."""
    turns = 0.5 * np.cos(np.linspace(0, np.pi / 2, 64, endpoint=False))
    values = np.sin(2 * np.pi * turns) / turns if odd else np.cos(2 * np.pi * turns)
    return tuple(np.polynomial.polynomial.polyfit(turns**2, values, 5).astype(np.float32))


_COS, _SIN = _series(odd=False), _series(odd=True)


@inlined
def cos_sin(turns: float) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 2 pi `turns`, as a polynomial: a call to `sin` would stop vectorization."""
    t = np.float32(turns - np.rint(turns))
    u = t * t
    cos = _COS[0] + u * (_COS[1] + u * (_COS[2] + u * (_COS[3] + u * (_COS[4] + u * _COS[5]))))
    sin = _SIN[0] + u * (_SIN[1] + u * (_SIN[2] + u * (_SIN[3] + u * (_SIN[4] + u * _SIN[5]))))
    return cos, t * sin


@inlined
def as_vector(array: Floats) -> Vector:
    return array[0], array[1], array[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def solve(rows: tuple[Vector, Vector, Vector], wanted: Vector) -> Vector:
    """The vector whose dot products with the three `rows` are `wanted`, by Cramer's rule."""
    a, b, c = rows
    scale = 1 / dot(a, cross(b, c))
    result = plus((0.0, 0.0, 0.0), wanted[0] * scale, cross(b, c))
    return plus(plus(result, wanted[1] * scale, cross(c, a)), wanted[2] * scale, cross(a, b))
