"""Refuse work that cannot fit in memory before allocating it."""

from ..errors import InputError
from . import cgroups

_ALWAYS_FITS = 2**27


def capacity() -> int:
    """Bytes of memory in this machine, or in this container or job if that is less."""
    import psutil

    return int(min(psutil.virtual_memory().total, cgroups.memory_limit()))


def require_memory(size: float, what: str, instead: str) -> None:
    """Raise if `what`, of `size` bytes, would leave too little for everything else."""
    if size > _ALWAYS_FITS and size > 0.8 * capacity():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory and this process may use "
            f"{capacity() / 1e9:,.1f} GB; {instead}"
        )
