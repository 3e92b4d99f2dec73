"""From a file on disk to text, whatever its encoding."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from ode.errors import InputError, quoted, warn

MEGABYTE = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JAPANESE_WORD = re.compile("[\u3040-\u30ff\u4e00-\u9fff]{2}|[0-9][年月日]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
_INSIDE_LATIN_WORD = re.compile("[a-z][\u4e00-\u9fff]+[a-z]")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped, refusing more than `limit` bytes."""
    too_large = InputError(f"the file is over the limit of {limit / MEGABYTE:g} MB. Cut it to what you need.")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(limit + 1)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file ({reason}). Check the path and the file.") from None
    if len(content) > limit:
        raise too_large
    return content


def decode(content: bytes, encoding: str | None = None) -> str:
    """Return text with plain newlines. Without a mark or `encoding`, the encoding is detected."""
    encoding = encoding or _detect(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {quoted(encoding)}. Try utf-8, cp1252 or cp932.") from None
    except ValueError:
        raise InputError(f"the file is not {encoding} text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError("the file is not text. Save it as UTF-8 text.")
    text = unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4000]
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decoded(content, "utf-8") is not None:
        return "utf-8"
    # Accented Latin text is often valid Shift-JIS too, but then yields stray kanji, not words.
    japanese = _decoded(content, "cp932") or ""
    if len(_JAPANESE_WORD.findall(japanese)) > len(_INSIDE_LATIN_WORD.findall(japanese)):
        return "cp932"
    if _NOT_WESTERN.search(content):
        warn("a file is not UTF-8, and its letters may be misread. Save it as UTF-8, or give its encoding.")
    return "cp1252" if _decoded(content, "cp1252") is not None else "latin-1"


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None
