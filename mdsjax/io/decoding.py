"""From bytes to text."""

import codecs
import re
import unicodedata
import warnings

from ..errors import InputError, Option, ReadWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950", "cp1250"]


def _code_page(raw: bytes) -> str:
    """A likely Windows code page. Only the labels depend on it."""
    from charset_normalizer import from_bytes

    words = [word for word in raw.translate(bytes.maketrans(b',;\t"', b"    ")).split() if not word.isascii()]
    sample = b" ".join(words[:500])
    # In Western text accented letters are a minority within their words.
    western = sum(byte > 127 for byte in sample) < 0.4 * len(sample) or len(sample) < 8
    if western and not set(sample) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
    if best is None:
        raise InputError(
            "the file is not UTF-8 and its code page is unclear; set ", Option("encoding"), ", for example 'cp1252'"
        )
    return best.encoding


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.isascii() or raw.decode()
    except UnicodeDecodeError:
        if 0 in head:
            raise InputError("this is not a text, .xlsx or .npy file; save an old .xls file as .xlsx") from None
        page = _code_page(raw)
        warnings.warn(
            ReadWarning(
                f"the file is not UTF-8 and was read as {page}; if labels look wrong, set ", Option("encoding")
            ),
            stacklevel=2,
        )
        return page
    return "utf-8"


def tidy_text(text: str) -> str:
    """One spelling for each accent, and nothing invisible to make equal labels differ."""
    if text.isascii() and not any(mark in text for mark in "\x00\x1a\x1b"):
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, with plain newlines and no byte-order mark."""
    encoding = encoding or _encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(Option("encoding", encoding), " is not known") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not valid {encoding}; set ", Option("encoding")) from None
    return tidy_text(text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text)
