"""Compiled programs on disk. Loading one runs code, so only the user's own files in a private folder count.

Nothing here raises: a cache that fails is only a cache that misses.
"""

import contextlib
import hashlib
import os
import stat
import sys
import time
import uuid
from pathlib import Path

_MOST_BYTES = 2**28
_SUFFIX = ".program"
_DRAFT_SECONDS = 3600


def _private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # there the user's profile is private by its access lists
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def folder() -> Path | None:
    if (name := os.environ.get("MDSJAX_CACHE_DIR")) is None:
        from platformdirs import user_cache_dir

        name = user_cache_dir("mdsjax", appauthor=False)
    with contextlib.suppress(OSError, RuntimeError):
        if name:
            path = Path(name).expanduser()
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            return path if _private(path.stat()) else None
    return None


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def fetch(where: Path, key: str) -> bytes | None:
    """The content kept under `key`, unless the entry is absent, damaged or another's."""
    path = where / (key + _SUFFIX)
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            if not _private(status) or status.st_size > _MOST_BYTES:
                return None
            seal, content = file.read(32), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return content if seal == _seal(key, content) else None


def keep(where: Path, key: str, content: bytes) -> None:
    draft = where / f"{uuid.uuid4().hex}{_SUFFIX}-draft"
    with contextlib.suppress(OSError):
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(_seal(key, content) + content)
            os.replace(draft, where / (key + _SUFFIX))
        finally:
            draft.unlink(missing_ok=True)
        _trim(where)


def _trim(where: Path) -> None:
    """Remove the entries used longest ago, and what killed processes left."""
    found = {}
    for path in where.glob(f"*{_SUFFIX}*"):
        with contextlib.suppress(OSError):
            found[path] = path.stat()
    total = 0
    for path, status in sorted(found.items(), key=lambda item: -item[1].st_mtime):
        total += status.st_size
        abandoned = path.suffix == f"{_SUFFIX}-draft" and time.time() - status.st_mtime > _DRAFT_SECONDS
        if abandoned or (path.suffix == _SUFFIX and total > _MOST_BYTES):
            path.unlink(missing_ok=True)
