"""Threads that share a kernel's work, and the memory that they reuse."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model
from numpy.typing import DTypeLike, NDArray

from onboard.kernels.jit import intrinsic

Item = TypeVar("Item")
Result = TypeVar("Result")

_CACHE_LINE_BYTES = 64
_MOST_THREADS = 8


class ClaimsType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("claims", types.int64)


_CLAIMS = ClaimsType()
_CLAIMS_FIELDS = [("counter", types.CPointer(types.int64)), ("count", types.int64)]
register_model(ClaimsType)(lambda manager, kind: models.StructModel(manager, kind, _CLAIMS_FIELDS))


@intrinsic
def claimed(_: Any, tickets: Any, count: Any) -> Any:
    """Like `range(count)`, but threads that share `tickets` share out the numbers as they become free."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        claims = context.make_helper(builder, _CLAIMS)
        claims.counter = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        claims.count = arguments[1]
        return claims._getvalue()

    return _CLAIMS(tickets, types.int64), emit


def _claim_next(context: Any, builder: Any, _: Any, arguments: Any, result: Any) -> None:
    claims = context.make_helper(builder, _CLAIMS, arguments[0])
    item = builder.atomic_rmw("add", claims.counter, context.get_constant(types.int64, 1), "monotonic")
    result.set_valid(builder.icmp_signed("<", item, claims.count))
    result.yield_(item)


lower_builtin("iternext", ClaimsType)(iternext_impl(RefType.UNTRACKED)(_claim_next))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="kernel")


def _together(jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that draw on one supply of work, the first in this thread. Late ones need not start."""
    own, *others = jobs
    futures = [_pool(len(others)).submit(job) for job in others]
    try:
        own()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()


class ThreadPool:
    """Runs kernels of the form `kernel(tickets, scratch, ...)`, which loop over `claimed` items.

    Items are independent, so the result is the same for any number of threads.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or min(available_cores(), _MOST_THREADS)
        self._members: list[ThreadPool] = []
        self._memory: dict[str, NDArray[np.uint8]] = {}

    def run(
        self, kernel: Callable[..., None], *arguments: object, scratch: int = 0, alone: bool = False
    ) -> None:
        """Each thread gets `scratch` complex64 elements of its own. `alone` suits a very small job."""
        tickets = np.zeros(1, np.int64)
        scratches = self.array("scratch", (1 if alone else self.threads, -(-scratch // 8) * 8), np.complex64)
        _together([partial(kernel, tickets, own, *arguments) for own in scratches])

    def map(self, task: Callable[["ThreadPool", Item], Result], items: Sequence[Item]) -> list[Result]:
        """`task(pool, item)` for each. While there are enough, each thread takes whole items with a pool
        of one, which also runs their serial parts side by side. The whole pool does what is left over.
        """
        shared = len(items) - len(items) % self.threads if self.threads > 1 else 0
        results: dict[int, Result] = {}
        if shared:
            self._members = self._members or [ThreadPool(1) for _ in range(self.threads)]
            waiting = iter(range(shared))

            def work(member: ThreadPool) -> None:
                for n in waiting:
                    results[n] = task(member, items[n])

            _together([partial(work, member) for member in self._members])
        return [results[n] if n < shared else task(self, items[n]) for n in range(len(items))]

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """An aligned, uninitialized array, valid until the next one of this name is asked for."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        memory = self._memory.get(name)
        if memory is None or len(memory) < size:
            # Pages count only once they are touched, so room to grow is free.
            memory = self._memory[name] = aligned_bytes(size + size // 2)
        return np.ndarray(shape, dtype, memory)


def aligned_bytes(size: int) -> NDArray[np.uint8]:
    """Zeros that start on a cache line."""
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE_BYTES :][:size]
