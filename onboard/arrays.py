"""Short names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Bytes: TypeAlias = NDArray[np.uint8]
Ints: TypeAlias = NDArray[np.int64]
Singles: TypeAlias = NDArray[np.float32]
Floats: TypeAlias = NDArray[np.float64]
Samples: TypeAlias = NDArray[np.complex64]
Complexes: TypeAlias = NDArray[np.complex128]
Records: TypeAlias = NDArray[Any]
"""A one-dimensional structured array."""
