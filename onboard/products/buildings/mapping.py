"""From pulses and the nominal heights of the floors to the corners and joints of a building."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Complexes, Floats
from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.collection import Prefix
from onboard.height.planning import channel_pairs, make_plan
from onboard.model.plan import Plan
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.products.buildings.axes import find_heading_deg
from onboard.products.buildings.corners import Corner, Model, find_corners
from onboard.products.buildings.features import Features, Flight, extract_features, isolated_kernels
from onboard.products.buildings.joints import Joint, find_joints, side_axes
from onboard.products.buildings.kernels import wall_dispersion
from onboard.products.buildings.refinement import refine
from onboard.products.buildings.walls import Walls

Kernel = Literal["wall", "image"]

APERTURE_DEG = 20.0
PFA = 2e-3
"""Higher than elsewhere, since a corner must be seen in several subapertures."""
_FIRST_SLACK_M = 0.15
_SLACKS_M = (0.12, 0.08, 0.05, 0.04)
"""As the slabs become known, looks must fit more closely, and so tell more paths apart."""


class Primitive(NamedTuple):
    x: float
    y: float
    z: float
    kind: Literal["trihedral", "dihedral"]
    length_m: float
    orientation_deg: float
    """The azimuth that it faces. A dihedral lies level, across that."""
    floor: int
    snr_db: float
    looks: int
    ceilings: int
    walls: int
    """Crossed by the path that most of its looks took."""


class Stage(NamedTuple):
    model: Model
    primitives: list[Primitive]
    inferred: list[Primitive]
    """Faces of walls that gave no flash, between two corners that did."""


class BuildingMap(NamedTuple):
    initial: Stage
    """With the nominal slabs, and every path through ceilings alone."""
    refined: Stage
    features: Features
    plan: Plan
    counters: dict[str, int]


def map_building(
    collection: Collection,
    blocks: Callable[[], Iterable[PulseBlock]],
    floors_m: Sequence[float],
    settings: Settings | None = None,
    walls: Walls | None = None,
    kernel: Kernel = "wall",
) -> BuildingMap:
    """`blocks()` reads the pulses from the start. Of `settings`, the aperture, hop, region and m1 apply."""
    floors_m = _checked(floors_m, walls := walls or Walls())
    flight, cosine = _open(collection, blocks, settings or Settings(), floors_m)
    heading_deg = find_heading_deg(blocks(), flight.plan.pairs[0][0])
    flight = _squared_up(flight, heading_deg)
    model = nominal = Model(walls, heading_deg, np.array(floors_m), _FIRST_SLACK_M)
    measured: dict[int, Complexes] = {}

    def dispersion(band: Floats, floor: int) -> Complexes:
        return measured.get(floor, wall_dispersion(band, model.walls.ceiling, len(floors_m) - floor, cosine))

    features = extract_features(flight, floors_m, dispersion, Counter())
    corners = find_corners(features, model, simplest_path=True)
    initial = _stage(features, corners, model, snap=False)
    corners, model = _settle(features, corners, model, nominal)

    if kernel == "image" and corners:
        looks = features.where(np.concatenate([corner.looks for corner in corners]))
        measured |= isolated_kernels(flight, looks, features)
    features = extract_features(flight, model.floors_m.tolist(), dispersion, counters := Counter[str]())
    corners, model = _settle(features, find_corners(features, model), model, nominal)
    counters.update(peaks=len(features.points), peaks_at_corners=sum(len(corner.looks) for corner in corners))
    return BuildingMap(
        initial, _stage(features, corners, model, snap=True), features, flight.plan, dict(counters)
    )


def _checked(floors_m: Sequence[float], walls: Walls) -> list[float]:
    rising_m = sorted(floors_m)
    if not (rising_m and np.isfinite(rising_m).all() and (np.diff(rising_m) >= 1).all()):
        raise InputError("--floors needs the height of each floor, at least 1 m apart, such as 0,3")
    for name, (thickness_m, permittivity) in walls._asdict().items():
        if not (0 < thickness_m <= 2 and 1 < permittivity <= 100):
            raise InputError(
                f"--{name} needs a thickness up to 2 m and a permittivity above 1, such as 0.2 6"
            )
    return rising_m


def _open(
    collection: Collection,
    blocks: Callable[[], Iterable[PulseBlock]],
    settings: Settings,
    floors_m: list[float],
) -> tuple[Flight, float]:
    """The flight, and the cosine of its incidence on a ceiling."""
    pairs = tuple(pair[:2] for pair in channel_pairs(collection))
    prefix = Prefix(collection, pairs[0])
    for block in blocks():
        check_block(block, collection)
        prefix.add(block)
        if prefix.complete:
            break
    geometry, aperture_deg = prefix.geometry(), settings.aperture_deg or APERTURE_DEG
    pfa = None if settings.m1 else settings.pfa or PFA
    settings = replace(
        settings, aperture_deg=aperture_deg, hop_deg=settings.hop_deg or aperture_deg / 2, pfa=pfa
    )
    if len(collection.antennas) > 2:
        raise InputError(
            f"{collection.name}: a building is mapped with two antennas; choose them with --passes"
        )
    plan, ambiguity_m = make_plan(collection, prefix, settings), geometry.height_of_ambiguity_m or 0.0
    if plan.sweep.tiling or any(plan.sweep.center_m):
        raise InputError(
            f"{collection.name}: a building is mapped from a spotlight collection about the origin; "
            "give positions and reference ranges from the building's center"
        )
    if floors_m[-1] - floors_m[0] + 1 > ambiguity_m:
        raise InputError(
            f"--floors spans {floors_m[-1] - floors_m[0]:g} m, but heights repeat every {ambiguity_m:.3g} m; "
            "use passes that lie closer together"
        )
    return Flight(blocks, collection.samples, plan), np.sin(np.radians(geometry.elevation_deg))


def _squared_up(flight: Flight, heading_deg: float) -> Flight:
    """With a subaperture centered on a corner's facing, so that the walls' flashes fall on none's edge."""
    schedule = flight.plan.sweep
    early_deg = (
        schedule.direction * (schedule.start_deg - heading_deg - 45) + schedule.aperture_deg / 2
    ) % schedule.hop_deg
    schedule = replace(schedule, start_deg=schedule.start_deg - schedule.direction * early_deg)
    return flight._replace(plan=replace(flight.plan, sweep=schedule))


def _settle(
    features: Features, corners: list[Corner], model: Model, nominal: Model
) -> tuple[list[Corner], Model]:
    """Fit, and choose each look's path, in turn."""
    corners, model = refine(features, corners, model, nominal)
    for slack_m in (each for each in _SLACKS_M if each <= model.slack_m):
        model = model._replace(slack_m=slack_m)
        corners, model = refine(features, find_corners(features, model), model, nominal)
    return corners, model


def _stage(features: Features, corners: Sequence[Corner], model: Model, *, snap: bool) -> Stage:
    trihedrals = [_trihedral(features, corner, model) for corner in corners]
    dihedrals = [_dihedral(joint, model) for joint in find_joints(features, corners, model, snap=snap)]
    seen = trihedrals + [each for each in dihedrals if each.looks]
    inferred = [each for each in dihedrals if not each.looks]
    return Stage(model, sorted(seen, key=lambda each: (each.floor, each.kind, -each.snr_db)), inferred)


def _trihedral(features: Features, corner: Corner, model: Model) -> Primitive:
    (x, y, z), paths = corner.position_m.tolist(), Counter(map(tuple, corner.paths.astype(int).tolist()))
    ceilings, *walls = paths.most_common(1)[0][0]
    facing_deg = (model.heading_deg + 45 + 90 * corner.quadrant) % 360
    snr_db = float(features.points["snr_db"][corner.looks].max())
    return Primitive(
        x, y, z, "trihedral", 0.0, facing_deg, corner.floor, snr_db, len(corner.looks), ceilings, sum(walls)
    )


def _dihedral(joint: Joint, model: Model) -> Primitive:
    x, y = (
        (joint.out_m, (joint.start_m + joint.end_m) / 2) @ side_axes(model.heading_deg, joint.side)
    ).tolist()
    facing_deg = float(model.heading_deg + 90 * joint.side + joint.turn_deg) % 360
    z, length_m = float(model.floors_m[joint.floor]), float(joint.end_m - joint.start_m)
    ceilings = 0 if joint.outdoors else len(model.floors_m) - joint.floor
    return Primitive(
        x,
        y,
        z,
        "dihedral",
        length_m,
        facing_deg,
        joint.floor,
        float(joint.snr_db),
        int(np.isfinite(joint.snr_db)),
        ceilings,
        0,
    )
