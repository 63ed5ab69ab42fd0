"""The cache is tried on a tiny package of its own, in a folder of its own."""

import os
import subprocess
import sys

import pytest

_RUN = """
import sys, onboard
onboard.__path__.append(sys.argv[1])
exec(sys.argv[2])
from onboard.toy import shifted
print(shifted(1), sum(shifted.stats.cache_hits.values()))
"""
_KERNEL = """
from onboard.kernels.jit import kernel
from onboard.toy_constants import BITS

@kernel
def shifted(x):
    return x << BITS
"""


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's result, whether it came from the cache, and what was said."""
    (tmp_path / "toy.py").write_text(_KERNEL)
    (tmp_path / "toy_constants.py").write_text("BITS = 3")
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}

    def run(first=""):
        command = [sys.executable, "-B", "-c", _RUN, tmp_path, first]
        result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return *map(int, result.stdout.split()), result.stderr

    return run


def test_a_constant_from_a_module_without_kernels_is_noticed(run, tmp_path):
    assert [run(), run()] == [(8, False, ""), (8, True, "")]
    (tmp_path / "toy_constants.py").write_text("BITS = 4")
    assert run() == (16, False, "")


@pytest.mark.long
def test_a_damaged_file_is_compiled_again_and_replaced(run, tmp_path):
    run()
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-9], whole[:900] + bytes(512) + whole[1412:]):
        file.write_bytes(damaged)
        result, is_cached, said = run()
        assert (result, is_cached, "damaged kernels" in said) == (8, False, True)
    assert run() == (8, True, "")


def test_on_a_full_disk_the_kernel_runs_and_the_cause_is_named(run, tmp_path):
    result, _, said = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert result == 8
    assert f"kernels cannot be kept in {tmp_path / 'cache'}" in said
    assert not [each for each in (tmp_path / "cache").rglob("*") if each.is_file()]
