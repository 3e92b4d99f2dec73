"""From a file on disk to text, whatever its encoding."""

import codecs
import gzip
import hashlib
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from ode.errors import InputError, quoted, warn

MEGABYTE = 1_000_000
MAX_DATA_BYTES = 128 * MEGABYTE
MAX_PEOPLE_BYTES = 2_000 * MEGABYTE  # of a file that lists people, or their contacts
MAX_LINE_CHARACTERS = 1_000_000
MAX_CELLS = 20_000_000  # in a table that is held whole
_CHUNK = 1 << 18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_JAPANESE_WORD = re.compile("[\u3040-\u30ff\u4e00-\u9fff]{2}|[0-9][年月日]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")
# A run of accents, which Unicode's normalisation takes quadratic time to sort.
_ENDLESS_MARKS = re.compile(r"[^\w\0-\u02ff\u2100-\u2bff]{500}")
_INSIDE_LATIN_WORD = re.compile("[a-z][\u4e00-\u9fff]+[a-z]")


class Source:
    """A file's bytes, unpacked if it is gzipped. They can be read many times, and are never all in memory.

    Attributes:
        head: The first bytes.
    """

    def __init__(self, path: Path, limit: int = MAX_DATA_BYTES) -> None:
        """Refuse a file of more than `limit` bytes, packed or unpacked."""
        self._path = path
        self._piped: bytes | None = None
        hidden = [c for c in str(path) if unicodedata.category(c) == "Cf"]
        if hidden and not os.path.lexists(path):
            raise InputError(
                "there is no such file, and its path holds the invisible character "
                f"U+{ord(hidden[0]):04X}. Type it again."
            )
        with _reading():
            if not path.is_file():  # a pipe can be read only once
                with path.open("rb") as file:
                    self._piped = file.read(limit + 1)
            size = path.stat().st_size if self._piped is None else len(self._piped)
        unpacked, self.head = 0, b""
        for chunk in self.chunks() if size <= limit else ():
            self.head = self.head or chunk[:4000]
            if (unpacked := unpacked + len(chunk)) > limit:
                break
        if max(size, unpacked) > limit:
            raise over_the_limit("the file", f"{limit / MEGABYTE:g} MB")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Give the bytes as a file."""
        with _reading(), self._stored() as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file) if packed else file)

    def digest(self) -> str:
        """Return the SHA-256 of the file as it is stored."""
        with _reading(), self._stored() as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def _stored(self) -> io.BufferedIOBase:
        return self._path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes in pieces."""
        with self.open() as file:
            while chunk := file.read(_CHUNK):
                yield chunk


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the file ({reason}). Check the path and the file.") from None


class Text:
    """A file's text, with plain newlines. Without a mark or `encoding`, the encoding is detected."""

    def __init__(self, source: Source, encoding: str | None = None) -> None:
        self._source, self._encoding = source, encoding or _detect(source)
        try:
            "".encode(self._encoding)  # which, unlike a decoder, refuses codecs that are not for text
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {quoted(encoding)}. Try utf-8, cp1252 or cp932.") from None

    def pieces(self, longest: int = MAX_LINE_CHARACTERS) -> Iterator[str]:
        """Yield the text, in pieces of whole lines. A line may have `longest` characters."""
        rest, lines, begun = "", 0, False
        try:
            for chunk in _decoded(self._source, self._encoding):
                if "\0" in chunk or (not chunk.isascii() and _ENDLESS_MARKS.search(chunk)):
                    raise InputError("the file is not text. Save it as UTF-8 text.")
                text = rest + chunk if begun else chunk.lstrip("\ufeff")
                begun = True
                if (text.find("\n") if "\n" in text else len(text)) > longest:
                    raise too_long(lines + 1)
                whole, newline, rest = text.rpartition("\n")
                lines += chunk.count("\n")
                yield unicodedata.normalize("NFC", whole + newline)
        except UnicodeError:
            raise InputError(
                f"the file is not {self._encoding} text. Save it as UTF-8, and give no encoding."
            ) from None
        yield unicodedata.normalize("NFC", rest.rstrip("\x1a"))


def over_the_limit(what: str, limit: str) -> InputError:
    """Return the error for a file or a table that is too large."""
    return InputError(f"{what} is over the limit of {limit}. Cut it to what you need.")


def too_long(line: int) -> InputError:
    """Return the error for a row past the limit."""
    return InputError(
        f"line {line}: the row is over the limit of {MAX_LINE_CHARACTERS:,} characters. Check that this is "
        "a table, with a line for each row."
    )


def read_text(path: Path, limit: int, longest: int = MAX_LINE_CHARACTERS) -> str:
    """Return the whole text of a file of at most `limit` bytes."""
    return "".join(Text(Source(path, limit)).pieces(longest))


def _decoded(source: Source, encoding: str) -> Iterator[str]:
    if codecs.lookup(encoding).name in ("utf-16", "utf-32") and not source.head.startswith(tuple(_MARKS)):
        encoding = f"{codecs.lookup(encoding).name}-le"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    yield from map(decoder.decode, source.chunks())
    yield decoder.decode(b"", final=True)


def _detect(source: Source) -> str:
    head = source.head
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _sample(source, "utf-8") is not None:
        return "utf-8"
    # Accented Latin text is often valid Shift-JIS too, but then yields stray kanji, not words.
    japanese = _sample(source, "cp932") or ""
    if len(_JAPANESE_WORD.findall(japanese)) > len(_INSIDE_LATIN_WORD.findall(japanese)):
        return "cp932"
    if _NOT_WESTERN.search((_sample(source, "latin-1") or "").encode("latin-1")):
        remedy = "Save it as UTF-8, or give its encoding."
        warn("unclear-encoding", f"a file is not UTF-8, and its letters may be misread. {remedy}")
    return "cp1252" if _sample(source, "cp1252") is not None else "latin-1"


def _sample(source: Source, encoding: str) -> str | None:
    """Return the first pieces that are not plain ASCII; `None` if any of the file is in another encoding."""
    sample = ""
    try:
        for text in _decoded(source, encoding):
            if len(sample) < MEGABYTE and not text.isascii():
                sample += text
    except UnicodeError:
        return None
    return sample
