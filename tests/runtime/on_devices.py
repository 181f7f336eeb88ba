"""The script that test_devices.py runs: DEVICES [PORT PROCESS]."""

import json
import sys

import jax
import numpy as np

import mdsjax


def work(mesh):
    rng = np.random.default_rng(0)
    problem = mdsjax.make_problem(mdsjax.datasets.gruijter())
    features = mdsjax.Features(rng.normal(size=(2050, 3)) * [3, 2, 1])
    dense = np.asarray(mdsjax.distances(features.X[:459]))
    large = mdsjax.make_problem(features)
    start = rng.normal(size=(1, large.size)) / 50
    return {
        "starts": mdsjax.solve_many(problem, rng.normal(size=(7, 16)), mesh=mesh).loss.tolist(),
        "traced": jax.jit(lambda p, at: mdsjax.solve_many(p, at, mesh=mesh).loss)(
            *jax.device_get((problem, rng.normal(size=(7, 16))))
        ).tolist(),
        "fit": mdsjax.fit(mdsjax.datasets.gruijter(), mesh=mesh).loss,
        "dense rows": mdsjax.fit(dense, starts=features.X[:459, :2], mesh=mesh).loss,
        "feature rows": mdsjax.solve_many(large, start, mesh=mesh, max_steps=3).loss.tolist(),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
    if len(sys.argv) > 2:
        address = f"127.0.0.1:{sys.argv[2]}"
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(sys.argv[3]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
            initialization_timeout=120,
        )
    assert jax.device_count() > 1
    mesh = jax.make_mesh((jax.device_count(),), ("all",))
    if len(sys.argv) > 2:
        print(json.dumps(work(mesh)))
    else:
        with jax.set_mesh(mesh):
            print(json.dumps(work(mesh)))
