"""Which sightings are of the same thing: from look to look first, and then from pass to pass."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from onboard.arrays import Floats, Ints
from onboard.calibration.flight.adjustment import Bundle, Prior, Ties
from onboard.calibration.flight.corrections import PHASE, Corrections
from onboard.calibration.flight.observations import Observations
from onboard.calibration.flight.sightings import DOPPLER, RANGE

_LEAST_SIGHTINGS = 3, 6
"""Of a scatterer and of a facet. Fewer would fit whatever the corrections."""
_FACET_CELLS = 16
"""The side of a facet: two patches or so. Hills bend from a plane by a centimeter or two over this."""
_WIDEST_STEPS = np.array([0.015, 0.04, 0.05])
"""Between one look and the next, as shares of the range: along the line of sight, along the track, and normal
to both. A GPS receiver's velocity changes by a percent or two in a second, and moves the image with it."""
_GATE_SIGMAS = 4.0
_LONGEST_STEP = 2.5
"""In spans of a sighting's nodes, which is about two hops. So a chain passes over one look that missed."""
_ONE_ANTENNA_HEIGHT = 0.05
"""With no phase to tell it, scatterers are expected within this share of their range of the plane."""
_UNKNOWN = 30.0
"""In ranges, and as a slope: so wide a prior tells nothing."""
_RISES = np.linspace(-np.pi, np.pi, 73)
_GATE = 14.0
"""Chi-squared with three degrees of freedom passes this three times in a thousand."""


def located(
    observations: Observations, corrections: Corrections, *, level: bool
) -> tuple[Floats, Corrections]:
    """Each sighting's place [sighting, 3], in the height of ambiguity around the scene's usual height.

    With `level`, the channels' phases are first set so that this height is the plane's.
    """
    points_m, compared = observations.sightings["plane_m"].copy(), observations.platform.compared
    if not len(compared):
        return points_m, corrections
    corrections, phases = corrections.at(corrections.values.copy()), observations.rows_of(PHASE)
    residuals, slopes, _ = observations.linearized(corrections, points_m)
    normals, sigmas = _look_axes(slopes)[:, 2], observations.sightings["sigmas"][:, phases]
    kz, phases_rad = (
        np.einsum("sck,sk->sc", slopes[:, phases], normals) * sigmas,
        residuals[:, phases] * sigmas,
    )
    rise_m, weight = np.zeros(len(points_m)), np.zeros(len(points_m))
    # The shortest baseline is the least ambiguous, and each tells the cycle of the next.
    for channel in np.argsort(np.median(np.abs(kz), axis=0)):
        left = np.exp(1j * (phases_rad[:, channel] - kz[:, channel] * rise_m))
        usual_rad = float(np.angle(left.sum()))
        left_rad = np.angle(left * np.exp(-1j * usual_rad)) + (0.0 if level else usual_rad)
        corrections.receivers[PHASE, compared[channel]] += usual_rad * level
        weight += (kz[:, channel] / sigmas[:, channel]) ** 2 + 1e-12
        rise_m += kz[:, channel] * left_rad / sigmas[:, channel] ** 2 / weight
    range_m = observations.ranges_m
    points_m += normals * np.clip(rise_m, -range_m / 2, range_m / 2)[:, None]
    for _ in range(2):  # Back onto the circle of equal range and Doppler.
        residuals, slopes, _ = observations.linearized(corrections, points_m)
        rows = np.stack([slopes[:, RANGE], slopes[:, DOPPLER], normals], axis=1)
        points_m += np.linalg.solve(rows, np.c_[residuals[:, :2], np.zeros(len(rows))][..., None])[..., 0]
    return points_m, corrections


def chained(
    observations: Observations, points_m: Floats, corrections: Corrections, prior: Prior, cell_m: float
) -> Bundle | None:
    """Scatterers that are followed from look to look, and facets. None if there are none."""
    is_ground, facet_m = observations.is_ground, _FACET_CELLS * cell_m
    labels = np.zeros((len(observations), 3))
    labels[is_ground] = np.c_[np.ones(len(labels)), np.floor(points_m[:, :2] / facet_m)][is_ground]
    if not is_ground.all():
        labels[~is_ground, 1] = _chains(observations[~is_ground], points_m[~is_ground], corrections, cell_m)
    _, of, counts = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    kept = counts[of] >= np.take(_LEAST_SIGHTINGS, is_ground.astype(np.int64))
    if not kept.any():
        return None
    observations = observations[kept]
    ties = _tied(observations, np.unique(of[kept], return_inverse=True)[1], points_m[kept])
    bundle = Bundle(observations=observations, ties=ties, corrections=corrections, prior=prior)
    return bundle.settled()


def _tied(observations: Observations, of: Ints, points_m: Floats) -> Ties:
    def mean(each: Floats) -> Floats:
        return np.stack([np.bincount(of, own) for own in each.T], axis=1) / np.bincount(of)[:, None]

    means_m, is_facet = mean(points_m), np.bincount(of, observations.is_ground) > 0
    range_m = mean(observations.ranges_m[:, None])
    values = np.where(is_facet[:, None], means_m[:, [2]] * (1, 0, 0), means_m)
    expected, sigmas = values.copy(), _UNKNOWN * range_m * np.ones(3)
    sigmas[is_facet, 1:] = 1.0
    if not len(observations.platform.compared):
        expected[:, 2] = mean(observations.sightings["plane_m"])[:, 2]
        sigmas[:, 2] = _ONE_ANTENNA_HEIGHT * range_m[:, 0]
    return Ties(
        of=of,
        seen_m=points_m,
        values=values,
        is_facet=is_facet,
        is_surveyed=np.zeros_like(is_facet),
        expected=expected,
        sigmas=sigmas,
        centers_m=means_m[:, :2],
    )


def _look_axes(by_point: Floats) -> Floats:
    """[sighting, 3, 3] unit vectors along the line of sight, along the track, and normal to both."""
    normals = np.cross(by_point[:, RANGE], by_point[:, DOPPLER])
    axes = np.stack([by_point[:, RANGE], np.cross(normals, by_point[:, RANGE]), normals], axis=1)
    return np.asarray(axes / (np.linalg.norm(axes, axis=2, keepdims=True) + 1e-300))


def _chains(observations: Observations, points_m: Floats, corrections: Corrections, cell_m: float) -> Ints:
    """[sighting] labels. Two are linked if each is the other's best, within gates that the links set."""
    time_s, range_m = observations.time_s, observations.ranges_m
    span_s = np.ptp(observations.sightings["time_s"], axis=1) + 1e-9
    reach_m = _WIDEST_STEPS.max() * range_m.max() + 2 * cell_m
    places = np.c_[points_m, time_s * reach_m / (_LONGEST_STEP * np.quantile(span_s, 0.9))]
    pairs = KDTree(places).query_pairs(reach_m, p=np.inf, output_type="ndarray")
    early, late = np.take_along_axis(pairs, time_s[pairs].argsort(axis=1), axis=1).T
    steps = (time_s[late] - time_s[early]) / span_s[early]
    follows = (steps > 0.25) & (steps < _LONGEST_STEP)
    early, late, steps = early[follows], late[follows], steps[follows]
    axes = _look_axes(observations.linearized(corrections, points_m).by_point)
    apart_m = np.abs(np.einsum("pij,pj->pi", axes[late], points_m[late] - points_m[early]))
    least_m = cell_m * np.array([0.5, 0.5, 2.0])
    gates = _WIDEST_STEPS
    for _ in range(2):
        cost = ((apart_m / (least_m + gates * range_m[late, None])) ** 2).sum(axis=1)
        order = np.flatnonzero(cost < 1)
        order = order[np.argsort((cost + 0.1 * steps)[order], kind="stable")]
        onward, back = (order[np.unique(end[order], return_index=True)[1]] for end in (early, late))
        links = np.intersect1d(onward, back)
        if len(links):
            usual = 1.4826 * np.median(apart_m[links] / range_m[late[links], None], axis=0)
            gates = np.minimum(_GATE_SIGMAS * usual, _WIDEST_STEPS)
    graph = coo_array((np.ones(len(links)), (early[links], late[links])), (len(time_s), len(time_s)))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def risen(bundle: Bundle, slack_m: float) -> Bundle:
    """With the phases that make the most scatterers of different passes coincide, if any stand out.

    A phase in proportion to the baselines moves a scatterer up and toward the radar, so only at the right one
    do its images from two sides meet.
    """
    observations, points = bundle.observations, np.flatnonzero(~bundle.ties.is_facet)
    compared, phases = observations.platform.compared, observations.rows_of(PHASE)
    if not (len(compared) and len(points)):
        return bundle
    slopes = observations.linearized(bundle.corrections, bundle.ties.seen_m).by_point
    kz = (
        np.einsum("sck,sk->sc", slopes[:, phases], _look_axes(slopes)[:, 2])
        * observations.sightings["sigmas"][:, phases]
    )
    shares = np.median(kz / (kz[:, [np.median(np.abs(kz), axis=0).argmax()]] + 1e-30), axis=0)

    def shifted(start: Bundle, rise_rad: float) -> Bundle:
        for share in (0.5, 1.0):  # In two steps, so that no phase passes into the next cycle.
            corrections = bundle.corrections.at(bundle.corrections.values.copy())
            corrections.receivers[PHASE, compared] += share * rise_rad * shares
            start = start.settled(corrections, steps=2)
        return start

    scatterers = bundle.part(~observations.is_ground)
    low_m, high_m = (shifted(scatterers, each).ties.values[points] for each in (-2.0, 2.0))
    middle_m = bundle.ties.values[points]
    slope_m, bend_m = (high_m - low_m) / 4, (high_m + low_m - 2 * middle_m) / 8
    votes = np.zeros(len(_RISES))
    for n, rise_rad in enumerate(_RISES):
        places_m = middle_m + rise_rad * slope_m + rise_rad**2 * bend_m
        one, other = KDTree(places_m).query_pairs(2 * slack_m, output_type="ndarray").T
        cross = np.linalg.norm(slope_m[one] - slope_m[other], axis=1) > 0.5 * np.linalg.norm(
            slope_m[one], axis=1
        )
        votes[n] = np.exp(-((places_m[one] - places_m[other])[cross] ** 2).sum(axis=1) / slack_m**2).sum()
    by_chance = np.median(votes)
    if votes.max() < by_chance + _GATE_SIGMAS * np.sqrt(by_chance) + 1:
        return bundle
    return shifted(bundle, float(_RISES[votes.argmax()]))


def merged(bundle: Bundle, slack_m: float) -> Bundle:
    """Scatterers become one if they lie within `slack_m` rms, and were never seen side by side."""
    ties, time_s = bundle.ties, bundle.observations.sightings["time_s"]
    points, covariances = np.flatnonzero(~ties.is_facet), bundle.tie_covariances()
    if len(points) < 2:
        return bundle
    usual_m2 = np.quantile(np.trace(covariances[points], axis1=1, axis2=2), 0.8)
    reach_m = np.sqrt(_GATE * (slack_m**2 + 2 * usual_m2))
    one, other = points[KDTree(ties.values[points]).query_pairs(reach_m, output_type="ndarray")].T
    apart_m, spread = (
        ties.values[one] - ties.values[other],
        covariances[one] + covariances[other] + slack_m**2 * np.eye(3),
    )
    squares = np.vecdot(apart_m, np.linalg.solve(spread, apart_m[..., None])[..., 0])
    order = np.flatnonzero(squares < _GATE)
    # A vague position is near everything, so the sharper pairs go first.
    order = order[np.argsort((squares + np.linalg.slogdet(spread)[1])[order], kind="stable")]
    first_s, last_s = np.full(len(ties), np.inf), np.full(len(ties), -np.inf)
    np.minimum.at(first_s, ties.of, time_s[:, 1])
    np.maximum.at(last_s, ties.of, time_s[:, 1])
    labels, members = np.arange(len(ties)), {tie: [tie] for tie in points.tolist()}
    for pair in order:
        keeper, joiner = labels[one[pair]], labels[other[pair]]
        these, those = members[keeper], members[joiner]
        shared_s = np.minimum.outer(last_s[these], last_s[those]) - np.maximum.outer(
            first_s[these], first_s[those]
        )
        if shared_s.max() < 0:
            labels[those] = keeper
            these += members.pop(joiner)
    points_m = np.where(bundle.observations.is_ground[:, None], ties.seen_m, ties.values[ties.of])
    joined = _tied(bundle.observations, np.unique(labels, return_inverse=True)[1][ties.of], points_m)
    return replace(bundle, ties=joined).settled()
