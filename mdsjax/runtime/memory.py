"""Refuse work that cannot fit in memory before allocating it."""

from pathlib import Path

from ..errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**27


def capacity() -> int:
    """Bytes of memory in this machine, or in this container if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return int(min(limits))


def require_memory(size: float, what: str, instead: str) -> None:
    """Raise if `what`, of `size` bytes, would leave too little for everything else."""
    if size > _ALWAYS_FITS and size > 0.8 * capacity():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory and this machine has "
            f"{capacity() / 1e9:,.1f} GB; {instead}"
        )
