"""The parts of a sparse problem: its operator, its penalty and its solution."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from onboard.arrays import Floats, Ints, Samples


class Operator(Protocol):
    """Maps unknowns [channel, ...] to data of any shape."""

    @property
    def norm_squared(self) -> float:
        """The largest eigenvalue of A^H A, or a bound on it."""
        ...

    def forward(self, unknowns: Samples) -> Samples: ...

    def adjoint(self, data: Samples) -> Samples: ...


class Gram(NamedTuple):
    """Nearly one channel's A^H A among some unknowns, semidefinite, as compressed sparse columns."""

    starts: Ints
    rows: Ints
    values: Samples
    diagonal: float


@runtime_checkable
class LocalOperator(Operator, Protocol):
    """The same for every channel, and each unknown overlaps only its neighbors much.

    The solver then works on the few unknowns that matter, and applies the operator far less often.
    """

    def peaks(self, correlation: Samples, least: float) -> Ints:
        """Flat indices of the local maxima of `|correlation|` above `least`."""
        ...

    def gram(self, chosen: Ints) -> Gram: ...


class Recovery(NamedTuple):
    unknowns: Samples
    """[channel, ...]"""
    converged: bool
    iterations: int
    """Each applied the operator and its adjoint once."""


class Penalty(NamedTuple):
    weight: float
    p: float
    knee: float

    def total(self, sizes: Floats) -> float:
        return float(self.weight * self.knee / self.p * ((1 + sizes / self.knee) ** self.p - 1).sum())

    def slopes(self, sizes: Floats) -> Floats:
        return np.asarray(self.weight * (1 + sizes / self.knee) ** (self.p - 1))

    def shrunk(self, moved: Samples, unknowns: Samples, step: float) -> Samples:
        """The proximal step, with the penalty's tangent at `unknowns`."""
        slopes = self.weight if self.p == 1 else self.slopes(sizes_of(unknowns))
        return np.asarray(moved * np.maximum(1 - step * slopes / np.maximum(sizes_of(moved), 1e-30), 0))


def sizes_of(values: Samples) -> Floats:
    return np.asarray(np.sqrt((values.real**2 + values.imag**2).sum(axis=0)))


def energy(values: Samples) -> float:
    return float((values.real**2 + values.imag**2).sum(dtype=np.float64))
