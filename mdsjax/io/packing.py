"""Gzip and zip, unpacked in memory and within a limit."""

import gzip
import io
import zipfile
import zlib

from ..errors import InputError

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_ALWAYS, _RATIO, _NEVER = 2**28, 200, 2**33
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile)


def _limit(raw: bytes) -> int:
    return min(max(_ALWAYS, _RATIO * len(raw)), _NEVER)


def _too_large(raw: bytes) -> InputError:
    return InputError(
        f"it unpacks to more than {_limit(raw) / 2**20:,.0f} MiB, the limit for a compressed file of its size; "
        "if it is genuine, unpack it or save it as text first"
    )


def gunzipped(raw: bytes) -> bytes:
    parts, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            while part := file.read(2**24):
                if (size := size + len(part)) > _limit(raw):
                    raise _too_large(raw)
                parts.append(part)
    except DAMAGE as error:
        raise InputError(f"this gzip file is damaged ({error})") from None
    return b"".join(parts)


def archive(raw: bytes) -> zipfile.ZipFile:
    """Reading stops at the sizes that the archive declares, so those can be trusted."""
    try:
        opened = zipfile.ZipFile(io.BytesIO(raw))
    except (*DAMAGE, ValueError) as error:
        raise InputError(f"this is not a readable .xlsx or .qza file ({error})") from None
    if sum(member.file_size for member in opened.infolist()) > _limit(raw):
        raise _too_large(raw)
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in opened.infolist()):
        raise InputError("this archive is packed by a method that .xlsx and .qza files do not use")
    return opened


def member(opened: zipfile.ZipFile, name: str) -> bytes:
    try:
        with opened.open(name) as file:
            return file.read(opened.getinfo(name).file_size)
    except DAMAGE as error:
        raise InputError(f"{name} in this archive is damaged ({error})") from None
