"""Small timed flights for tests."""

from msgspec.structs import replace

from sim.scenario import Antenna, Beam, Block, Clutter, Hill, Pond, Radar, Scatterer, Scenario, Waypoints

RADAR = Radar(center_hz=9.6e9, bandwidth_hz=300e6, samples=160, near_m=30, pulses_per_s=400)
NORTHWARD = Waypoints(waypoints_m=((0, -20, 40), (0, 20, 40)), speed_m_per_s=8)
BEAM = Beam(side="right", depression_deg=45, azimuth_deg=20, elevation_deg=40)
PAIR = Antenna(), Antenna(offset_m=(0, 0.14, -0.14), transmits=False)


def strip(*points_m, radar=None, track=None, beam=None, **changes):
    """40 m northward in 5 s, with the boresight on x = 40 m. The dictionaries hold changed keys."""
    scenario = Scenario(
        radar=replace(RADAR, **radar or {}),
        track=replace(NORTHWARD, **track or {}) if isinstance(track, dict | None) else track,
        beam=replace(BEAM, **beam or {}),
        antennas=PAIR,
        scatterers=tuple(Scatterer(position_m=point_m) for point_m in points_m),
    )
    return replace(scenario, **changes)


HILLSIDE = Clutter(
    center_m=(45, 0),
    size_m=(40, 36),
    sigma0_db=-12,
    hills=(Hill(center_m=(50, -8), height_m=3, radius_m=7),),
    buildings=(Block(center_m=(47, 10), size_m=(10, 8), height_m=3),),
    ponds=(Pond(center_m=(33, 0), radius_m=4),),
)


def hillside(**changes):
    """`strip` past a hill, a building and a pond, with three reflectors. It takes under a second to make."""
    posts_m = (30, -12, 1), (36, 12, 1.5), (60, 1, 2)
    reflectors = tuple(Scatterer(position_m=post_m, rcs_db=15) for post_m in posts_m)
    return strip(**{"radar": {"noise_db": -5}, "clutter": HILLSIDE, "scatterers": reflectors} | changes)
