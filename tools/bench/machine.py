"""What a benchmark ran on, and how much of it the benchmark got."""

import platform
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from onboard.kernels.thread_pool import available_cores


class CpuTicks(NamedTuple):
    """Over all cores since boot."""

    worked: int
    stolen: int
    """A virtual core had work, but its host ran something else."""

    def stolen_share_since(self, earlier: "CpuTicks") -> float:
        stolen = self.stolen - earlier.stolen
        return stolen / max(self.worked - earlier.worked + stolen, 1)


def cpu_ticks(statistics: Path = Path("/proc/stat")) -> CpuTicks:
    """Zeros where the system does not tell."""
    with suppress(OSError, ValueError):
        user, nice, system, _, _, hard, soft, stolen = map(int, statistics.read_text().split()[1:9])
        return CpuTicks(user + nice + system + hard + soft, stolen)
    return CpuTicks(0, 0)


def describe_machine() -> str:
    model = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        model = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t: ")
    return f"{available_cores()} cores of {model}, Python {platform.python_version()}"
