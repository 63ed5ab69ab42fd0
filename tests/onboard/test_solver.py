import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import InputError
from onboard.products.sparse.solver import recover


class Matrix:
    def __init__(self, matrix):
        self.matrix, self.norm_squared = matrix, np.linalg.norm(matrix, 2) ** 2

    def forward(self, unknowns):
        return unknowns @ self.matrix.T

    def adjoint(self, data):
        return data @ self.matrix.conj()


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.floats(0.1, 3))
def test_an_orthogonal_operator_gives_the_soft_threshold(seed, channels, weight):
    rng = np.random.default_rng(seed)
    operator, truth = Matrix(np.linalg.qr(normal(rng, 12, 12))[0]), normal(rng, channels, 12)
    expected = truth * np.maximum(1 - weight / np.linalg.norm(truth, axis=0), 0)
    assert recover(operator, operator.forward(truth), weight).unknowns == pytest.approx(expected, abs=1e-6)


def test_few_unknowns_are_recovered_from_few_data_and_lp_shrinks_them_less():
    rng = np.random.default_rng(1)
    operator, truth = Matrix(normal(rng, 40, 120) / 80**0.5), np.zeros((2, 120), complex)
    truth[:, [7, 50, 51, 99]] = np.exp(1j * rng.uniform(0, 7, (2, 4)))
    errors = {}
    for p in (1, 0.5):
        found = recover(operator, operator.forward(truth), 0.05, p, tolerance=1e-3)
        assert found.converged
        assert np.flatnonzero(found.unknowns[0]).tolist() == [7, 50, 51, 99]
        errors[p] = np.abs(found.unknowns - truth).max()
    assert errors[0.5] < errors[1] / 3 < 0.02


def test_an_exponent_above_one_is_refused():
    with pytest.raises(InputError, match="0 < p <= 1"):
        recover(Matrix(np.eye(2)), np.ones((1, 2)), 1, 2)
