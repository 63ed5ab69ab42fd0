import errno

import pytest

from onboard.errors import IfsarError, InputError
from stream.files.access import read_bytes, whole_file


def test_an_output_appears_at_the_end_with_ordinary_permissions(tmp_path):
    path, ordinary = tmp_path / "out.txt", tmp_path / "ordinary"
    ordinary.touch()
    with whole_file(path) as partial:
        partial.write_text("whole")
        assert not path.exists()
    assert read_bytes(path) == b"whole"
    assert path.stat().st_mode == ordinary.stat().st_mode


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), IfsarError)],
)
def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path, failure, raised):
    path = tmp_path / "out.txt"
    path.write_text("earlier")

    def write_half():
        with whole_file(path) as partial:
            partial.write_text("half")
            raise failure

    with pytest.raises(raised):
        write_half()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_an_unreadable_input_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_bytes(tmp_path / "absent")
    with pytest.raises(InputError, match="give a file"):
        read_bytes(tmp_path)
