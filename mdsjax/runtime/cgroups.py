"""The limits that containers, Slurm and systemd set on this process. Any group above its own may hold the tightest."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _folders(controller: str) -> Iterator[Path]:
    """The process's group and those above it, in version 1's tree for `controller` and in version 2's."""
    entries = [line.split(":", 2) for line in _text(ROOT / "proc/self/cgroup").splitlines() if line.count(":") >= 2]
    own = {name: PurePosixPath(path) for _, names, path in entries for name in names.split(",")}
    for line in _text(ROOT / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or len(system) < 3:
            continue
        if not (system[0] == "cgroup2" or (system[0] == "cgroup" and controller in system[2].split(","))):
            continue
        top, place = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field) for field in mount[3:5])
        group = own.get("" if system[0] == "cgroup2" else controller, PurePosixPath(top))
        # A container may see only its own group, under the host's name for it.
        parts = group.relative_to(top).parts if group.is_relative_to(top) and ".." not in group.parts else ()
        for depth in range(len(parts) + 1):
            yield ROOT.joinpath(place.lstrip("/"), *parts[:depth])


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    names = ("memory.max", "memory.limit_in_bytes")
    texts = (_text(folder / name).strip() for folder in _folders("memory") for name in names)
    return min((int(text) for text in texts if text.isdecimal()), default=math.inf)


def cpu_limit() -> float:
    """In cores; infinite if there is none."""
    limits = [math.inf]
    for folder in _folders("cpu"):
        words = " ".join(_text(folder / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            limits.append(int(words[0]) / int(words[1]))
    return min(limits)
