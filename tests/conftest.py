import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

# Nearly all of the suite's time is XLA optimising programs that then run for a millisecond.
# Set XLA_FLAGS, even to nothing, to test with the optimiser on; the demo always does.
_QUICK = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
_QUICK += " --xla_cpu_use_fusion_emitters=false" * jax.__version__.startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", _QUICK)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_captured_constants_warn_bytes", 2**20)
matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory):
    """Workers and subprocesses compile each program once between them."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs")
    os.environ["MDSJAX_CACHE_DIR"] = f"{folder}-mdsjax"
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="module", autouse=True)
def release_programs():
    """Compiled programs hold memory maps, of which a process may have only so many."""
    yield
    jax.clear_caches()


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("MDSJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("MDSJAX_REFERENCE_DATA is unset; it names the folder of other people's data/ and files/")
    return Path(folder)
