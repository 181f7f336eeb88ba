"""QIIME 2 artifacts: a zip with one folder, whose metadata.yaml gives the type."""

import re
import zipfile

from ...errors import InputError
from ..packing import member


def artifact_matrix(opened: zipfile.ZipFile) -> bytes | None:
    """The tab-separated matrix of a DistanceMatrix; None if this is no artifact."""
    names = [name for name in opened.namelist() if re.fullmatch(r"[^/]+/metadata\.yaml", name)]
    if len(names) != 1:
        return None
    if (data := names[0].replace("metadata.yaml", "data/distance-matrix.tsv")) not in opened.namelist():
        kind = re.search(rb"(?m)^type: *(.*)", member(opened, names[0]))
        name = kind[1].decode(errors="replace").strip()[:60] if kind else "file of no type"
        raise InputError(
            f"this QIIME 2 artifact is a {name}, "
            "not a DistanceMatrix; export a table with qiime tools export and biom convert --to-tsv"
        )
    return member(opened, data)
