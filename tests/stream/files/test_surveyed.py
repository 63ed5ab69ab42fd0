import numpy as np
import pytest

from onboard import InputError
from onboard.model.pulses import Origin
from stream.files.surveyed import read_surveyed

ORIGIN = Origin(0.0, 10.0, 100.0)
PLACES_M = [[10.5, -20.25, 1.0], [30.0, 40.0, 2.5]]


def read(tmp_path, text, origin=ORIGIN, encoding="utf-8", **options):
    (path := tmp_path / "surveyed.csv").write_text(text, encoding=encoding)
    return read_surveyed(path, origin, **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,z\n10.50,-20.25,1.00\n30,40,2.5", "utf-8"),
        (
            "Survey of the yard\r\n\r\nName;North (m);East (m);Up (m)\r\nA;-20,25;10,5;1\r\nB;40;30;2,5\r\n",
            "utf-8-sig",
        ),
        ("id\teast_mm\tnorth_mm\tdown_mm\nA\t10500\t-20250\t-1000\nB\t30000\t40000\t-2500\n", "utf-16"),
    ],
)
def test_as_people_save_it(tmp_path, text, encoding):
    surveyed = read(tmp_path, text, encoding=encoding)
    np.testing.assert_allclose(surveyed.positions_m, PLACES_M)
    assert surveyed.remarks == []


@pytest.mark.parametrize(("heading", "height_m"), [("height", 103), ("alt_msl", 73)])
def test_latitude_and_longitude(tmp_path, heading, height_m):
    """On the equator, a degree is 110,574 m northward and 111,319 m eastward."""
    text = f"lon,lat,{heading},easting,northing\n10.001,0.0005,{height_m},611000,55\n"
    np.testing.assert_allclose(
        read(tmp_path, text, geoid_m=30).positions_m, [[111.321, 55.288, 2.999]], atol=0.002
    )


def test_a_bad_line_is_named_and_the_others_are_kept(tmp_path):
    lines = [
        "name,x,y,z",
        "A,10.5,-20.25,1",
        "B,3O,40,2",
        "C,5,6",
        "D,10.5,-20.25,1",
        "E,3e7,1,1",
        "F,30,40,2.5",
    ]
    surveyed = read(tmp_path, "\n".join(lines))
    assert (surveyed.names, surveyed.positions_m.tolist()) == (["A (line 2)", "F (line 7)"], PLACES_M)
    faults = ["B (line 3) lacks", "C (line 4) lacks", "D (line 5) repeats A", "E (line 6) lies far"]
    assert all(fault in remark for fault, remark in zip(faults, surveyed.remarks, strict=True))


@pytest.mark.parametrize(
    ("text", "origin", "message"),
    [
        ("1,2,3\n", ORIGIN, "put x,y,z"),
        ("x,y\n1,2\n", ORIGIN, "give x,y,z"),
        ("x,y,z\n", ORIGIN, "give from 1"),
        ("x,y,z\n611000,5200000,3\n", ORIGIN, "not a map's"),
        ("lat,lon,height\n10,0,100\n", ORIGIN, "swapped"),
        ("lat,lon,height\n0,10,100\n", None, "add origin"),
        ("lat,lon,alt_msl\n0,10,100\n", ORIGIN, "geoid_m"),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, text, origin, message):
    with pytest.raises(InputError, match=rf"surveyed\.csv: .*{message}"):
        read(tmp_path, text, origin)
