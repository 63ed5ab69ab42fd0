from dataclasses import replace

import numpy as np
import pytest
import sarkit.cphd
from lxml import etree

from onboard import InputError
from onboard.model.pulses import Channel, Collection, PulseBlock
from stream.files import open_pulses, write_pulses
from tests.stream.files.forms import FREQUENCY_HZ, PLACE, C, cphd_channel, echoes, to_ecf, write_cphd
from tests.stream.files.samples import read_all
from tests.stream.files.test_cphd_writer import findings
from tools.bench.exact import exact_matched_filter

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # sarkit's own

TIME_S = np.arange(200) / 100
TRACK_M = np.array([500, 300, 60]) + np.outer(TIME_S, (20, 0, 0))
SIGHT_M = np.array([0.0, 80, -60])
"""To the left of the track, and 100 m long."""
TARGET_M = TRACK_M[100] + SIGHT_M
STEERED = np.array([0.1, 0.8 * np.sqrt(0.99), -0.6 * np.sqrt(0.99)])
X_AXIS, Y_AXIS = (to_ecf(np.array(own)) - to_ecf(np.zeros(3)) for own in ([1.0, 0, 0], [0, -0.6, -0.8]))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "strip.cphd"


def their_strip(path, xml="", *, mode="STRIPMAP", rows=slice(None), aside_m=0, **pvps):
    """`xml` holds more elements for the root."""
    track_m = TRACK_M[rows] + (0, aside_m, 0)
    signal = echoes(track_m, reference_m=100, points_m=[TARGET_M])
    channel = cphd_channel(track_m, srp_m=track_m + SIGHT_M, signal=signal, TxTime=TIME_S[rows])
    channel["pvps"] |= {name: np.tile(own, (len(track_m), 1)) for name, own in pvps.items()}
    with write_cphd(path, [channel], texts={"ModeType": mode}).open("rb") as file:
        reader = sarkit.cphd.Reader(file)
        stored, tree = reader.read_channel("0"), reader.metadata.xmltree
    xmlns = f'xmlns="{etree.QName(tree.getroot()).namespace}"'
    tree.getroot().extend(etree.fromstring(f"<more {xmlns}>{xml}</more>"))
    links = f"<Antenna {xmlns}><TxAPCId>c</TxAPCId><TxAPATId>p</TxAPATId></Antenna>"
    tree.find("{*}Channel/{*}Parameters").append(etree.fromstring(links))
    with path.open("wb") as file, sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer:
        writer.write_signal("0", stored[0])
        writer.write_pvp("0", stored[1])
    return path


def antenna(axes=(X_AXIS, Y_AXIS), steering=(0.1, 0), exponents=(2, 0)):
    """With half power 0.05 off the beam's axis in direction cosine."""

    def constants(names, values):
        return "".join(
            f'<{name} order1="0"><Coef exponent1="0">{value}</Coef></{name}>'
            for name, value in zip(names, values, strict=True)
        )

    gain = (
        '<GainPoly order1="{0}" order2="{1}"><Coef exponent1="{0}" exponent2="{1}">-1204.12</Coef></GainPoly>'
    )
    return f"""<Antenna>
        <AntCoordFrame><Identifier>f</Identifier><XAxisPoly>{constants("XYZ", axes[0])}</XAxisPoly>
            <YAxisPoly>{constants("XYZ", axes[1])}</YAxisPoly></AntCoordFrame>
        <AntPhaseCenter><Identifier>c</Identifier><ACFId>f</ACFId></AntPhaseCenter>
        <AntPattern><Identifier>p</Identifier><EB>{constants(("DCXPoly", "DCYPoly"), steering)}</EB>
            <Array>{gain.format(*exponents)}</Array></AntPattern></Antenna>"""


def dwell(dwell_s):
    return f"<ReferenceGeometry><SRPDwellTime>{dwell_s}</SRPDwellTime></ReferenceGeometry>"


def test_a_stripmap_focuses_in_the_frame_of_its_iarp(path):
    block, collection = read_all(their_strip(path)), open_pulses([path]).collection
    assert (collection.origin.latitude_deg, collection.origin.longitude_deg) == pytest.approx(PLACE[:2])
    np.testing.assert_allclose(block.reference_m, 100)
    assert abs(exact_matched_filter(block, 0, TARGET_M[np.newaxis])) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("xml", "pvps", "boresight", "beam_deg"),
    [
        ("", {}, SIGHT_M / 100, None),
        (dwell(0.5), {}, SIGHT_M / 100, 5.725),
        (dwell(1.99), {}, SIGHT_M / 100, None),
        (antenna() + dwell(0.2), {}, STEERED, 5.761),
        (antenna((-Y_AXIS, X_AXIS), (0, 0.1), (0, 2)), {}, STEERED, 5.761),
        (antenna(exponents=(0, 2)) + dwell(0.5), {}, STEERED, 5.725),
        (antenna(steering=(0, 0)), {"TxACX": X_AXIS, "TxACY": Y_AXIS, "TxEB": (0.1, 0)}, STEERED, 5.761),
    ],
    ids=["srp", "dwell", "whole dwell", "polynomials", "y along the track", "flat pattern", "per vector"],
)
def test_the_beam_comes_from_what_the_file_tells(path, xml, pvps, boresight, beam_deg):
    np.testing.assert_allclose(
        read_all(their_strip(path, xml, **pvps)).boresight, [boresight] * 200, atol=1e-6
    )
    assert open_pulses([path]).collection.beam_deg == pytest.approx(beam_deg, abs=0.002)


def test_a_spotlight_has_no_beam(path):
    assert read_all(their_strip(path, antenna() + dwell(0.5), mode="SPOTLIGHT")).boresight is None
    assert open_pulses([path]).collection.beam_deg is None


def test_stretches_of_a_strip_are_joined_and_another_strip_is_refused(tmp_path):
    parts = [their_strip(tmp_path / f"{at}.cphd", rows=slice(at, at + 50)) for at in (0, 150, 50, 100)]
    np.testing.assert_allclose(read_all(*parts).tx_m, [TRACK_M], atol=1e-6)
    with pytest.raises(InputError, match=r"far\.cphd: .* m from the first"):
        open_pulses([*parts, their_strip(tmp_path / "far.cphd", aside_m=900)])


def our_strip(reference_m=100.0, boresight=None, beam_deg=None, track_m=TRACK_M):
    tx_m, shape = np.array([track_m] * 2), (2, len(track_m))
    rx_m = tx_m + np.array([[(0, 0, 0)], [(0.4, 0.2, 0.3)]])
    block = PulseBlock(
        first_pulse=0,
        signal=echoes(tx_m, reference_m=reference_m, rx_m=rx_m, points_m=[TARGET_M]),
        start_hz=np.full(shape, FREQUENCY_HZ[0]),
        step_hz=np.full(shape, 1e7),
        reference_m=np.full(shape, reference_m),
        tx_m=tx_m,
        rx_m=rx_m,
        time_s=TIME_S,
        valid=np.ones(shape, bool),
        boresight=boresight,
    )
    return Collection(name="strip", channels=(Channel(0), Channel(1)), samples=96, beam_deg=beam_deg), block


@pytest.mark.parametrize(
    ("reference_m", "is_aimed", "beam_deg"),
    [(100, True, 36.0), (100, True, None), (100, False, None), (0, False, 200.0)],
)
def test_a_written_strip_is_valid_and_keeps_its_window_and_its_beam(path, reference_m, is_aimed, beam_deg):
    sight_m = SIGHT_M + np.outer(np.sin(5 * TIME_S), (9, 0, 2))
    collection, block = our_strip(reference_m, sight_m if is_aimed else None, beam_deg)
    write_pulses(path, block.split(64), collection)
    assert findings(path) == []
    assert b"STRIPMAP" in path.read_bytes()
    found = read_all(path)
    assert open_pulses([path]).collection.beam_deg == beam_deg
    np.testing.assert_allclose(found.reference_m, max(reference_m, C / 4e7), atol=1e-6)
    for channel in (0, 1):
        assert exact_matched_filter(found, channel, TARGET_M[np.newaxis]) == pytest.approx(1, abs=0.01)
    if is_aimed:
        np.testing.assert_allclose(
            found.boresight * np.linalg.norm(sight_m, axis=1)[:, None], sight_m, atol=1e-6
        )
    else:
        assert found.boresight is None


def test_the_written_pattern_tells_other_readers_the_width(path):
    collection, block = our_strip(boresight=np.tile(SIGHT_M, (200, 1)), beam_deg=36.0)
    write_pulses(path, [block], collection)
    path.write_bytes(path.read_bytes().replace(b"ifsar_beam_deg", b"other_beam_deg"))
    assert open_pulses([path]).collection.beam_deg == pytest.approx(36, abs=0.01)


def test_a_hover_missing_pulses_and_gaps_in_the_boresight_are_written(path):
    track_m = TRACK_M[(np.arange(200) - 120).clip(0)]
    collection, block = our_strip(boresight=np.tile(SIGHT_M, (200, 1)), track_m=track_m)
    block.boresight[:70], block.boresight[130], block.reference_m[1, 5] = np.nan, 0, np.nan
    write_pulses(path, block.split(64), collection)
    assert [name for name in findings(path) if "posvel_residuals" not in name] == []
    found = read_all(path)
    assert np.argwhere(~found.valid).tolist() == [[1, 5]]
    np.testing.assert_allclose(found.boresight, [SIGHT_M / 100] * 200, atol=1e-9)


def test_a_strip_that_cphd_cannot_hold_is_refused(path):
    collection, block = our_strip()
    with pytest.raises(InputError, match="shorter than any echo's range"):
        write_pulses(path, [replace(block, rx_m=block.rx_m + 300)], collection)
    with pytest.raises(InputError, match="never moves"):
        write_pulses(path, [our_strip(track_m=TRACK_M[[0] * 200])[1]], collection)
