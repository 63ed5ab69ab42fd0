"""Small radars, and ways to run and score them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from onboard import Processor, PulseBlock, Settings
from onboard.geometry.collection import Prefix
from onboard.kernels.thread_pool import ThreadPool
from onboard.scheduling.defaults import make_schedule
from onboard.scheduling.front_end import FrontEnd
from sim import Simulator
from sim.scenario import Antenna, Circle, Radar, Scatterer, Scenario

SAMPLES, PULSES_PER_DEG, APERTURE_DEG = 192, 12, 16
PAIR = (Antenna(), Antenna(above_deg=0.1))


def noise_db(snr_db):
    """The noise that leaves a unit scatterer this untapered SNR over one aperture."""
    return 10 * np.log10(SAMPLES * PULSES_PER_DEG * APERTURE_DEG) - snr_db


def circle(**changes):
    given = {"range_m": 500, "elevation_deg": 30, "pulses_per_deg": PULSES_PER_DEG, "sweep_deg": APERTURE_DEG}
    return Circle(**(given | {"start_deg": 25, "wander_m": 1} | changes))


def flight(scatterers, *, track=None, snr_db=45, antennas=PAIR, polarizations=("HH",), seed=1, **scene):
    """A collection and all its pulses. A scatterer may be just a position."""
    radar = Radar(
        center_hz=10e9,
        bandwidth_hz=2.8e9,
        samples=SAMPLES,
        polarizations=polarizations,
        noise_db=None if snr_db is None else noise_db(snr_db),
    )
    scatterers = tuple(
        each if isinstance(each, Scatterer) else Scatterer(position_m=tuple(each)) for each in scatterers
    )
    source = Simulator(
        Scenario(radar=radar, track=track or circle(), antennas=antennas, scatterers=scatterers, **scene),
        seed,
    )
    return source.collection, PulseBlock.join(list(source.blocks()))


def without(block, pulses):
    valid = block.valid.copy()
    valid[:, pulses] = False
    return replace(block, valid=valid)


def batches(collection, blocks, threads=None, **settings):
    processor = Processor(
        collection, Settings(**({"aperture_deg": APERTURE_DEG} | settings)), threads=threads
    )
    blocks = [blocks] if isinstance(blocks, PulseBlock) else blocks
    return [batch for block in blocks for batch in processor.push(block)] + processor.finish(), processor


def cloud(collection, blocks, **settings):
    return np.concatenate([batch.points for batch in batches(collection, blocks, **settings)[0]])


def xyz(points):
    return np.stack([points[axis] for axis in "xyz"], axis=1).astype(float)


def misses(points, truth):
    """[point, 3] each point less its nearest true position."""
    truth = np.asarray(truth, float)
    return xyz(points) - truth[KDTree(truth).query(xyz(points))[1]]


def look_axes(points):
    """[range, cross, height][point, 3]"""
    azimuth, elevation = (np.radians(points[name].astype(float)) for name in ("azimuth_deg", "elevation_deg"))
    sight = np.stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], 1
    )
    level = np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], 1)
    return sight, level, np.cross(sight, level)


def whole_aperture(collection, block, aperture_deg=APERTURE_DEG):
    """A pool, and the first subaperture of all channels."""
    prefix, pool = Prefix(collection, (0,)), ThreadPool()
    prefix.add(block)
    sweep = make_schedule(prefix.geometry(), aperture_deg, aperture_deg)
    front_end = FrontEnd(pool, sweep, range(len(collection.channels)), collection.samples)
    return pool, next(front_end.apertures([block])).aperture
