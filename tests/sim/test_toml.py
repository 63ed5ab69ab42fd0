import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.errors import InputError
from onboard.model.settings import Settings
from onboard.toml import decode_toml

TEXT = "# Höhe in m\naperture_deg = 20\nheights_m = [-1, 4.5]\ndetect = 'pixels'\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_files_read_alike_however_they_were_saved(mark, encoding, newline):
    settings = decode_toml(mark + TEXT.replace("\n", newline).encode(encoding), Settings, "my.toml")
    assert settings == Settings(aperture_deg=20.0, heights_m=(-1.0, 4.5), detect="pixels")
    assert isinstance(settings.aperture_deg, float)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"aperture = 20", "unknown key 'aperture'; did you mean 'aperture_deg'"),
        (b"HOP_DEG = 20", "did you mean 'hop_deg'"),
        (b"zzz = 1", "the keys here are aperture_deg, hop_deg"),
        (b"pfa = nan", "pfa is nan; give a finite number"),
        (b"heights_m = [0, inf]", r"heights_m\[1\] is inf"),
        (b"heights_m = [0]", "heights_m: expected a list of length 2"),
        (b"hop_deg = '5'", "hop_deg: expected a number, got text in quotes"),
        (b"detect = 'peak'", "detect is 'peak'; choose 'peaks' or 'pixels'"),
        (b"hop_deg = -5", "is -5: give a value above 0"),
        (b"pfa = 0.1\nhop_deg = 2,5", "not valid TOML.*line 2"),
        ("pfa = 0.1\n# Höhe".encode("cp1252"), "line 2 is not UTF-8"),
    ],
)
def test_mistakes_name_the_source_the_key_and_the_remedy(data, message):
    with pytest.raises(InputError, match=f"^my.toml.*{message}") as caught:
        decode_toml(data, Settings, "my.toml")
    assert str(caught.value).count("\n") <= 1


@given(st.integers(0, len(TEXT)), st.binary(min_size=1, max_size=4))
def test_damage_gives_settings_or_a_message(place, junk):
    data = TEXT.encode()
    try:
        outcome = decode_toml(data[:place] + junk + data[place:], Settings, "my.toml")
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Settings) or outcome.startswith("my.toml")
