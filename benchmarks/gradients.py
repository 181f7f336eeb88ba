"""The cost of differentiating through `embed` at n = 1000."""

import sys

import jax
import numpy as np
from common import answer, header, in_new_process, row, warm
from sklearn.datasets import load_digits
from suite import between

import mdsjax


def objective(delta, **options):
    return jax.numpy.sum(mdsjax.embed(delta, **options)[:100] ** 2)


def main():
    delta = between(load_digits().data[:1000])
    header("`embed`, 1000 digits", "Forward", "`grad`", "Ratio")
    for dtype in ("float64", "float32"):
        with jax.enable_x64(dtype == "float64"):
            data = jax.numpy.asarray(delta, dtype)
            forward, backward = (
                warm(lambda f=f, x=data: f(x), 5) for f in (jax.jit(objective), jax.jit(jax.grad(objective)))
            )
        assert np.isfinite(backward.result).all()
        row(dtype, forward, backward, f"{backward.seconds / forward.seconds:.2f}")
    header("Steps before `grad`", "Peak resident memory", "Working memory of the program")
    for steps in (100, 1000):
        found = in_new_process(__file__, steps)
        row(steps, f"{found['gigabytes']:.2f} GB", f"{found['working'] / 1e6:.1f} MB")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    delta = between(load_digits().data[:1000])
    # Majorization with no tolerance takes exactly the steps that it is given.
    gradient = jax.jit(jax.grad(lambda x: objective(x, solver="majorization", tol=0, max_steps=int(sys.argv[1]))))
    program = gradient.lower(delta).compile()
    program(delta).block_until_ready()
    answer(working=program.memory_analysis().temp_size_in_bytes)
