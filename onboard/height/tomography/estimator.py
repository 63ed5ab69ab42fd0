"""Heights from three or more antennas, which can tell two scatterers in a cell apart."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.compression.taper import SPREAD
from onboard.detection.detections import FOCUSED, LOST, MOVING, SubapertureImage, positions_m
from onboard.detection.peaks import detections_at
from onboard.height.attributes import to_points
from onboard.height.estimator import REFOCUSED_MARGIN, Measured, is_off_center
from onboard.height.slant_plane import slant_axes
from onboard.height.tomography.peaks import resolve_detections, start
from onboard.height.tomography.refocus import Refocuser
from onboard.height.tomography.splitting import FIT
from onboard.imaging.backprojection import match_points
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Tomography
from onboard.scheduling.aperture import Aperture

_MOST_ELEVATION_LOSS = 4.0
"""Half of a double may have this many times the height variance of the faintest single."""
_PARTNER_LEAKAGE = 3.0
"""`to_points` takes leakage for a bound, and counts only a part of it."""
_GAIN_POINTS = 32
_MISFIT_SHARE, _LEAST_MISFITS = 0.7, 5
"""If so many returns fit no model, the antennas need calibration."""


class TomographicEstimator:
    """A `HeightEstimator`."""

    def __init__(
        self, pool: ThreadPool, subimage: SubapertureImage, plan: Plan, tomography: Tomography
    ) -> None:
        self._pool, self._subimage, self._plan, self._tomography = pool, subimage, plan, tomography
        self._fits = np.zeros(0, FIT)

    def locate_pixels(self, pixels: Ints) -> Floats:
        detections = detections_at(self._pool, self._subimage, pixels)
        detections = detections[np.argsort(-detections["power"])]
        start(self._subimage, detections, np.ones(len(detections), np.bool_))
        refocuser = Refocuser(self._pool, self._subimage, self._plan, self._tomography)
        refocuser.refocus(detections, np.zeros(len(detections), FIT), passes=1)
        return positions_m(detections[detections["state"] != LOST])

    def measure(self, detections: Records) -> Measured:
        detections, fits, is_clear = resolve_detections(
            self._pool, self._subimage, self._plan, self._tomography, detections
        )
        self._fits, state, by_peaks = fits, detections["state"], self._plan.detect == "peaks"
        loss = np.fmax(fits["amplitude_loss"], fits["elevation_loss"] / _MOST_ELEVATION_LOSS)
        least_power = (REFOCUSED_MARGIN if by_peaks else 0.5) * detections["threshold"] * loss
        failures = {
            "rejected_unfocused": (state == LOST) | (state == MOVING),
            "rejected_faint": (state == FOCUSED) & (detections["power"] < least_power),
            "rejected_sidelobe": ~is_clear | (state != FOCUSED),
            "rejected_off_center": by_peaks & is_off_center(detections, self._plan.sweep),
        }
        return Measured(detections, failures)

    def fails_m3(self, detections: Records) -> Bools:
        return np.asarray((detections["m3"] > self._plan.m3) & (self._fits["excess"] > 0))

    def signed_m3(self, detections: Records) -> Floats:
        if len(detections) == 0:
            return np.zeros(0)
        strongest = detections[np.argsort(-detections["power"], kind="stable")[:_GAIN_POINTS]]
        aperture = self._subimage.aperture
        values, slopes = match_points(self._pool, aperture, positions_m(strongest)).astype(complex)
        # Each antenna at the top of its own envelope, which a wrong height would move it off.
        off_lobes = (slopes / (values + 1e-30)).real / (aperture.band_rad_per_m * SPREAD)
        power = np.abs(values) ** 2 * np.exp(np.minimum(off_lobes**2, 4))
        power = power.reshape(*np.shape(self._plan.pairs), -1).sum(axis=0)
        weak, *_, strong = power[np.median(power / power.sum(axis=0), axis=1).argsort()]
        return np.asarray((strong - weak) / (strong + weak))

    def count(self, detections: Records, measured: Bools, single: Bools) -> dict[str, int]:
        misfits = np.count_nonzero(measured & ~single)
        return {
            "points_in_doubles": int(np.count_nonzero(single & (self._fits["order"] == 2))),
            "subapertures_misfit": int(misfits >= max(_MISFIT_SHARE * measured.sum(), _LEAST_MISFITS)),
        }

    def to_points(self, detections: Records, chosen: Ints) -> Records:
        aperture, center_m = self._subimage.aperture, self._subimage.patch.center_m
        return _to_points(
            aperture, len(self._plan.pairs[0]), center_m, detections[chosen], self._fits[chosen]
        )


def _to_points(
    aperture: Aperture, antennas: int, center_m: Floats, detections: Records, fits: Records
) -> Records:
    """By way of the two antennas that would be as precise: two standard deviations of the baselines apart,
    with the noise of half of the antennas each.
    """
    nodes, kz = aperture.nodes[:antennas], slant_axes(aperture, antennas, center_m)[1]
    middle = nodes.mean(axis=0)
    baseline = 2 * np.tensordot(kz / max(kz.std(), 1e-30), nodes - middle, 1) / antennas
    pair = detections.copy()
    pair["power"] *= 2 / antennas
    pair["leakage"] = (
        (detections["leakage"] + _PARTNER_LEAKAGE * fits["leakage"] * fits["amplitude_loss"]) * 2 / antennas
    )
    pair["noise"] = (detections["noise"] + fits["excess"]) * fits["amplitude_loss"] * 2 / antennas
    # Unequal antennas cost height precision alone, as a partner does.
    pair["m3"] = np.sqrt(np.maximum(1 - fits["amplitude_loss"] / fits["elevation_loss"], 0))
    points = to_points(aperture._replace(nodes=np.stack([middle, middle + baseline])), pair)
    points["snr_db"] = 10 * np.log10(detections["power"] / (antennas * detections["noise"]))
    points["m3"] = np.minimum(detections["m3"], 1)
    return points
