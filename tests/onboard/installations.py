"""Small recordings with known errors, and their calibration."""

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from onboard import Cloud, fuse
from onboard.calibration.flight.calibrator import calibrate_flight
from onboard.calibration.flight.drift import Accuracy
from onboard.calibration.flight.reflectors import Survey
from sim.recorder import Recorder
from sim.scenario import Installation, Navigation, Place
from stream.files import open_pulses
from stream.files.recordings.calibrated import platform_of
from stream.files.recordings.flight import open_flight
from tests.onboard.flights import cloud
from tests.onboard.scenes import xyz
from tests.sim.flights import PAIR, strip
from tools.recorder import write_recording

POSTS_M = np.random.default_rng(3).uniform([28, -22, 0], [68, 22, 2.5], (30, 3))
SURVEYED_M = POSTS_M[
    [POSTS_M[:, 0].argmin(), POSTS_M[:, 0].argmax(), POSTS_M[:, 1].argmin(), POSTS_M[:, 1].argmax()]
]
TRACK = {"waypoints_m": ((0, -36, 40), (0, 36, 40)), "gust_m": 0.15, "gust_deg": 1.5}
INSTALLATION = Installation(offset_s=-0.05, delay_ns=2.0, mount_deg=(0.5, 0, 0))
RECEIVER = {"gain_db": -2.0, "phase_deg": 70.0, "delay_ns": 0.4}
RTK = Navigation(error_m=0.015, attitude_error_deg=0.03, scale_s=4)
FAULTS = {
    "installation": INSTALLATION,
    "antennas": (PAIR[0], replace(PAIR[1], **RECEIVER)),
    "navigation": RTK,
}
ORIGIN = Place(latitude_deg=-33.9, longitude_deg=151.2, height_m=60)


def record(folder, points_m=POSTS_M, *, seed=1, **changes):
    """The description of 9 s past some posts, at 4 GHz."""
    radar = {"center_hz": 4e9, "pulses_per_s": 200, "noise_db": -5}
    scenario = strip(
        *map(tuple, points_m), **{"radar": radar, "track": TRACK, "beam": {"azimuth_deg": 30}} | changes
    )
    folder.mkdir(exist_ok=True)
    recorder = Recorder(scenario, seed)
    write_recording(path := folder / "flight.toml", recorder, recorder.sweeps())
    return path


def calibrated(path, surveyed_m=(), accuracy=None, **options):
    flight, survey = open_flight(path), Survey(np.reshape(surveyed_m, (-1, 3)), 0.01)
    return calibrate_flight(
        flight.recording(), platform_of(flight), survey, accuracy or Accuracy(), **options
    )


def fused(path):
    source = open_pulses(path)
    return fuse(Cloud(cloud(source.collection, source.blocks(2048)))).points


def median_error_m(path, truth_m=POSTS_M):
    return np.median(KDTree(truth_m).query(xyz(fused(path)))[0])
