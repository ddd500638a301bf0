"""Size limits. They lie far above real use, and catch a typo before it exhausts the memory."""

import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_LENGTH = 10_000_000
"""Steps from the first to the last value of one series."""

MAX_PERIOD = MAX_LENGTH // 2
MAX_PERIODS = 16
MAX_HORIZON = 100_000

MAX_CELLS = 500_000_000
"""Numbers in one result, or in the paths of one series."""

MAX_CANDIDATES = 100_000
"""Settings that one search tries."""

_SMALL = 2**26  # bytes, for which the system is not asked
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_within(size: float, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise ValueError(f"{what} is {int(size):,}, over the limit of {limit:,}. {remedy}")


def require_room(count: int, bytes_each: int, what: str, remedy: str) -> None:
    """Refuse so many cells if, at the peak of their making, they would take half of the memory.

    The other half is for the data, the libraries, and whatever is done with the result.
    """
    require_within(count, MAX_CELLS, what, remedy)
    needed = int(count) * bytes_each
    if needed > _SMALL and needed > (memory := memory_limit()) / 2:
        raise ValueError(
            f"{what} is {int(count):,}, which would take {needed / 1e9:.1f} GB. That is over the "
            f"limit of half the {memory / 1e9:.1f} GB that this process may use. {remedy}"
        )


def memory_limit() -> float:
    """Return the least of the machine's, the container's and the process's memory, in bytes."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [resource.getrlimit(of)[0] for of in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        with suppress(OSError):  # the libraries alone can take a gigabyte of the address space
            mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            limits.append(resource.getrlimit(resource.RLIMIT_AS)[0] - mapped)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no container, or it has no limit
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
