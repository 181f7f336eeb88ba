"""The DISTANCES block of Maddison, Swofford and Maddison, "NEXUS: an extensible file format"."""

import itertools
import re
from typing import Literal

from ...errors import InputError, some
from ..request import Found, Request
from .triangles import Shape, Token, assembled, values_of, without_comments

_TOKEN = re.compile(r"'(?:[^']|'')*'|[;=]|[^\s;=]+")


def _commands(text: str) -> dict[str, list[dict[str, list[Token]]]]:
    """By the name of a block, each such block's commands."""
    blocks: dict[str, list[dict[str, list[Token]]]] = {}
    block: dict[str, list[Token]] = {}
    words: list[Token] = []
    for number, line in enumerate(without_comments(text).split("\n"), 1):
        for word in _TOKEN.findall(line):
            if word != ";":
                words += [Token(word, number)] * (word.lower() != "#nexus")
            elif len(words) > 1 and words[0].text.lower() == "begin":
                blocks.setdefault(words[1].text.lower(), []).append(block := {})
                words = []
            elif words:
                block[words[0].text.lower()], words = words[1:], []
    return blocks


def _settings(tokens: list[Token]) -> dict[str, str]:
    text = re.sub(r"\s*=\s*", "=", " ".join(token.text for token in tokens)).lower()
    return {key: value for key, _, value in (word.partition("=") for word in text.split())}


def _name(token: Token) -> str:
    return token.text[1:-1].replace("''", "'") if token.text.startswith("'") else token.text


def read_nexus(text: str, request: Request) -> Found | None:
    if not re.match(r"\s*#nexus\b", text, re.I):
        return None
    blocks = _commands(text)
    if len(found := blocks.get("distances", [])) != 1 or "matrix" not in found[0]:
        raise InputError(f"this Nexus file has {len(found)} DISTANCES blocks; one with a complete MATRIX is needed")
    block = blocks.get("taxa", [{}])[-1] | found[0]
    form, names = _settings(block.get("format", [])), [_name(token) for token in block.get("taxlabels", [])]
    sizes = _settings([*blocks.get("taxa", [{}])[-1].get("dimensions", []), *block.get("dimensions", [])])
    if (
        not (count := sizes.get("ntax", str(len(names)))).isdecimal()
        or not 1 < (n := int(count)) <= len(block["matrix"]) + 1
    ):
        raise InputError(f"NTAX={count} does not fit the MATRIX")
    sides: tuple[Literal["both", "lower", "upper"], ...] = ("both", "lower", "upper")
    side = next((side for side in sides if side == form.get("triangle", "lower")), None)
    if side is None or form.get("labels") == "right":
        raise InputError("the FORMAT needs TRIANGLE=LOWER, UPPER or BOTH, and labels on the left or none")
    shape = Shape(side, "nodiagonal" not in form and form.get("diagonal") != "no")
    labelled = "nolabels" not in form and form.get("labels") != "no"
    rows: dict[str, list[Token]] = {}
    if form.get("interleave", "no") != "no" and labelled:
        for _, (name, *values) in itertools.groupby(block["matrix"], lambda token: token.line):
            rows.setdefault(_name(name), []).extend(values)
    elif form.get("interleave", "no") != "no":
        raise InputError("an interleaved Nexus matrix needs labels")
    else:
        tokens = iter(block["matrix"])
        openers = {id(next(line)) for _, line in itertools.groupby(block["matrix"], lambda token: token.line)}
        for k in range(n):
            row = list(itertools.islice(tokens, labelled + len(shape.columns(k, n))))
            if row and len(openers) >= n and id(row[0]) not in openers:
                raise InputError(f"line {row[0].line}: a row of this {shape} would begin in the middle of the line")
            if labelled and not row:
                raise InputError(f"the MATRIX ends after {k} of its {n} rows")
            rows[_name(row.pop(0)) if labelled else str(k)] = row
            values_of(row, missing=form.get("missing", "?"))
        if extra := next(tokens, None):
            raise InputError(f"line {extra.line}: the MATRIX goes on after the {shape} of {n} taxa")
    for k, (label, row) in enumerate(rows.items()):
        if len(row) != len(shape.columns(k, n)):
            raise InputError(f"the row of {label!r} has {len(row)} values, which does not fit a {shape} of {n} taxa")
    if labelled:
        known = {name.replace("_", " ").lower() for name in names}
        strangers = [label for label in rows if names and label.replace("_", " ").lower() not in known]
        if strangers and list(rows) != [str(k + 1) for k in range(n)]:
            raise InputError(f"the MATRIX has rows for {some(strangers)}, which TAXLABELS lacks")
        names = names if strangers else list(rows)
    if len(rows) != n or len(names) not in (0, n):
        raise InputError(f"NTAX={n}, but there are {len(rows)} distinct rows and {len(names)} names")
    return assembled(
        "Nexus", names or None, [values_of(row, missing=form.get("missing", "?")) for row in rows.values()], shape
    )
