"""One set of compiler options for every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from onboard.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # All but nnan and ninf, which would remove the tests for NaN.
    "fastmath": {"arcp", "contract", "afn", "nsz", "reassoc"},
    "no_cfunc_wrapper": True,
}
_LEAN_OPTIONS = {**_OPTIONS, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and cache it where a folder is writable."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no array, and so skips the reference counts that threads would fight over."""
    return _cached(function, _LEAN_OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """numba's `intrinsic`, with a type."""
    return cast(Callable[..., Any], numba.extending.intrinsic(typer))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_LEAN_OPTIONS)(function))
