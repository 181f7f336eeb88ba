"""Results in words: repr, summary and HTML."""

import html

import numpy as np

from ..data.labels import Labels
from ..search.budget import hits_needed
from .record import Record, added_arrays, model_of

_MOST_ROWS = 40


def _search(fit: Record) -> str:
    starts, automatic = len(fit.start_losses), fit.settings["starts"] == "auto"
    if starts == 1:
        return "one start" + ("" if abs(fit.loss) < 1e-12 else "; other starts may end lower")
    reached = f"reached {fit.hits} times" if fit.hits > 1 else "found only once"
    found = f"best of {starts} starts, {reached}"
    if automatic and fit.hits >= hits_needed(fit.settings["effort"]):
        return f"{found}; stopped since a lower minimum is then unlikely"
    if automatic:
        return f"{found}; the budget ran out, and a higher effort may help"
    if fit.hits > 1:
        return f"{found}; distinct minima: {len(fit.minima)}"
    return f"{found}: a lower minimum may exist (try starts='auto' or more starts)"


def _facts(fit: Record) -> dict[str, str]:
    ndim = fit.config.shape[1]
    state = "yes" if fit.converged else "NO"
    facts = {
        "Objects": f"{model_of(fit).objects()} in {ndim} dimension" + "s" * (ndim > 1),
        "Model": ", ".join(model_of(fit).describe()),
        "Loss": f"{fit.loss:.8g}",
        "Stress-1": f"{fit.stress1:.6g}",
        "Converged": f"{state}, after {fit.steps} steps (gradient norm {fit.grad_norm:.1e})",
        "Search": _search(fit),
    }
    if len(model_of(fit).loose):
        facts["Loose"] = f"too few pairs hold {model_of(fit).names(model_of(fit).loose)} in place"
    if fit.landmarks is not None:
        facts["Landmarks"] = (
            f"{len(fit.landmarks)} fitted, the other objects placed; the loss is estimated from held-out pairs"
        )
    return facts


def _tables(fit: Record) -> list[tuple[list[list[str]], int]]:
    """Rows of text, the header first, and how many rows were left out."""
    axes = [f"D{k + 1}" for k in range(fit.config.shape[1])]

    def table(header: list[str], names: Labels, values: np.ndarray, last: np.ndarray, form: str) -> tuple[list, int]:
        shown = zip(names, values[:_MOST_ROWS], last)
        size = np.abs(values).max() or 1
        style = f".{max(0, 3 - int(np.log10(size) // 1))}f" if 1e-3 < size < 1e6 else ".3e"
        rows = [[str(name), *(format(x, "z" + style) for x in row), format(end, form)] for name, row, end in shown]
        return [header, *rows], len(values) - len(rows)

    percent = 100 * fit.point_stress / (fit.point_stress.sum() or 1)
    tables = [table(["", *axes, "% of loss"], model_of(fit).labels, fit.config, percent, ".1f")]
    if "transforms" in (added := added_arrays(fit)):
        sources, saliences = model_of(fit).sources or (), np.linalg.norm(added["transforms"], axis=2)
        tables.append(table(["Saliences", *axes, "loss"], sources, saliences, added["source_losses"], ".5f"))
    return tables


def one_line(fit: Record) -> str:
    (n, ndim), state = fit.config.shape, "converged" if fit.converged else "NOT converged"
    landmarks = "" if fit.landmarks is None else f" (estimated; {len(fit.landmarks)} landmarks)"
    model = ", ".join(model_of(fit).describe())
    return (
        f"{type(fit).__name__}(n={n}, ndim={ndim}, {model}, loss={fit.loss:.8g}{landmarks}, "
        f"stress1={fit.stress1:.4g}, {state}, hits={fit.hits}/{len(fit.start_losses)})"
    )


def summary(fit: Record) -> str:
    lines = [f"{name:<10} {text}" for name, text in _facts(fit).items()]
    for rows, more in _tables(fit):
        rows = [["".join(c if c.isprintable() else repr(c)[1:-1] for c in cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines.append("")
        for name, *cells in rows:
            lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        lines += [f"... and {more} more"] * bool(more)
    return "\n".join(lines)


def as_html(fit: Record) -> str:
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
