"""PHYLIP: the number of objects, then a name and its distances for each. Rows may be wrapped."""

import itertools
import re
from collections.abc import Callable

from ...errors import InputError
from ..grid import Row
from ..names import counts_rows
from ..numbers import Numbers, number_in
from ..request import Found, Request, counted
from .triangles import Shape, Token, assembled, values_of

_SHAPES = [
    Shape("both", True),
    Shape("lower", False),
    Shape("lower", True),
    Shape("upper", False),
    Shape("upper", True),
]
_NAME_WIDTH = 10
_Split = Callable[[str], tuple[str, list[str]]]


def _is_value(word: str) -> bool:
    return number_in(word) is not None or number_in(word, ",") is not None


def _at_tab(line: str) -> tuple[str, list[str]]:
    name, _, rest = line.strip().partition("\t")
    return name.strip(), rest.split()


def _relaxed(line: str) -> tuple[str, list[str]]:
    """The first word, and any further ones that are not numbers."""
    first, *rest = line.split()
    more = [] if "\t" in line.strip() else list(itertools.takewhile(lambda word: not _is_value(word), rest))
    return " ".join([first, *more]), rest[len(more) :]


def _strict(line: str) -> tuple[str, list[str]]:
    first, *rest = line[:_NAME_WIDTH].split() or [""]
    # A whole number may end a name such as "Site 12". Other numbers in the field are values.
    if any(_is_value(word) and (_is_value(first) or not word.isdecimal() or word != rest[-1]) for word in rest):
        return "", []
    # So are digits that run on beyond it.
    if rest and line[_NAME_WIDTH - 1 : _NAME_WIDTH + 1].replace(".", "").replace(",", "").isdecimal():
        return "", []
    return line[:_NAME_WIDTH].strip(), line[_NAME_WIDTH:].split()


def _rows(lines: list[Token], n: int, shape: Shape, split: _Split) -> tuple[list[str], list[list[Token]], int]:
    """The names and values of as many objects as fit this shape, and the position of the line at which that ends."""
    names, rows, at = list[str](), list[list[Token]](), 0
    while len(rows) < n and at < len(lines):
        wanted, begun = len(shape.columns(len(rows), n)), at
        name, words = split(lines[at].text)
        row, at = [Token(word, lines[at].line) for word in words], at + 1
        # Only a line that is indented, or that no name could begin, goes on from the one before.
        while len(row) < wanted and at < len(lines) and _is_value((words := lines[at].text.split())[0]):
            if not (lines[at].text[0].isspace() or not words[0].isdecimal() or not _is_value(name)):
                break
            row, at = row + [Token(word, lines[at].line) for word in words], at + 1
        if len(row) != wanted or not name:
            return names, rows, begun
        names.append(name)
        rows.append(row)
    return names, rows, at


def _is_note(line: Token) -> bool:
    words = line.text.split()
    return 2 * sum(map(_is_value, words)) < len(words)


def read_phylip(text: str, request: Request) -> Found | None:
    opening = re.match(r"((?:(?=[^\n]*?[^\W\d])[^\n]*+\n|[ \t]*\n){0,6}?)[ \t]*(\d{1,9})[ \t]*\n", text[:10_000])
    if not opening or (n := int(opening[2])) < 2 or request.order or request.columns:
        return None
    top = opening[0].count("\n")
    lines = [Token(line, k) for k, line in enumerate(text.split("\n")[top:], top + 1) if line.strip()]
    worded = sum(not _is_value(line.text.split()[0]) for line in lines) >= 2
    if all(len(line.text.split()) == 1 for line in lines):
        return None
    tabbed = any("\t" in line.text.strip() for line in lines[:3])
    splits = (_at_tab, _relaxed) if tabbed else (_relaxed, _strict)
    shapes = sorted(_SHAPES, key=lambda shape: request.diagonal not in (None, shape.diagonal))
    tries = []
    for split, shape in itertools.product(splits, shapes):
        names, rows, end = _rows(lines, n, shape, split)
        notes = lines[end:]
        tries.append((len(rows), end, shape))
        if len(rows) == n and all(map(_is_note, notes)):
            cells = [Row(row[0].line, [token.text for token in row]) for row in rows if row]
            mark = Numbers(cells, " ", request.decimal).mark
            found = assembled("PHYLIP", names, [values_of(row, mark) for row in rows], shape, mark)
            found.account.add(
                counted(sum(bool(line.strip()) for line in opening[1].split("\n")), "title line", "skipped")
            )
            found.account.add(
                counted(len(notes), "note", "skipped"), delimiter="\t" if request.delimiter == "\t" and tabbed else " "
            )
            return found
    count, end, shape = max(tries, key=lambda tried: tried[:2])
    # A bare triangle or vector can open with a whole number too.
    numbered = len(lines) > 2 and all(line.text.split()[0].isdecimal() for line in lines) and abs(len(lines) - n) < 2
    whole = all(word.isdecimal() for line in lines for word in line.text.split())
    numbered = numbered and (not whole or counts_rows([line.text.split()[0] for line in lines]))
    if not (worded or numbered) and (count < 2 or len(lines) < n):
        return None
    announced = f"line {top} announces {n} objects (PHYLIP), but"
    if end == len(lines) or count == n:
        raise InputError(f"{announced} {count if count < n else 'more'} rows follow")
    wanted = len(shape.columns(count, n))
    raise InputError(f"{announced} line {lines[end].line} does not hold a name and {wanted} values, as in a {shape}")
