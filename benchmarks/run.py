"""Run all benchmarks, or those named: python benchmarks/run.py [speed minima ...]."""

import importlib
import os
import platform
import sys

import jax
import sklearn

from mdsjax.native.library import kernels_in_use

NAMES = [
    "wait",
    "speed",
    "kernel",
    "minima",
    "search",
    "nonmetric",
    "ecology",
    "models",
    "gradients",
    "solver_table",
    "scale",
    "reading",
    "curves",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {sorted(unknown)}; choose from {NAMES}")
    print(
        f"Device: {jax.device_count()} × {jax.devices()[0].device_kind}; {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, jax {jax.__version__}, scikit-learn {sklearn.__version__}; "
        f"{kernels_in_use()}"
    )
    # So that the time to compile is measured, and the user's cache is left alone.
    os.environ["MDSJAX_CACHE_DIR"] = ""
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(name).main()
