"""The lists of `mash dist` and FastANI: two names and three figures on each line."""

import re

from ...errors import InputError
from ..numbers import number_in
from ..pair_table import PairTable
from ..request import Account, Found, Request, counted

_NUMBER = r"\d[\d.]*(?:[eE][-+]?\d+)?"
_MASH = re.compile(rf"([^\t]+)\t([^\t]+)\t({_NUMBER})\t{_NUMBER}\t\d+/\d+\s*")
_FASTANI = re.compile(rf"([^\t]+)\t([^\t]+)\t({_NUMBER})\t(\d+)\t(\d+)\s*")
_LEAST_ANI = 65


def _is_fastani(found: re.Match[str] | None) -> bool:
    value = found and number_in(found[3])
    return bool(found and value and _LEAST_ANI <= value <= 100 and 0 < int(found[4]) <= int(found[5]))


def read_genome_list(text: str, request: Request) -> Found | None:
    opening = [line for line in text[:20_000].split("\n")[:6] if line.strip()]
    if len(opening) < 2 or request.columns:
        return None
    header = len(cells := opening[0].split("\t")) == 5 and all(number_in(cell) is None for cell in cells)
    mash = any(map(_MASH.fullmatch, opening))
    # Without a header that names ANI, five columns of numbers could be anything; the genomes must be named in words.
    named = (
        bool(re.search(r"\bani\b|ani_", opening[0], re.I))
        if header
        else all(number_in(cell) is None for cell in cells[:2])
    )
    if not mash and not (
        named and 2 * sum(_is_fastani(_FASTANI.fullmatch(line)) for line in opening[header:]) > len(opening) - header
    ):
        return None
    table, names, kind = PairTable(), dict[str, int](), "mash dist" if mash else "FastANI"
    for number, line in [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip()][header:]:
        found = (_MASH if mash else _FASTANI).fullmatch(line)
        if not found or (value := number_in(found[3])) is None or not (mash or _is_fastani(found)):
            raise InputError(f"line {number} is not a line of {kind}: two names and three figures, between tabs")
        i, j = (names.setdefault(name.strip(), len(names)) for name in found.groups()[:2])
        table.enter(number, 0, i, j, value if mash else 0 if i == j else 100 - value)
    data = table.dissimilarities(list(names), averaged=not mash)
    account = Account().add(
        f"list of {kind}", counted(len(names), "object"), "100 - ANI, averaged over directions" * (not mash)
    )
    return Found(data, account.add(labels=True, decimal=".", delimiter="\t"))
