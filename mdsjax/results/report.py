"""Results in words: repr, summary and HTML."""

import html
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .fit import Fit

_MOST_ROWS = 40


def _model(fit: "Fit") -> str:
    task = fit._task
    loss = "custom loss" if callable(task.loss) else task.loss if task.r is None else f"rstress (r = {task.r:g})"
    level = f"ordinal ({task.level.ties} ties)" if task.level.name == "ordinal" else task.level.name
    parts = [loss, level]
    if task.model is not None:
        rank = f" of rank {task.rank}" if "reduced" in task.model else ""
        parts.append(f"{task.model} model{rank} for {task.pairs.sources} sources")
    if task.external is not None:
        parts.append(f"{task.external.shape[1]} external variables")
    if task.fixed is not None:
        parts.append(f"{np.isfinite(task.fixed[:, 0]).sum()} fixed points")
    return ", ".join(parts)


def _search(fit: "Fit") -> str:
    starts = len(fit.start_losses)
    if starts == 1:
        return "one start" + ("" if abs(fit.loss) < 1e-12 else "; other starts may end lower")
    found = f"best of {starts} starts"
    if fit.hits > 1:
        return f"{found}, reached {fit.hits} times; distinct minima: {len(fit.minima)}"
    more = "raise effort" if fit.settings["starts"] == "auto" else "try starts='auto' or more starts"
    return f"{found}, found only once: a lower minimum may exist ({more})"


def _facts(fit: "Fit") -> dict[str, str]:
    rows, (n, ndim) = fit._task.pairs.rows, fit.config.shape
    state = "yes" if fit.converged else "NO"
    facts = {
        "Objects": (f"{rows} rows and {n - rows} columns" if rows else f"{n}")
        + f" in {ndim} dimension"
        + "s" * (ndim > 1),
        "Model": _model(fit),
        "Loss": f"{fit.loss:.8g}",
        "Stress-1": f"{fit.stress1:.6g}",
        "Converged": f"{state}, after {fit.steps} steps (gradient norm {fit.grad_norm:.1e})",
        "Search": _search(fit),
    }
    if fit.landmarks is not None:
        facts["Landmarks"] = (
            f"{len(fit.landmarks)} fitted, the other objects placed; the loss is estimated from held-out pairs"
        )
    return facts


def _tables(fit: "Fit") -> list[tuple[list[list[str]], int]]:
    """Rows of text, the header first, and how many rows were left out."""
    axes = [f"D{k + 1}" for k in range(fit.config.shape[1])]

    def table(header: list[str], names: object, values: np.ndarray, last: np.ndarray, form: str) -> tuple[list, int]:
        shown = zip(names, values[:_MOST_ROWS], last)  # type: ignore[call-overload]
        size = np.abs(values).max() or 1
        style = f".{max(0, 3 - int(np.log10(size) // 1))}f" if 1e-3 < size < 1e6 else ".3e"
        rows = [[str(name), *(format(x, "z" + style) for x in row), format(end, form)] for name, row, end in shown]
        return [header, *rows], len(values) - len(rows)

    percent = 100 * fit.point_stress / (fit.point_stress.sum() or 1)
    tables = [table(["", *axes, "% of loss"], fit._task.labels, fit.config, percent, ".1f")]
    if fit._task.model is not None:
        sources, saliences, losses = (getattr(fit, name) for name in ("sources", "saliences", "source_losses"))
        tables.append(table(["Saliences", *axes, "loss"], sources, saliences, losses, ".5f"))
    return tables


def one_line(fit: "Fit") -> str:
    (n, ndim), state = fit.config.shape, "converged" if fit.converged else "NOT converged"
    landmarks = "" if fit.landmarks is None else f" (estimated; {len(fit.landmarks)} landmarks)"
    return (
        f"{type(fit).__name__}(n={n}, ndim={ndim}, {_model(fit)}, loss={fit.loss:.8g}{landmarks}, "
        f"stress1={fit.stress1:.4g}, {state}, hits={fit.hits}/{len(fit.start_losses)})"
    )


def summary(fit: "Fit") -> str:
    lines = [f"{name:<10} {text}" for name, text in _facts(fit).items()]
    for rows, more in _tables(fit):
        rows = [["".join(c if c.isprintable() else repr(c)[1:-1] for c in cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines.append("")
        for name, *cells in rows:
            lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        lines += [f"... and {more} more"] * bool(more)
    return "\n".join(lines)


def as_html(fit: "Fit") -> str:
    def table(rows: list[list[str]], header: bool) -> str:
        def cell(i: int, j: int, text: str) -> str:
            tag = "th" if j == 0 or (header and i == 0) else "td"
            # Notebooks would typeset text between two dollar signs unless each stands alone.
            safe = html.escape(text).replace("$", "<span>$</span>")
            return f'<{tag} style="text-align:{"right" if header and j else "left"}">{safe}</{tag}>'

        body = ("".join(cell(i, j, text) for j, text in enumerate(row)) for i, row in enumerate(rows))
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in body) + "</table>"

    parts = [table([list(item) for item in _facts(fit).items()], False)]
    for rows, more in _tables(fit):
        parts.append(table(rows, True) + (f"<p>... and {more} more</p>" if more else ""))
    return f"<div>{''.join(parts)}</div>"
