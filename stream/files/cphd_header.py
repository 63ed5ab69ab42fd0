"""The XML and the per-vector layout of the CPHD 1.1.0 files that we write."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import lxml.etree
import numpy as np
import sarkit.cphd

from onboard.arrays import Floats, Records
from onboard.model.pulses import LIGHT_M_PER_S, Channel, Collection
from stream.files.cphd_beam import BORESIGHT_PARAMETER, UNKNOWN, WIDTH_PARAMETER
from stream.files.cphd_stripmap import antenna_xml
from stream.files.geodesy import SceneFrame

_VECTORS = ("TxPos", "TxVel", "RcvPos", "RcvVel", "SRPPos")
_FLOATS = (
    "TxTime TxPos TxVel RcvTime RcvPos RcvVel SRPPos aFDOP aFRR1 aFRR2 FX1 FX2 TOA1 TOA2 TDTropoSRP SC0 SCSS"
)
PVP = np.dtype([*((name, ">f8", (3,) * (name in _VECTORS)) for name in _FLOATS.split()), ("SIGNAL", ">i8")])
_ANTENNA = {"ACX": 3, "ACY": 3, "EB": 2}
STRIPMAP_PVP = np.dtype(
    [*PVP.descr, *((end + name, ">f8", (size,)) for end in ("Tx", "Rcv") for name, size in _ANTENNA.items())]
)
SAMPLE = np.dtype(">c8")

_SRP = ("SRP east", "SRP north", "SRP up")
_NAMESPACE = "http://api.nsgreg.nga.mil/schema/cphd/1.1.0"
_NOMINAL_START = datetime(2000, 1, 1, tzinfo=UTC)
"""A stream's times count from no particular date."""
_BISTATIC_SHARE = 0.01
"""Antennas farther apart than this share of the range are taken to be on two platforms."""


@dataclass
class Summary:
    """What the XML must say of one channel's vectors, gathered a few of them at a time."""

    low: dict[str, float] = field(default_factory=dict)
    high: dict[str, float] = field(default_factory=dict)

    def add(self, pvps: Records, frame: SceneFrame) -> None:
        columns = {name: pvps[name] for name in ("TxTime", "FX1", "FX2", "TOA1", "TOA2", "SIGNAL")}
        columns |= dict(zip(_SRP, frame.from_ecf(pvps["SRPPos"]).T, strict=True))
        for name, values in (columns | {"dwell": sarkit.cphd.compute_t_ref_from_pvps(pvps)}).items():
            self.low[name] = min(self.low.get(name, np.inf), float(values.min()))
            self.high[name] = max(self.high.get(name, -np.inf), float(values.max()))

    def is_fixed(self, quantity: str) -> bool:
        return all(self.low[name] == self.high[name] for name in (f"{quantity}1", f"{quantity}2"))

    @property
    def is_srp_fixed(self) -> bool:
        return all(self.low[name] == self.high[name] for name in _SRP)

    @property
    def srp_corners_m(self) -> Floats:
        """[least or most, east or north]"""
        return np.array([[own[name] for name in _SRP[:2]] for own in (self.low, self.high)])

    def span(self, quantity: str) -> tuple[float, float]:
        return self.low[f"{quantity}1"], self.high[f"{quantity}2"]


def cphd_xml(
    collection: Collection,
    frame: SceneFrame,
    summaries: Sequence[Summary],
    pvps: Records,
    reference: int,
    *,
    has_boresight: bool,
) -> Any:
    """`pvps` is the first channel's [vector], of which only the `reference` vector is read."""
    whole = Summary(
        {name: min(summary.low[name] for summary in summaries) for name in summaries[0].low},
        {name: max(summary.high[name] for summary in summaries) for name in summaries[0].high},
    )
    is_stripmap = pvps.dtype == STRIPMAP_PVP
    names = [f"CH{number}" for number in range(1, len(summaries) + 1)]
    element = lxml.etree.Element(f"{{{_NAMESPACE}}}CPHD", nsmap={None: _NAMESPACE})
    root = sarkit.cphd.ElementWrapper(element)
    root["CollectionID"] = _identity(collection.name, pvps[reference])
    root["Global"] = {
        "DomainType": "FX",
        "SGN": -1,
        "Timeline": {
            "CollectionStart": _NOMINAL_START,
            "TxTime1": whole.low["TxTime"],
            "TxTime2": whole.high["TxTime"],
        },
        "FxBand": dict(zip(("FxMin", "FxMax"), whole.span("FX"), strict=True)),
        "TOASwath": dict(zip(("TOAMin", "TOAMax"), whole.span("TOA"), strict=True)),
    }
    half_width_m = LIGHT_M_PER_S / 2 * whole.low["TOA2"]
    root["SceneCoordinates"] = _scene(frame, whole.srp_corners_m, half_width_m, 2 * collection.samples)
    root["Data"] = _data(names, pvps, collection.samples)
    root["Channel"] = {
        "RefChId": names[0],
        "FXFixedCPHD": whole.is_fixed("FX"),
        "TOAFixedCPHD": whole.is_fixed("TOA"),
        "SRPFixedCPHD": whole.is_srp_fixed,
        "Parameters": [
            _parameters(*each, reference) for each in zip(names, collection.channels, summaries, strict=True)
        ],
    }
    root["PVP"] = _layout(pvps.dtype)
    if is_stripmap:
        _add_beam(root, pvps[reference], collection.beam_deg, has_boresight)
    root["Dwell"] = _dwell(max(each.low["dwell"] for each in summaries), whole.high["dwell"])
    root["ReferenceGeometry"] = sarkit.cphd.compute_reference_geometry(element.getroottree(), pvps)
    return element.getroottree()


def _layout(layout: np.dtype[Any]) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    for name, (dtype, offset, *_) in (layout.fields or {}).items():
        end = "Tx" if name.startswith("Tx") else "Rcv"
        parent = nodes.setdefault(f"{end}Antenna", {}) if name.removeprefix(end) in _ANTENNA else nodes
        parent[name] = {"Offset": offset // 8, "Size": dtype.itemsize // 8, "dtype": dtype}
    return nodes


def _add_beam(root: Any, vector: Any, beam_deg: float | None, has_boresight: bool) -> None:
    root["CollectionID"]["RadarMode"]["ModeType"] = "STRIPMAP"
    stated = [(WIDTH_PARAMETER, str(beam_deg or UNKNOWN))]
    root["CollectionID"]["Parameter"] = stated if has_boresight else [*stated, (BORESIGHT_PARAMETER, UNKNOWN)]
    root["Antenna"] = antenna_xml(vector, beam_deg)
    for channel in root["Channel"]["Parameters"]:
        channel["Antenna"] = {"TxAPCId": "APC", "TxAPATId": "BEAM", "RcvAPCId": "APC", "RcvAPATId": "BEAM"}


def _identity(name: str, vector: Any) -> dict[str, Any]:
    name = "".join(character if character.isprintable() else " " for character in name)
    apart_m, range_m = (np.linalg.norm(vector["TxPos"] - vector[other]) for other in ("RcvPos", "SRPPos"))
    return {
        "CollectorName": name,
        "CoreName": name,
        "CollectType": "BISTATIC" if apart_m > _BISTATIC_SHARE * range_m else "MONOSTATIC",
        "RadarMode": {"ModeType": "SPOTLIGHT"},
        "Classification": "UNCLASSIFIED",
        "ReleaseInfo": "UNRESTRICTED",
    }


def _scene(
    frame: SceneFrame, srp_corners_m: Floats, half_width_m: float, swath_pixels: int
) -> dict[str, Any]:
    """The image area reaches `half_width_m` beyond wherever the SRP goes."""
    origin, spacing_m = frame.origin, 2 * half_width_m / swath_pixels
    lines, samples = (
        swath_pixels + round(travel_m / spacing_m) for travel_m in np.ptp(srp_corners_m, axis=0)
    )
    west_m, south_m = srp_corners_m[0] - half_width_m
    east_m, north_m = west_m + lines * spacing_m, south_m + samples * spacing_m
    clockwise = np.array(
        [(west_m, south_m, 0), (west_m, north_m, 0), (east_m, north_m, 0), (east_m, south_m, 0)]
    )
    return {
        "EarthModel": "WGS_84",
        "IARP": {
            "ECF": frame.center_ecf_m,
            "LLH": (origin.latitude_deg, math.remainder(origin.longitude_deg, 360), origin.height_m),
        },
        "ReferenceSurface": {"Planar": {"uIAX": frame.axes[0], "uIAY": frame.axes[1]}},
        "ImageArea": {"X1Y1": clockwise[0, :2], "X2Y2": clockwise[2, :2]},
        "ImageAreaCornerPoints": frame.to_geodetic(clockwise)[:, :2],
        "ImageGrid": {
            "IARPLocation": -clockwise[0, :2] / spacing_m - 0.5,
            "IAXExtent": {"LineSpacing": spacing_m, "FirstLine": 0, "NumLines": lines},
            "IAYExtent": {"SampleSpacing": spacing_m, "FirstSample": 0, "NumSamples": samples},
        },
    }


def _data(names: Sequence[str], pvps: Records, samples: int) -> dict[str, Any]:
    vectors = len(pvps)
    channels = [
        {
            "Identifier": name,
            "NumVectors": vectors,
            "NumSamples": samples,
            "SignalArrayByteOffset": number * vectors * samples * SAMPLE.itemsize,
            "PVPArrayByteOffset": number * vectors * pvps.itemsize,
        }
        for number, name in enumerate(names)
    ]
    return {
        "SignalArrayFormat": "CF8",
        "NumBytesPVP": pvps.itemsize,
        "NumCPHDChannels": len(names),
        "Channel": channels,
        "NumSupportArrays": 0,
    }


def _parameters(name: str, channel: Channel, summary: Summary, reference: int) -> dict[str, Any]:
    transmitted, received = tuple(channel.polarization or ("UNSPECIFIED", "UNSPECIFIED"))
    (low_hz, high_hz), (early_s, late_s) = summary.span("FX"), summary.span("TOA")
    return {
        "Identifier": name,
        "RefVectorIndex": reference,
        "FXFixed": summary.is_fixed("FX"),
        "TOAFixed": summary.is_fixed("TOA"),
        "SRPFixed": summary.is_srp_fixed,
        "SignalNormal": summary.low["SIGNAL"] == 1,
        "Polarization": {"TxPol": transmitted, "RcvPol": received},
        "FxC": (low_hz + high_hz) / 2,
        "FxBW": high_hz - low_hz,
        "TOASaved": late_s - early_s,
        "DwellTimes": {"CODId": "COD", "DwellId": "DWELL"},
    }


def _dwell(start_s: float, end_s: float) -> dict[str, Any]:
    return {
        "NumCODTimes": 1,
        "CODTime": [{"Identifier": "COD", "CODTimePoly": [[(start_s + end_s) / 2]]}],
        "NumDwellTimes": 1,
        "DwellTime": [{"Identifier": "DWELL", "DwellTimePoly": [[end_s - start_s]]}],
    }
