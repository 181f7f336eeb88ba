"""Living in other people's programs and machines."""

import _thread
import ast
import functools
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from support import GRUIJTER, approx, planted

import mdsjax
from mdsjax.runtime import cgroups, progress, runner, threads
from mdsjax.search import batches

V2 = "30 1 0:2 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = (
    "3 1 0:2 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n4 1 0:3 {0} /c\\040pu rw - cgroup x rw,cpu,cpuacct"
)
MACHINES = {
    "systemd": {
        "proc/self/mountinfo": V2,
        "proc/self/cgroup": "0::/user.slice/job.scope",
        "sys/fs/cgroup/user.slice/memory.max": "2000\n",
        "sys/fs/cgroup/user.slice/cpu.max": "max 100000\n",
        "sys/fs/cgroup/user.slice/job.scope/memory.max": "max\n",
        "sys/fs/cgroup/user.slice/job.scope/cpu.max": "150000 100000\n",
        "sys/fs/cgroup/other.slice/memory.max": "5\n",
    },
    "slurm": {
        "proc/self/mountinfo": V1.format("/"),
        "proc/self/cgroup": "5:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712",
        "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "2000",
        "c pu/cpu.cfs_quota_us": "-1",
        "c pu/cpu.cfs_period_us": "100000",
        "c pu/slurm/cpu.cfs_quota_us": "75000",
        "c pu/slurm/cpu.cfs_period_us": "50000",
    },
    "container": {
        "proc/self/mountinfo": V1.format("/docker/a1"),
        "proc/self/cgroup": "5:memory:/docker/a1\n4:cpu,cpuacct:/docker/a1",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000",
        "c pu/cpu.cfs_quota_us": "150000",
        "c pu/cpu.cfs_period_us": "100000",
    },
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_tightest_limit_above_the_process_counts(machine, tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert cgroups.memory_limit() == cgroups.cpu_limit() == np.inf
    for name, text in MACHINES[machine].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (cgroups.memory_limit(), cgroups.cpu_limit()) == (2000, 1.5)
    with pytest.raises(mdsjax.InputError, match="may use 0.0 GB"):
        mdsjax.fit(GRUIJTER, starts=10**6)
    monkeypatch.setattr(threads, "_quota", lambda: 0.5)
    assert threads.cores() == 1


FORKED = """
import multiprocessing, mdsjax
data = mdsjax.datasets.gruijter()
fit = mdsjax.fit(data, starts=2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(mdsjax.Fit.summary, [fit]).get(60) == fit.summary()
    pool.apply_async(mdsjax.fit, [data]).get(60)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_refuses_to_fit_but_can_read_a_result():
    done = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True, timeout=180)
    assert "RuntimeError" in done.stderr.splitlines()[-1] and "'spawn'" in done.stderr.splitlines()[-1]


def test_no_experimental_module_is_needed():
    for path in Path(mdsjax.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text())
        guarded = {id(line) for node in ast.walk(tree) if isinstance(node, ast.Try) for line in node.body}
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom) and "experimental" in ast.unparse(node):
                assert id(node) in guarded, path


def test_a_log_gets_plain_lines(capsys):
    bar = progress.Progress(3, "starts", True)
    for _ in range(3):
        bar.update(1)
    assert capsys.readouterr().err == "starts: 0/3\nstarts: 3/3\n"


def test_workers_have_the_callers_device():
    with jax.default_device(device := jax.devices()[0]):
        found = runner.Runner().collect(
            lambda *_: np.array([jax.config.jax_default_device is device]), np.arange(4), 1, 1, ""
        )
    assert found.all()


@pytest.mark.parametrize("chunks", [1, 4])
def test_ctrl_c_does_not_wait_for_work_that_cannot_be_stopped(chunks, request):
    # A job that a shell runs in the background ignores Ctrl-C.
    request.addfinalizer(functools.partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    release, finished = threading.Event(), []

    def work(chunk, _):
        if not chunk[0]:
            _thread.interrupt_main()  # as on Windows, this wakes no lock
        finished.append(release.wait(60))
        return chunk

    with pytest.raises(KeyboardInterrupt):
        runner.Runner().collect(work, np.arange(chunks), 1, 10**6, "")
    assert not finished
    release.set()


@pytest.mark.parametrize("solver", ["lbfgs", "majorization"])
def test_one_long_run_goes_on_from_its_checkpoint(solver, tmp_path, monkeypatch):
    delta, path, steps, record = planted(40, 5)[1], tmp_path / "run.npz", [], runner.Runner.record
    monkeypatch.setattr(batches, "_LONG_RUN", 0)
    monkeypatch.setattr(batches, "_FIRST_STRETCH", 0)
    monkeypatch.setattr("mdsjax.fitting.checkpoint.Checkpoint.write_if_due", lambda self: self.write(self.so_far()))

    def killed_once(self, key, result):
        record(self, key, result)
        steps.append(int(getattr(result, "steps", -1)) if hasattr(result, "state") else -1)
        if len(steps) == 4:
            raise SystemExit

    straight = mdsjax.fit(delta, starts=1, solver=solver)
    monkeypatch.setattr(runner.Runner, "record", killed_once)
    with pytest.raises(SystemExit):
        mdsjax.fit(delta, starts=1, solver=solver, checkpoint=path)
    resumed = mdsjax.fit(delta, starts=1, solver=solver, checkpoint=path)
    assert steps[4] == steps[3] > 0 and resumed.steps == straight.steps
    np.testing.assert_array_equal(resumed.config, straight.config)


def refuse(*_, **__):
    raise PermissionError("refused")


def test_a_drive_that_refuses_costs_no_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "chmod", refuse)
    fit = mdsjax.fit(GRUIJTER, starts=8, checkpoint=tmp_path / "run.npz")
    assert mdsjax.load(tmp_path / "run.npz").hits == fit.hits
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.warns(mdsjax.FitWarning, match="other.npz could not be written") as caught:
        assert mdsjax.fit(GRUIJTER, starts=8, checkpoint=tmp_path / "other.npz").loss == approx(fit.loss)
    assert len(caught) == 1 and [path.name for path in tmp_path.iterdir()] == ["run.npz"]
