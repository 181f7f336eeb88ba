"""The whole wait of a new process, beside scikit-learn's; and what many sizes cost one process."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import answer, duration, header, in_new_process, row

DATA = """
import numpy as np
X = np.random.default_rng({seed}).normal(size=({n}, 5))
delta = np.linalg.norm(X[:, None] - X, axis=2)
"""
OURS = DATA + "import mdsjax; print(mdsjax.fit(delta, level={level!r}).loss)"
PEER = (
    DATA
    + """from sklearn.manifold import MDS
print(MDS(n_init=4, init="random", metric="precomputed", metric_mds={level!r} == "ratio").fit(delta).stress_)"""
)


def seconds(script, cache="", **values):
    environment = os.environ | {"MDSJAX_CACHE_DIR": cache, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", script.format(**values)], env=environment, check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - began


def one_fit(n, level):
    times = []
    for turn in range(3 if (n, level) == (300, "ordinal") else 5):
        with tempfile.TemporaryDirectory() as cache:
            empty = seconds(OURS, cache, seed=turn, n=n, level=level)
        with tempfile.TemporaryDirectory() as cache:
            seconds(OURS, cache, seed=99, n=n + n // 8, level=level)
            filled = seconds(OURS, cache, seed=turn, n=n, level=level)
        times.append([empty, filled, seconds(PEER, seed=turn, n=n, level=level)])
    *ours, peer = np.median(times, axis=0)
    row(n, level, *(f"{duration(each)}, {each / peer:.2f}×" for each in ours), duration(peer))


def many_sizes(mixed):
    import jax
    import psutil
    from suite import between

    import mdsjax

    events, levels, marks = [], ("ratio", "ordinal", "interval", "spline"), []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    rng, began, process = np.random.default_rng(0), time.perf_counter(), psutil.Process()
    for k in range(300 if mixed else 100):
        n, options = (10 + k * 7 % 150, {"ndim": 1 + k % 3, "level": levels[k % 4]}) if mixed else (20 + k, {})
        mdsjax.fit(between(rng.normal(size=(n, 5))), progress=False, **options)
        if k % 50 == 49:
            marks.append((len(process.memory_maps(grouped=False)), process.memory_info().rss // 10**6))
    compiled = sum(name.endswith("backend_compile_duration") for name in events)
    answer(seconds=time.perf_counter() - began, programs=compiled, marks=marks)


def main():
    header("n", "Level", "Empty cache", "Filled cache", "scikit-learn")
    for n in (9, 40, 300):
        for level in ("ratio", "ordinal"):
            one_fit(n, level)
    header("One process", "Time", "Programs compiled", "Memory maps, every 50 fits", "Resident MB")
    for mixed, name in enumerate(["Sizes 20 to 119", "300 fits of 150 sizes, 4 levels and 3 dimensions"]):
        found = in_new_process(__file__, mixed)
        row(
            name, duration(found["seconds"]), found["programs"], *(", ".join(map(str, x)) for x in zip(*found["marks"]))
        )


if __name__ == "__main__":
    many_sizes(int(sys.argv[1]))
