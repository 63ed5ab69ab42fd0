"""A backhoe loader at work: stabilizers down, loader raised a little and the boom reaching out."""

from onboard.arrays import Floats
from sim.models.primitives import bar, both_sides, box, joined, prism, ram, scoop, wheel

_REAR_AXLE_X, _REAR_RADIUS_M = 0.0, 0.76
_FRONT_AXLE_X, _FRONT_RADIUS_M = 2.25, 0.54


def backhoe() -> Floats:
    return joined(_tractor(), _cab(), _loader(), _excavator(), _stabilizers())


def _tractor() -> Floats:
    hood = [(1.05, 1.0), (2.85, 1.0), (2.85, 1.5), (2.55, 1.72), (1.05, 1.88)]
    return joined(
        box((-1.05, 2.7), (-0.4, 0.4), (0.6, 1.0)),
        prism(hood, (-0.46, 0.46)),
        bar((1.45, -0.3, 1.8), (1.45, -0.3, 2.75), 0.09, sides=6),  # exhaust
        bar((_FRONT_AXLE_X, -0.8, _FRONT_RADIUS_M), (_FRONT_AXLE_X, 0.8, _FRONT_RADIUS_M), 0.16, sides=12),
        bar((_REAR_AXLE_X, -0.8, _REAR_RADIUS_M), (_REAR_AXLE_X, 0.8, _REAR_RADIUS_M), 0.24, sides=12),
        both_sides(
            wheel(_REAR_AXLE_X, _REAR_RADIUS_M, (0.72, 1.18)),
            wheel(_FRONT_AXLE_X, _FRONT_RADIUS_M, (0.8, 1.14)),
        ),
    )


def _cab() -> Floats:
    roof = [(-0.72, 2.88), (0.92, 2.88), (0.8, 3.0), (-0.62, 3.0)]
    seat = [(0.0, 1.75), (0.4, 1.75), (0.4, 1.62), (-0.12, 1.62), (-0.24, 2.3), (-0.12, 2.3)]
    return joined(
        prism([(-0.7, 1.05), (1.05, 1.05), (1.05, 1.65), (-0.7, 1.65)], (-0.68, 0.68)),
        prism(roof, (-0.74, 0.74)),
        prism(seat, (-0.24, 0.24)),
        both_sides(
            bar((1.0, 0.64, 1.65), (0.76, 0.64, 2.88), 0.08),
            bar((-0.66, 0.64, 1.65), (-0.58, 0.64, 2.88), 0.08),
        ),
    )


def _loader() -> Floats:
    arm = [(2.7, 1.62), (1.2, 1.92), (1.15, 1.74), (2.6, 1.38), (3.62, 0.62), (3.72, 0.78)]
    bucket = [(4.2, 1.3), (3.85, 1.2), (3.66, 0.8), (3.82, 0.36), (4.75, 0.3)]
    return joined(
        scoop(bucket, (-1.18, 1.18)),
        bar((3.15, -0.6, 1.12), (3.15, 0.6, 1.12), 0.12, sides=12),
        both_sides(prism(arm, (0.56, 0.7)), ram((2.65, 0.63, 1.72), (3.82, 0.63, 1.16), 0.1)),
    )


def _excavator() -> Floats:
    boom = [(-1.95, 2.62), (-1.16, 0.85), (-1.42, 0.72), (-2.25, 2.3), (-3.2, 3.1), (-3.08, 3.32)]
    dipper = [(-3.42, 3.32), (-2.92, 3.72), (-2.85, 3.58), (-3.14, 3.02), (-4.4, 1.26), (-4.56, 1.34)]
    bucket = [(-4.25, 1.32), (-4.68, 1.32), (-4.98, 0.98), (-4.92, 0.55), (-4.55, 0.3), (-3.98, 0.36)]
    return joined(
        box((-1.22, -1.05), (-0.95, 0.95), (0.6, 1.15)),  # the frame that carries the boom
        prism(boom, (-0.15, 0.15)),
        prism(dipper, (-0.11, 0.11)),
        scoop(bucket, (-0.34, 0.34)),
        *(bar((-4.0, y, 0.36), (-3.8, y, 0.41), 0.05) for y in (-0.28, 0.0, 0.28)),  # teeth
        ram((-1.93, 0, 2.64), (-2.88, 0, 3.66), 0.13),
        ram((-3.55, 0, 3.2), (-4.7, 0, 1.3), 0.11),
    )


def _stabilizers() -> Floats:
    return both_sides(
        bar((-1.14, 0.85, 0.8), (-1.4, 1.9, 0.1), 0.17),
        ram((-1.14, 0.9, 1.15), (-1.38, 1.8, 0.28), 0.09),
        box((-1.62, -1.18), (1.72, 2.16), (0.0, 0.06)),
    )
