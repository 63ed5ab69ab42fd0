"""One set of compiler options for every kernel, and a cache that notices edits."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # All but nnan and ninf, which would remove the tests for NaN.
    "fastmath": {"arcp", "contract", "afn", "nsz", "reassoc"},
    "no_cfunc_wrapper": True,
}
_LEAN_OPTIONS = {**_OPTIONS, "_nrt": False}
_PACKAGES = ("onboard", "sim")


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and cache it where a folder is writable."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates no array, and so skips the reference counts that threads would fight over."""
    return _cached(function, _LEAN_OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    root = _cache_root()
    if root is None:
        return cast(Function, numba.njit(**options)(function))
    # numba checks only a kernel's own file for edits, so the folder's name stands for the rest.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _digest(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = users_choice


def intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """numba's `intrinsic`, with a type."""
    return cast(Callable[..., Any], numba.extending.intrinsic(typer))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_LEAN_OPTIONS)(function))


@cache
def _cache_root() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    root = Path(numba.config.CACHE_DIR or home) / "ifsar" / "kernels"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@cache
def _digest(module_name: str) -> str:
    """Changes with a module's source, and with that of any module whose compiled code it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(f"{numba.config.BOUNDSCHECK}".encode() + Path(__file__).read_bytes())
    digest.update(Path(module.__file__ or "").read_bytes())
    homes = {_compiled_home(value) for value in vars(module).values()} - {module_name}
    for home in sorted(home for home in homes if home.partition(".")[0] in _PACKAGES):
        digest.update(_digest(home).encode())
    return digest.hexdigest()[:16]


def _compiled_home(value: object) -> str:
    is_compiled = type(value).__module__.startswith("numba.")
    return str(getattr(value, "__module__", "")) if is_compiled else ""
