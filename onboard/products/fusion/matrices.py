"""Symmetric 3 x 3 matrices as tuples of rows, for kernels."""

from typing import TypeAlias

from onboard.arrays import Floats
from onboard.kernels.jit import inlined
from onboard.kernels.scalars import Vector, as_vector, cross, dot, plus

Matrix: TypeAlias = tuple[Vector, Vector, Vector]
ORIGIN = (0.0, 0.0, 0.0)


@inlined
def as_matrix(array: Floats) -> Matrix:
    return as_vector(array[0]), as_vector(array[1]), as_vector(array[2])


@inlined
def put_vector(array: Floats, vector: Vector) -> None:
    array[0], array[1], array[2] = vector


@inlined
def put_matrix(array: Floats, matrix: Matrix) -> None:
    for row in range(3):
        put_vector(array[row], matrix[row])


@inlined
def diagonal(value: float) -> Matrix:
    return (value, 0.0, 0.0), (0.0, value, 0.0), (0.0, 0.0, value)


@inlined
def plus_matrix(a: Matrix, factor: float, b: Matrix) -> Matrix:
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1]), plus(a[2], factor, b[2])


@inlined
def plus_outer(a: Matrix, factor: float, v: Vector) -> Matrix:
    return plus(a[0], factor * v[0], v), plus(a[1], factor * v[1], v), plus(a[2], factor * v[2], v)


@inlined
def times(a: Matrix, v: Vector) -> Vector:
    return dot(a[0], v), dot(a[1], v), dot(a[2], v)


@inlined
def inverse(a: Matrix) -> tuple[Matrix, float]:
    """The inverse, and the determinant."""
    adjugate = cross(a[1], a[2]), cross(a[2], a[0]), cross(a[0], a[1])
    determinant = dot(a[0], adjugate[0])
    return plus_matrix(diagonal(0.0), 1 / determinant, adjugate), determinant
