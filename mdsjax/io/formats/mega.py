"""MEGA's distances: statements from ! to ;, the names after #, and a triangle without its diagonal."""

import itertools
import re

from ...errors import InputError
from ..request import Found, Request
from .triangles import Shape, Token, assembled, values_of, without_comments


def read_mega(text: str, request: Request) -> Found | None:
    if not (opening := re.match(r"\s*#mega\b", text, re.I)):
        return None
    settings: dict[str, str] = {}

    def statement(found: re.Match[str]) -> str:
        if found[1].lower() == "format":
            settings.update((key.lower(), value) for key, value in re.findall(r"(\w+)\s*=\s*([^\s;]+)", found[0]))
        return "\n" * found[0].count("\n")

    text = "\n" * opening[0].count("\n") + text[opening.end() :]
    text = without_comments(
        re.sub(r"(?im)^[ \t]*(?:!(\w+)[^;]*;|title:.*)", lambda m: statement(m) if m[1] else "", text).replace(
            "'", "\0"
        )
    )
    if settings.get("datatype", "distance").lower() != "distance":
        raise InputError(f"this MEGA file holds {settings['datatype']} data, not distances")
    form = settings.get("dataformat", "lowerleft").lower()
    if not form.startswith(("lower", "upper")):
        raise InputError(f"MEGA's DataFormat={form} is neither LowerLeft nor UpperRight")
    names, lines = [], []
    for number, line in enumerate(text.replace("\0", "'").split("\n"), 1):
        if line.lstrip().startswith("#"):
            names += [re.sub(r"_?\{.*\}$", "", name.strip()) for name in re.split(r"(?:^|\s)#", line)[1:]]
        elif line.strip():
            lines.append([Token(word, number) for word in line.split()])
    n, shape = len(names), Shape("lower" if form.startswith("lower") else "upper", False)
    if settings.get("ntaxa", str(n)) != str(n):
        raise InputError(f"NTaxa={settings['ntaxa']}, but {n} names follow")
    tokens = [token for line in lines for token in line]
    if len(tokens) != n * (n - 1) // 2:
        lengths = range(1, n) if shape.side == "lower" else range(n - 1, 0, -1)
        odd = next((f"; see line {line[0].line}" for line, length in zip(lines, lengths) if len(line) != length), "")
        raise InputError(f"{n} taxa have {n * (n - 1) // 2} distances, but there are {len(tokens)}{odd}")
    values = iter(values_of(tokens, missing=settings.get("missing", "?")))
    return assembled("MEGA", names, [list(itertools.islice(values, len(shape.columns(k, n)))) for k in range(n)], shape)
