"""`ifsar tomo` on a stack the size of the paper's, beside plain NumPy on a crop of it."""

import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import msgspec

from onboard.errors import IfsarError
from sim.stacks import PAPER_ELEVATIONS_M, irregular_kz, layover_scene, simulate_stack
from stream.files.stacks import write_stack
from tools.bench.tomography_plain import homogeneous_looks, plain_cell

_CROP = range(0, 100, 3), range(0, 150, 5)
"""Cells from all over one block of the town."""
_RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024
_METER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"""
"""A small process in between, because a child's peak memory includes what its parent once used."""


class MethodCost(msgspec.Struct, frozen=True, kw_only=True):
    """Of the whole command, from its start to the CSV file, with its kernels cached."""

    wall_s: float
    processor_s: float
    peak_memory_mb: float
    """At most: Linux counts what this process held when it started the command."""
    times_faster_than_numpy: float
    """By processor time."""


class TomographyReport(msgspec.Struct, frozen=True, kw_only=True):
    cells: int
    images: int
    numpy_processor_s: float
    """For the paper's method on the whole stack, scaled up from the crop."""
    joint: MethodCost
    refined: MethodCost


def measure_tomography(rows: int = 800, columns: int = 1200) -> TomographyReport:
    kz = irregular_kz()
    block, started_s = simulate_stack(layover_scene(), kz), time.process_time()
    for row, column in product(*_CROP):
        plain_cell(homogeneous_looks(block, row, column), kz, PAPER_ELEVATIONS_M)
    numpy_s = (time.process_time() - started_s) * rows * columns / (len(_CROP[0]) * len(_CROP[1]))

    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.npz"), Path(folder, "large.npz")
        write_stack(small, block[:, :20, :20], kz)
        write_stack(large, simulate_stack(layover_scene(rows, columns), kz), kz)
        _run(small, "joint", numpy_s)
        joint, refined = (_run(large, method, numpy_s) for method in ("joint", "refined"))
    return TomographyReport(
        cells=rows * columns, images=len(kz), numpy_processor_s=numpy_s, joint=joint, refined=refined
    )


def _run(stack: Path, method: str, numpy_s: float) -> MethodCost:
    options = (
        "--out",
        str(stack.with_suffix(".csv")),
        "--method",
        method,
        "--elevations",
        *map(str, PAPER_ELEVATIONS_M),
    )
    command, started_s = [sys.executable, "-m", "tools", "tomo", str(stack), *options], time.perf_counter()
    result = subprocess.run([sys.executable, "-c", _METER, *command], capture_output=True, check=False)
    if result.returncode:
        raise IfsarError(f"`ifsar tomo --method {method}` failed in the benchmark")
    processor_s, peak_memory = map(float, result.stdout.split()[-2:])
    return MethodCost(
        wall_s=time.perf_counter() - started_s,
        processor_s=processor_s,
        peak_memory_mb=peak_memory * _RSS_UNIT_BYTES / 1e6,
        times_faster_than_numpy=numpy_s / processor_s,
    )
