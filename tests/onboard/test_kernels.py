import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.kernels.fft import fast_size, plan_fft, transform
from onboard.kernels.scalars import cos_sin, solve
from onboard.kernels.simd import load, splat, store, times_j, totals, transpose, weigh
from onboard.kernels.thread_pool import ThreadPool, claimed


def random_samples(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("size", [16, 32, 48, 80, 144, 240, 512, 640, 1152, 3840, 4096])
def test_fft_matches_numpy(size):
    values = random_samples(size, 4)
    buffer, plan = values.ravel().copy(), plan_fft(size)
    transform(buffer, plan)
    expected = np.fft.ifft(values.astype(complex), axis=0) * size
    np.testing.assert_allclose(buffer.reshape(-1, 4)[plan.place // 4], expected, atol=3e-6 * size**0.5)


@given(st.floats(1, 20_000))
def test_fast_sizes_are_close_above(least):
    size = fast_size(least)
    assert least <= size <= max(least * 4 / 3, least + 16)
    assert np.prod(plan_fft(size).radices) == size


def test_quads_do_complex_arithmetic():
    @numba.njit
    def compute(rows, out):
        a, b, c, d = load(rows, (0, 0)), load(rows, (1, 0)), load(rows, (2, 0)), load(rows, (3, 0))
        results = a * b + c, (a - b) * rows[2, 1], times_j(a) * 0.5, weigh(a, b), splat(rows, (1, 2))
        for n, value in enumerate((*results, totals(a, b, c, d), *transpose(a, b, c, d))):
            store(out, (n, 0), value)

    rows, out = random_samples(4, 4), np.empty((10, 4), np.complex64)
    compute(rows, out)
    a, b, c, _ = rows
    weighed = a.real * b.real + 1j * a.imag * b.imag
    expected = [a * b + c, (a - b) * c[1], 0.5j * a, weighed, np.full(4, b[2]), rows.sum(axis=1), *rows.T]
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_bounds_checking_covers_a_quads_last_lane():
    @numba.njit(boundscheck=True)
    def copy(values, at):
        store(values, 0, load(values, at))

    copy(random_samples(8), 4)
    with pytest.raises(IndexError):
        copy(random_samples(8), 5)


def test_threads_share_out_every_item_once():
    @numba.njit(nogil=True)
    def mark(tickets, _, counts):
        for item in claimed(tickets, len(counts)):
            counts[item] += 1

    counts = np.zeros(1_000_000, np.int64)
    ThreadPool(4).run(mark, counts)
    assert (counts == 1).all()


@given(st.floats(-1e5, 1e5))
def test_polynomial_sine(turns):
    assert abs(complex(*cos_sin(turns)) - np.exp(2j * np.pi * turns)) < 2e-5


def test_three_equations():
    rows, wanted = np.random.default_rng(0).normal(size=(3, 3)), (1.0, -2.0, 0.5)
    np.testing.assert_allclose(rows @ solve(tuple(map(tuple, rows)), wanted), wanted)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import numpy as np; from onboard.kernels.fft import *\n"
        "ones = np.ones(64, np.complex64); transform(ones, plan_fft(16)); print(ones[0].real)"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file"), "NUMBA_CACHE_DIR": ""}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "16.0\n"
