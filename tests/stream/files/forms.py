"""One small flight, written out in the forms that users have. It shares no code with the readers."""

from functools import cache

import h5py
import numpy as np
import sarkit.cphd
from lxml import etree
from lxml.builder import ElementMaker
from pyproj import Transformer
from scipy.io import savemat

from onboard import Settings
from stream.batch import process_here
from stream.files import open_pulses
from stream.files.selection import Selection
from tests.onboard.scenes import misses, xyz
from tests.stream.files.samples import track_m

C = 299_792_458.0
POINTS_M = np.array([(1.5, -2.0, 0.4), (-2.5, 1.0, 1.7), (0.3, 2.6, -0.9)])
FREQUENCY_HZ = 9.5e9 + 1e7 * np.arange(96)
PULSES_PER_DEG = 20
AZIMUTH_DEG = -6 + (np.arange(12 * PULSES_PER_DEG) + 0.5) / PULSES_PER_DEG
TRACKS_M = np.array([track_m(AZIMUTH_DEG, elevation_deg, 1000) for elevation_deg in (30, 30.1)])
TIME_S = np.arange(len(AZIMUTH_DEG)) / 100
PLACE = (-33.9, 151.2, 40.0)


def echoes(tx_m, frequency_hz=FREQUENCY_HZ, reference_m=None, rx_m=None, points_m=POINTS_M):
    """[..., pulse, sample], with a little noise that depends only on the shape."""
    ends_m = (tx_m, tx_m if rx_m is None else rx_m)

    def range_m(point_m):
        return sum(np.linalg.norm(end_m - point_m, axis=-1) for end_m in ends_m) / 2

    reference_m = range_m(0) if reference_m is None else reference_m
    phases = (-4 * np.pi / C * frequency_hz * (range_m(q) - reference_m)[..., None] for q in points_m)
    signal = sum(np.exp(1j * phase) for phase in phases)
    return signal + np.random.default_rng(0).normal(0, 0.02, (*signal.shape[-2:], 2)) @ (1, 1j)


def cloud_of(*paths, **selection):
    steps = process_here(open_pulses(paths, Selection(**selection)), Settings(aperture_deg=6, hop_deg=3))
    return np.concatenate([points for step in steps for points in step.points])


def assert_clean(points, within_m=0.005, subapertures=3):
    """Every scatterer once in every subaperture, in its place, at its strength and balanced."""
    assert len(points) == subapertures * len(POINTS_M)
    assert len(np.unique(np.round(xyz(points) - misses(points, POINTS_M), 3), axis=0)) == len(POINTS_M)
    assert np.abs(misses(points, POINTS_M)).max() < within_m
    assert np.abs(points["rcs_db"]).max() < 0.2
    assert points["m3"].max() < 0.02


def save_matlab(path, struct, version="5"):
    path.parent.mkdir(parents=True, exist_ok=True)
    if version != "7.3":
        savemat(path, {"data": struct}, do_compression=version == "7")
        return path

    def store(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                continue
            array = np.atleast_2d(value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            group.create_dataset(name, data=array, compression="gzip")

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, {"data": struct})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def to_ecf(scene_m, place=PLACE):
    return np.stack(_topocentric(place).transform(*np.moveaxis(scene_m, -1, 0), direction="INVERSE"), axis=-1)


@cache
def _topocentric(place):
    return Transformer.from_pipeline(
        "+proj=topocentric +ellps=WGS84 +lat_0={} +lon_0={} +h_0={}".format(*place)
    )


def cphd_channel(tx_m, polarization="HH", *, rx_m=None, srp_m=(0, 0, 0), signal=None, **pvps):
    """`pvps` adds to the per-vector parameters or replaces them, and the signal follows suit."""
    rx_m, count = tx_m if rx_m is None else rx_m, len(tx_m)
    srp_m = np.broadcast_to(np.asarray(srp_m, float), (count, 3))
    samples = pvps.pop("samples", len(FREQUENCY_HZ))
    given = {"TxTime": np.arange(count) / 100, "SC0": FREQUENCY_HZ[0], "SCSS": 1e7, "TDTropoSRP": 0.0} | pvps
    pvps = {name: np.broadcast_to(value, count) for name, value in given.items()}
    frequency_hz = pvps["SC0"][:, None] + pvps["SCSS"][:, None] * np.arange(samples)
    pvps = {"FX1": frequency_hz[:, 0], "FX2": frequency_hz[:, -1]} | pvps
    if signal is None:
        reference_m = (np.linalg.norm(tx_m - srp_m, axis=1) + np.linalg.norm(rx_m - srp_m, axis=1)) / 2
        signal = echoes(tx_m, frequency_hz, reference_m, rx_m)
        signal[(frequency_hz < pvps["FX1"][:, None]) | (frequency_hz > pvps["FX2"][:, None])] = 0
    pvps |= {"TxPos": to_ecf(tx_m), "RcvPos": to_ecf(rx_m), "SRPPos": to_ecf(srp_m)}
    return {"polarization": polarization, "signal": signal, "pvps": pvps}


def write_cphd(path, channels, *, form="CF8", sgn=-1, version="1.1.0", scaled=False, texts=None):
    """Only the XML that a reader needs. `texts` replaces the text of elements, by their names."""
    namespace = f"http://api.nsgreg.nga.mil/schema/cphd/{version}"
    make = ElementMaker(namespace=namespace, nsmap={None: namespace})

    def nodes(**contents):
        return [
            make(name, *(own if isinstance(own, list) else [str((texts or {}).get(name, own))]))
            for name, own in contents.items()
        ]

    arrays = [_stored(channel, form, sgn, scaled or form != "CF8") for channel in channels]
    layout, sizes, parameters = arrays[0][1].dtype, [], []
    for n, (channel, (signal, _)) in enumerate(zip(channels, arrays, strict=True)):
        signal_at, pvps_at = (sum(earlier[part].nbytes for earlier in arrays[:n]) for part in (0, 1))
        shape = nodes(Identifier=n, NumVectors=len(signal), NumSamples=signal.shape[1])
        sizes += nodes(Channel=shape + nodes(SignalArrayByteOffset=signal_at, PVPArrayByteOffset=pvps_at))
        transmitted, received = channel["polarization"]
        parameters += nodes(
            Parameters=nodes(Identifier=n, Polarization=nodes(TxPol=transmitted, RcvPol=received))
        )
    fields = {
        name: nodes(Offset=at // 8, Format=sarkit.cphd.dtype_to_binary_format_string(dtype))
        for name, (dtype, at) in layout.fields.items()
    }
    identity = nodes(CollectorName="test", Classification="U", ReleaseInfo="U")
    root = nodes(
        CollectionID=identity + nodes(RadarMode=nodes(ModeType="SPOTLIGHT")),
        Global=nodes(DomainType="FX", SGN=f"{sgn:+}", Timeline=nodes(CollectionStart="2020-01-01T00:00:00Z")),
        SceneCoordinates=nodes(IARP=nodes(ECF=nodes(**dict(zip("XYZ", to_ecf(np.zeros(3)), strict=True))))),
        Data=nodes(SignalArrayFormat=form, NumBytesPVP=layout.itemsize) + sizes,
        Channel=parameters[::-1],
        PVP=nodes(**fields),
    )
    metadata = sarkit.cphd.Metadata(xmltree=etree.ElementTree(make("CPHD", *root)))
    with path.open("wb") as file, sarkit.cphd.Writer(file, metadata) as writer:
        for n, (signal, pvps) in enumerate(arrays):
            writer.write_signal(str(n), signal)
            writer.write_pvp(str(n), pvps)
    return path


def _stored(channel, form, sgn, scaled):
    signal, columns = channel["signal"].conj() if sgn > 0 else channel["signal"], dict(channel["pvps"])
    if scaled:
        full_scale = {"CI2": 127, "CI4": 32_767, "CF8": 5}[form] * np.linspace(0.6, 1, len(signal))
        columns["AmpSF"] = np.abs(signal).max(axis=1) / full_scale
        signal = signal / columns["AmpSF"][:, None]
    stored = np.zeros(signal.shape, sarkit.cphd.binary_format_string_to_dtype(form))
    if form == "CF8":
        stored[:] = signal
    else:
        stored["real"], stored["imag"] = signal.real.round(), signal.imag.round()
    pvps = np.zeros(len(signal), [(name, own.dtype, own.shape[1:]) for name, own in columns.items()])
    for name, own in columns.items():
        pvps[name] = own
    return stored, pvps
