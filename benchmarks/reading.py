"""Reading a clean square matrix, beside pandas."""

import tempfile
from pathlib import Path

import numpy as np
from common import duration, header, in_turns, row
from suite import between

import mdsjax


def main():
    try:
        import pandas as pd
    except ImportError:
        return print("pandas is not installed; the table of reading is left out")
    header("Square matrix with labels, six decimals", "mdsjax.read", "pandas.read_csv", "Our time")
    for n in (500, 5000):
        with tempfile.TemporaryDirectory() as folder:
            path, names = Path(folder) / "delta.csv", [f"s{k}" for k in range(n)]
            form = ",%.6f" * n + "\n"
            rows = zip(names, between(np.random.default_rng(0).normal(size=(n, 5))))
            path.write_text(",".join(["", *names]) + "\n" + "".join(name + form % tuple(x) for name, x in rows))
            ours, peer = in_turns(
                lambda path=path: len(mdsjax.read(path).labels),
                lambda path=path: len(pd.read_csv(path, index_col=0)),
                repeats=3,
            )
        row(f"n = {n:,}", duration(ours.seconds), duration(peer.seconds), f"{ours.seconds / peer.seconds:.1f}×")
