"""What the name of a column says about it."""

import re
from collections.abc import Sequence

_THINGS = "sample|object|item|row|record|case|subject|site|plot|pair|trial|obs|otu|feature|patient|participant|specimen"
_IDENTIFIER = re.compile(rf"|({_THINGS})?(id|no|nr|num|number|index|code|names?|labels?)|sample|unnamed0")
_MAYBE_IDENTIFIER = re.compile(
    rf"({_THINGS}|station|quadrat|releve|transect|individual|person|judge|taxon|species|group)s?"
)
_SIMILARITY = re.compile(r".*(?<!dis)similarit.*|sim|cor|corr|correlation|identity|pident|ani|affinity")


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def names_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(bare(name)) or re.search(r"[\W_](id|ID|Id)$|[a-z](ID|Id)$", name))


def may_name_identifier(name: str) -> bool:
    return bool(_MAYBE_IDENTIFIER.fullmatch(bare(name)))


def names_place(name: str) -> bool:
    """In the first column, whole numbers under such a name are never a measurement."""
    return bare(name) in ("site", "station", "subject", "participant", "specimen")


def names_similarity(name: str) -> bool:
    return bool(_SIMILARITY.fullmatch(bare(name)))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether these are at least four whole numbers in a row, such as 1, 2, 3, 4."""
    return (
        len(cells) > 3
        and all(map(str.isdecimal, cells))
        and all(int(c) == int(cells[0]) + k for k, c in enumerate(cells))
    )
