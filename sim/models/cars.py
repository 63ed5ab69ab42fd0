"""Plain road vehicles, each a body on four wheels under a roof on pillars."""

from onboard.arrays import Floats
from sim.models.primitives import Outline, Span, bar, both_sides, box, joined, prism, sheet, wheel


def sedan() -> Floats:
    body = [(-2.25, 0.3), (2.25, 0.3), (2.3, 0.72), (1.0, 0.95), (-1.6, 0.98), (-2.3, 0.92)]
    pillars = [(1.0, 0.3), (-0.3, -0.35), (-1.6, -1.0)]
    return joined(_chassis(body, 0.88, (-1.35, 1.4), 0.33), _cabin(pillars, 0.88, (0.95, 1.42)))


def van() -> Floats:
    body = [(-2.5, 0.35), (2.5, 0.35), (2.55, 0.95), (1.8, 1.2), (-2.52, 1.2)]
    return joined(
        _chassis(body, 0.98, (-1.55, 1.65), 0.36),
        _cabin([(1.8, 1.15), (0.55, 0.55)], 0.98, (1.2, 2.05)),
        prism([(-2.52, 1.2), (0.5, 1.2), (0.5, 2.15), (-2.42, 2.15)], (-0.96, 0.96)),
    )


def pickup() -> Floats:
    body = [(-0.6, 0.45), (2.6, 0.45), (2.65, 1.05), (1.3, 1.15), (-0.6, 1.15)]
    return joined(
        _chassis(body, 0.95, (-1.6, 1.75), 0.4),
        _cabin([(1.3, 0.75), (-0.55, -0.45)], 0.95, (1.15, 1.8)),
        sheet([(-2.72, 1.15), (-2.62, 0.6), (-0.6, 0.6)], (-0.93, 0.93)),  # tailgate and bed
        both_sides(prism([(-2.6, 0.45), (-0.62, 0.45), (-0.62, 1.15), (-2.72, 1.15)], (0.87, 0.95))),
    )


def _chassis(body: Outline, half_width_m: float, axles_x: Span, wheel_radius_m: float) -> Floats:
    tires_y = (half_width_m - 0.12, half_width_m + 0.08)
    wheels = [wheel(x, wheel_radius_m, tires_y) for x in axles_x]
    return joined(prism(body, (-half_width_m, half_width_m)), both_sides(*wheels))


def _cabin(pillars_x: list[Span], half_width_m: float, z: Span) -> Floats:
    """A roof on pillars that lean inwards, given front to back by the x of their foot and head."""
    waist, top = z
    foot_y, head_y = half_width_m - 0.05, half_width_m - 0.2
    pillars = [bar((foot, foot_y, waist), (head, head_y, top), 0.07) for foot, head in pillars_x]
    roof = box((pillars_x[-1][1], pillars_x[0][1]), (-head_y, head_y), (top - 0.02, top + 0.03))
    return joined(roof, both_sides(*pillars))
