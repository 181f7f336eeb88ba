"""Timing and reporting."""

import json
import subprocess
import sys
import time
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    seconds: float
    compiling: float
    result: Any

    def __str__(self):
        return f"{duration(self.seconds)} (+{self.compiling:.1f} s to compile)"


def duration(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def once(function):
    began = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - began, result


def in_turns(*functions, repeats=9):
    """For each function, the median of warm calls and how much longer the first one took.

    Taking turns gives rivals the same share of a busy machine's slow spells.
    """
    firsts = [once(function) for function in functions]
    medians = np.median([[once(function)[0] for function in functions] for _ in range(repeats)], axis=0)
    return [Timing(seconds, max(first - seconds, 0), result) for seconds, (first, result) in zip(medians, firsts)]


def warm(function, repeats=3):
    return in_turns(function, repeats=repeats)[0]


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def in_new_process(script, *arguments):
    """What `script` passes to `answer`, with the peak memory of a process that did nothing else."""
    done = subprocess.run([sys.executable, script, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def answer(**figures):
    # getrusage would report the parent's peak if that was higher.
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            peak = 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(figures | {"gigabytes": peak / 1e9}))


def sgd_peer():
    try:
        import s_gd2
    except ImportError:
        print("s_gd2 is not installed; its rows are left out")
        return None
    return s_gd2
