"""How much memory is free."""

import contextlib
import sys
from pathlib import Path
from typing import NamedTuple


class _ControlGroup(NamedTuple):
    """Where Linux tells a container's memory: two files, and an entry of `memory.stat`."""

    folder: Path
    limit: str
    usage: str
    reclaimable: str

    def free(self) -> int:
        statistics = (self.folder / "memory.stat").read_text().split()
        limit, usage = (int((self.folder / name).read_text()) for name in (self.limit, self.usage))
        return limit - usage + int(statistics[statistics.index(self.reclaimable) + 1])


_ROOT = Path("/sys/fs/cgroup")
_CONTROL_GROUPS = (
    _ControlGroup(_ROOT, "memory.max", "memory.current", "inactive_file"),
    _ControlGroup(
        _ROOT / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
    ),
)


def free_memory() -> float:
    """What this process can still get: from the machine, its container and its own limit."""
    import psutil

    amounts = [float(psutil.virtual_memory().available)]
    if sys.platform == "linux":
        process = psutil.Process()
        if (addressable := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            amounts.append(addressable - process.memory_info().vms)
        for group in _CONTROL_GROUPS:
            with contextlib.suppress(OSError, ValueError):  # the other version, or no limit
                amounts.append(group.free())
    return min(amounts)
