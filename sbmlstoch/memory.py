"""How much memory is free."""

import contextlib
import sys
from pathlib import Path

_CONTAINER_FILES = (
    ("memory.max", "memory.current", "inactive_file", "memory.stat"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "total_inactive_file",
        "memory/memory.stat",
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
        for limit, used, cached, details in _CONTAINER_FILES:
            with contextlib.suppress(OSError, ValueError):
                words = _container_file(details).split()
                reclaimable = int(words[words.index(cached) + 1])
                amounts.append(
                    int(_container_file(limit)) - int(_container_file(used)) + reclaimable
                )
    return min(amounts)


def _container_file(name: str) -> str:
    return Path("/sys/fs/cgroup", name).read_text()
