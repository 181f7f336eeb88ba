"""What is compiled, how long it lives, and what is kept on disk."""

import gc
import os
import subprocess
import sys
import weakref

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from support import GRUIJTER, approx, planted, random_weights

import mdsjax
from mdsjax.native import library
from mdsjax.runtime import program_store, programs

native = pytest.mark.skipif(not library.library(), reason=library.kernels_in_use())
posix = pytest.mark.skipif(sys.platform == "win32", reason="modes are POSIX's")
BEST = 0.04442970


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MDSJAX_CACHE_DIR", str(tmp_path / "cache"))
    programs._live.clear()
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.reset_cache()


@pytest.fixture
def compilations():
    """Grows with all that XLA is asked to compile, eager operations included."""
    found = []

    def listen(event, *_, **details):
        if event.endswith("backend_compile_duration"):
            found.append(details.get("fun_name"))

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    jax.monitoring.unregister_event_duration_listener(listen)


def fit_anew(**options):
    programs._live.clear()
    return mdsjax.fit(GRUIJTER, **options)


@native
def test_a_hundred_sizes_need_few_programs(folder, compilations):
    for n in range(20, 120):
        fit = mdsjax.fit(planted(n, 3)[1], effort=0.1)
        assert fit.theta.shape == (2 * n - 2,) and fit.problem.n == n and fit.config.shape == (n, 2)
    assert 1 <= len(compilations) <= 8


@native
def test_what_follows_a_fit_compiles_nothing(folder, compilations):
    delta = planted(40, 4)[1]
    fit = mdsjax.fit(delta)
    assert len(compilations) == 1
    for other in (fit, mdsjax.fit(delta, level="ordinal"), mdsjax.fit(delta, 3, weights=random_weights(40))):
        assert other.diagnose().kind == "minimum" and other.summary() and other.disparities.shape == (40, 40)
        other.place(delta[:3] + 0.1)
        mdsjax.uncertainty.jackknife(other)
    mdsjax.uncertainty.covariance(fit).ellipsoids()
    mdsjax.uncertainty.scree(fit)
    mdsjax.uncertainty.permutation_test(fit, 9)
    mdsjax.uncertainty.bootstrap(mdsjax.fit_individual([delta, delta**1.2, delta**0.8], effort=0.2), 5)
    mdsjax.fit_unfolding(delta[:25, 25:], effort=0.2)
    mdsjax.fit(mdsjax.Features(delta[:, :5], "cosine"), 1)
    mdsjax.sklearn.MDS(init="random").fit(delta[:, :5]).transform(delta[:3, 5:10])
    assert len(compilations) <= 2, compilations  # the second explores in float32


def test_the_program_used_longest_ago_is_released(monkeypatch):
    monkeypatch.setattr(programs, "MOST_LIVE", 3)
    programs._live.clear()
    held = [weakref.ref(programs.compiled(jax.numpy.sort, np.zeros(n))) for n in (1, 2, 3, 1, 4)]
    gc.collect()
    assert [program() is not None for program in held] == [True, False, True, True, True]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_maps_stay_level_when_every_size_compiles(monkeypatch, folder):
    monkeypatch.setattr(programs, "MOST_LIVE", 2)
    maps = []
    for n in range(10, 22):
        mdsjax.fit(planted(n)[1], starts="classical", solver="majorization")
        gc.collect()
        with open("/proc/self/maps") as lines:
            maps.append(len(list(lines)))
    assert maps[-1] - maps[3] < 40, maps


@pytest.mark.parametrize("options", [{}, {"solver": "newton", "starts": "classical"}], ids=["default", "with LAPACK"])
@pytest.mark.parametrize("jax_cache", [False, True], ids=["alone", "beside JAX's cache"])
def test_a_new_process_compiles_nothing(options, jax_cache, folder, tmp_path):
    code = f"""
import sys, jax, mdsjax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
loss = mdsjax.fit(mdsjax.datasets.gruijter().matrix * float(sys.argv[1]), **{options}).loss
print(sum(name.endswith("backend_compile_duration") for name in events), round(loss, 10))
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_COMPILATION")}
    environment |= {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")} if jax_cache else {}

    def run(scale, **variables):
        done = subprocess.run([sys.executable, "-c", code, scale], env=environment | variables, capture_output=True)
        assert done.returncode == 0 and not done.stderr, done.stderr
        return done.stdout.split()

    if jax_cache:
        run("1", MDSJAX_CACHE_DIR="")
        assert list((tmp_path / "jax").iterdir()) and not folder.exists()
    first, second = run("1"), run("4")
    assert int(first[0]) > 0 and second[1] == first[1] and (jax_cache or second[0] == b"0")


def test_damaged_and_foreign_entries_are_replaced(folder, compilations):
    fit_anew()
    (entry,) = folder.iterdir()
    fit_anew(solver="majorization", starts=1)
    (other,) = set(folder.iterdir()) - {entry}
    good = entry.read_bytes()
    for content in (b"", good[: len(good) // 2], good[:-9] + bytes(9), other.read_bytes()):
        entry.write_bytes(content)
        before = len(compilations)
        assert fit_anew().loss == approx(BEST, abs=1e-8) and len(compilations) == before + 1
        assert fit_anew().converged and len(compilations) == before + 1


@posix
def test_what_others_can_write_is_not_used(folder, compilations):
    fit_anew()
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    entry.chmod(0o666)
    fit_anew()
    assert len(compilations) == 2 and entry.stat().st_mode & 0o777 == 0o600
    folder.chmod(0o770)
    fit_anew()
    fit_anew(solver="majorization", starts=1)
    assert len(compilations) == 4 and list(folder.iterdir()) == [entry]


def test_a_full_or_unusable_disk_only_loses_the_cache(folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert fit_anew().converged and not list(folder.iterdir())
    (folder / "file").touch()
    monkeypatch.setenv("MDSJAX_CACHE_DIR", str(folder / "file" / "below"))
    assert fit_anew().converged


def test_the_folder_keeps_to_its_size_and_to_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(program_store, "_MOST_BYTES", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    for age, key in enumerate("abcde"):
        program_store.keep(tmp_path, key, bytes(1000))
        os.utime(tmp_path / f"{key}.program", (age, age))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["c", "d", "e", "notes"]


def test_a_users_functions_and_data_never_reach_the_disk(folder):
    def power(exponent):
        return lambda delta, d: abs(delta - d) ** exponent

    losses = [fit_anew(loss=power(exponent), starts="classical").loss for exponent in (2, 3)]
    assert losses[0] == approx(0.04460338, abs=1e-8) != losses[1] and not list(folder.glob("*"))
    data = mdsjax.Dissimilarities(GRUIJTER, [f"patient {k}" for k in range(9)])
    stored = mdsjax.fit(data, solver="majorization", starts=1).problem.pairs.delta[0, 0, 1].tobytes()
    (entry,) = folder.iterdir()
    assert b"patient" not in entry.read_bytes() and stored not in entry.read_bytes()


def test_the_key_follows_the_code_and_the_options(folder, monkeypatch):
    fit_anew()
    monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"] + " ")
    fit_anew()
    monkeypatch.setattr(programs, "_environment", lambda: b"another release")
    fit_anew()
    assert len(list(folder.iterdir())) == 3
