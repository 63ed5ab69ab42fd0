"""Compiled kernels on the disk. Whatever is wrong with a file or its folder, the kernel is compiled afresh.

numba's own cache notices edits to a kernel's own file only, and runs whatever a damaged file holds.
"""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_PACKAGES = ("onboard", "sim")
_CHECKSUM_BYTES = 32


class KernelCache:
    """Stands in for a numba dispatcher's cache. Each signature has one file, with a checksum first."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @property
    def cache_path(self) -> str:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
        root = numba.config.CACHE_DIR or home
        return str(Path(root, "ifsar", "kernels", _digest(self._function.__module__)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(payload).digest():
            _warn("kernel_cache", f"damaged kernels in {path.parents[1]} are compiled again")
            return None
        saved_signature, compiled = pickle.loads(payload)
        return CompileResult._rebuild(context, *compiled) if saved_signature == signature else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Addresses, which mean nothing to another process.
            return
        path, payload = self._path(signature, result.codegen), dumps((signature, result._reduce()))
        partial = path.with_suffix(f".{os.getpid()}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            _warn(
                "kernel_cache",
                f"kernels cannot be kept in {path.parents[1]} ({error.strerror}), so each start compiles "
                "them. Make room there, or set XDG_CACHE_HOME to a folder that you can write to.",
            )

    def flush(self) -> None:
        """Nothing goes stale, since an edit changes the folder."""

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        closure = [
            _constant(cell.cell_contents) or dumps(cell.cell_contents) for cell in function.__closure__ or ()
        ]
        key = repr((function.__code__.co_firstlineno, signature, codegen.magic_tuple(), closure))
        name = f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
        return Path(self.cache_path, name)


@cache
def _warn(event: str, message: str) -> None:
    """Once a process."""
    logging.getLogger("ifsar").warning(message, extra={"event": event, "fields": {}})


@cache
def _digest(module_name: str) -> str:
    """Changes with a module's source, and with the constants and the compiled code that it imports."""
    module = sys.modules[module_name]
    tools = sys.version_info[:2], numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    digest = hashlib.sha256(repr((module_name, tools)).encode())
    for source in (Path(__file__).with_name("jit.py"), Path(module.__file__ or "")):
        digest.update(source.read_bytes())
    names = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    for name in sorted(names):
        if constant := _constant(names[name]):
            digest.update(f"{name}={constant};".encode())
    for home in sorted(set(map(_home, names.values())) - {module_name}):
        if home.partition(".")[0] in _PACKAGES:
            digest.update(_digest(home).encode())
    return digest.hexdigest()[:16]


def _constant(value: object) -> str:
    """The value as text, if it is of a kind that numba would compile into a kernel."""
    match value:
        case int() | float() | complex() | str() | bytes() | np.generic() | np.dtype() | Enum():
            return repr(value)
        case np.ndarray():
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        case tuple():
            return repr([_constant(each) for each in value])
        case type() if issubclass(value, Enum):
            return repr(list(value.__members__.items()))
        case type() if issubclass(value, tuple):
            kinds = getattr(value, "__annotations__", {})
            return repr([(name, _constant(kinds.get(name))) for name in getattr(value, "_fields", ())])
    return ""


def _home(value: object) -> str:
    """The module behind a compiled function, or one that is imported whole."""
    if isinstance(value, ModuleType):
        return "" if hasattr(value, "__path__") else value.__name__
    is_compiled = type(value).__module__.startswith("numba.")
    return str(getattr(value, "__module__", "")) if is_compiled else ""
