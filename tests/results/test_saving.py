import contextlib
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from support import GRUIJTER, PARTIES, approx, between, numpy_loss, planted, random_weights, with_missing

import mdsjax
from mdsjax.results import storage

FIXTURES = Path(__file__).parents[1] / "saved"
LABELS = ["=1+1", 2, ("a", 1), "é", 0.5, "f", "g", "h", "i"]
RESULTS = {
    "weighted": lambda: mdsjax.fit(
        mdsjax.Dissimilarities(with_missing(GRUIJTER, 0.1), LABELS),
        weights=random_weights(9),
        level="ordinal",
        starts=8,
    ),
    "sparse": lambda: mdsjax.fit(sparse.csr_array(GRUIJTER), fixed={0: (1, 2)}, starts=8),
    "features": lambda: mdsjax.fit(mdsjax.Features(planted(30, 3)[0], "cityblock"), landmarks=9, starts=8),
    "individual": lambda: mdsjax.fit_individual({"a": PARTIES, "b": GRUIJTER**2, "c": GRUIJTER**3}, starts=8),
    "unfolding": lambda: mdsjax.fit_unfolding(planted(14, 3)[1][:9, 9:], starts=8),
}
FIELDS = ["config", "loss", "raw_loss", "stress1", "converged", "steps", "start_losses", "hits", "point_stress"]


def new_row(fit):
    shape = {mdsjax.IndividualFit: (3, 1, 9), mdsjax.UnfoldingFit: (1, 5)}.get(type(fit), (1, len(fit.config)))
    return np.broadcast_to(np.linspace(2, 7, shape[-1]), shape)


@pytest.mark.parametrize("kind", RESULTS)
def test_results_come_back_whole_today_and_from_version_1(kind, tmp_path):
    fit = RESULTS[kind]()
    fit.save(tmp_path / "fit")
    loaded = mdsjax.load(tmp_path / "fit")
    assert type(loaded) is type(fit) and (loaded.labels, loaded.settings) == (fit.labels, fit.settings)
    for name in [*FIELDS, "theta", "landmarks"]:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(fit, name))
    assert loaded.summary() == fit.summary() and [path.name for path in tmp_path.iterdir()] == ["fit"]
    np.testing.assert_array_equal(loaded.place(new_row(fit)), fit.place(new_row(fit)))

    old, raw = mdsjax.load(FIXTURES / f"v1_{kind}.npz"), np.load(FIXTURES / f"v1_{kind}.npz")
    assert type(old) is type(fit) and old.labels == fit.labels and len(old.minima) == len(raw["minima_losses"])
    np.testing.assert_array_equal(old.config, raw["config"])
    assert old.problem.loss(old.theta) == approx(old.minima[0].loss, 1e-9)
    assert old.diagnose().kind == "minimum" and np.isfinite(old.place(new_row(old))).all()


def test_a_version_1_file_of_features_without_a_matrix():
    old = mdsjax.load(FIXTURES / "v1_on_demand.npz")
    features = np.load(FIXTURES / "v1_on_demand.npz")["features"]
    assert [old.loss, old.problem.loss(old.theta)] == approx([numpy_loss(old.config, between(features))] * 2, 1e-9)


def test_a_version_1_checkpoint_opens_and_resumes(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((FIXTURES / "v1_checkpoint.npz").read_bytes())
    assert mdsjax.fit(PARTIES, starts=32, checkpoint=path).loss == approx(mdsjax.load(path).loss, 1e-12)


def test_a_loss_of_ones_own_must_be_passed_again(tmp_path):
    def quartic(delta, d):
        return (delta - d) ** 4

    fit = mdsjax.fit(GRUIJTER, loss=quartic, starts="classical")
    fit.save(tmp_path / "fit.npz")
    assert mdsjax.load(tmp_path / "fit.npz").loss == fit.loss
    with pytest.raises(mdsjax.InputError, match="loss=..."):
        mdsjax.load(tmp_path / "fit.npz").diagnose()
    assert mdsjax.load(tmp_path / "fit.npz", loss=quartic).diagnose().kind == "minimum"


def test_damaged_and_newer_files(tmp_path):
    path, good = tmp_path / "fit.npz", (FIXTURES / "v1_weighted.npz").read_bytes()
    for raw in (b"", b"text", good[: len(good) // 2], good[:300] + bytes(50) + good[350:]):
        path.write_bytes(raw)
        with pytest.raises(mdsjax.InputError, match="damaged"):
            mdsjax.load(path)
    arrays = dict(np.load(FIXTURES / "v1_weighted.npz"))
    np.savez(path, **{name: array for name, array in arrays.items() if name != "config"})
    with pytest.raises(mdsjax.InputError, match="lacks 'config'"):
        mdsjax.load(path)
    meta = json.dumps(json.loads(arrays["meta"].tobytes()) | {"version": 99})
    np.savez(path, **arrays | {"meta": np.frombuffer(meta.encode(), np.uint8)})
    with pytest.raises(mdsjax.InputError, match="version 99.*newer"):
        mdsjax.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError("No space left on device")

    path, fit = tmp_path / "fit.npz", mdsjax.load(FIXTURES / "v1_weighted.npz")
    path.write_bytes(b"before")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert path.read_bytes() == b"before" and len(list(tmp_path.iterdir())) == 1


LONG_RUN = """
import signal, sys, mdsjax
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    mdsjax.fit(mdsjax.datasets.gruijter(), starts=12_000, checkpoint=sys.argv[1], progress=False)
except mdsjax.Interrupted as stop:
    print(stop.fit.loss)
"""


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_stopped_run_resumes_to_the_same_result(how, tmp_path):
    path = tmp_path / "run.npz"
    with subprocess.Popen([sys.executable, "-c", LONG_RUN, path], stdout=subprocess.PIPE, text=True) as process:
        deadline = time.monotonic() + 120
        while not path.exists() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        process.send_signal(how)
        printed = process.communicate(timeout=60)[0]
    partial = mdsjax.load(path)
    assert len(partial.start_losses) == 1 and (how == signal.SIGKILL or float(printed) == partial.loss)
    resumed, straight = (mdsjax.fit(PARTIES, starts=12_000, checkpoint=where) for where in (path, None))
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(resumed, name), getattr(straight, name))


def test_a_checkpoint_spares_the_work_and_refuses_other_calls(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    fit = mdsjax.fit(GRUIJTER, checkpoint=path)
    before = path.read_bytes()
    for delta, options, message in [(GRUIJTER**2, {}, "data differ"), (GRUIJTER, {"seed": 1}, "seed was 0")]:
        with pytest.raises(mdsjax.InputError, match=message):
            mdsjax.fit(delta, checkpoint=path, **options)
    assert path.read_bytes() == before
    monkeypatch.setattr("concurrent.futures.ThreadPoolExecutor.submit", lambda *_: pytest.fail("work was repeated"))
    np.testing.assert_array_equal(mdsjax.fit(GRUIJTER, checkpoint=path).start_losses, fit.start_losses)


def test_any_changed_byte_gives_the_same_contents_or_an_error(tmp_path):
    path, good = tmp_path / "fit.npz", (FIXTURES / "v1_weighted.npz").read_bytes()
    expected, harmless = storage.read(FIXTURES / "v1_weighted.npz"), 0
    listing = good.index(b"PK\x01\x02")
    for at in range(len(good)):
        for mask in (1, 64, 255) if at >= listing else (1 << at % 8,):
            path.write_bytes(good[:at] + bytes([good[at] ^ mask]) + good[at + 1 :])
            with contextlib.suppress(mdsjax.InputError):
                np.testing.assert_equal(storage.read(path), expected)
                harmless += 1
    assert 0 < harmless < len(good) / 2


def test_arrays_are_checked_before_they_are_read(tmp_path):
    path, arrays = tmp_path / "fit.npz", dict(np.load(FIXTURES / "v1_weighted.npz"))
    for change, message in [
        ({"start_losses": np.zeros(3_000_000)}, "would unpack to 24,0"),
        ({"delta": np.zeros((1, 35))}, r"delta has shape \(1, 35\), not \(1, 36\)"),
        ({"config": np.zeros((9, 2), int)}, "config has the type int"),
        ({"minima_counts": np.zeros(99, int)}, "minima_counts has shape"),
    ]:
        np.savez_compressed(path, **arrays | change)
        with pytest.raises(mdsjax.InputError, match=message):
            mdsjax.load(path)
