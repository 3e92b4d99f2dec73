"""From cells to numbers, with the decimal mark settled for a whole column at once."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from pandas.api.typing import SeriesGroupBy

from ode.errors import InputError, quoted
from ode.files.spelling import option

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", ".", "..", ":", "x"}
_NUMBER = re.compile(r"[+-]?([0-9][0-9.,]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(_[0-9]{2,3})*_[0-9]{3}(\.[0-9]*)?")
_FROM_WORKBOOK = re.compile(r"-?[0-9]\.[0-9]{16}e[+-][0-9]+")
_OTHER = {".": ",", ",": "."}


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").lstrip("'")
    text = re.sub(r"(?<=[0-9]) ?%$", "e-2", text)
    text = re.sub(r"(?<=[0-9])[ '’_](?=[0-9]{3}(?![0-9]))", "", text)
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_number(text: str) -> bool:
    """Say whether a cell looks like a number under some convention."""
    return _NUMBER.fullmatch(_tidy(text)) is not None


def is_missing(text: str) -> bool:
    """Say whether a cell is one of the usual spellings of "no value"."""
    return text.lower() in _MISSING


def parse_numbers(
    cells: Sequence[tuple[int, str]], delimiter: str, decimal: str | None = None, *, counts: bool = False
) -> list[float]:
    """Return the numbers in (line, text) pairs, with NaN for those that are missing.

    Args:
        cells: The cells, which all follow one convention.
        delimiter: The file's delimiter, which hints at the convention.
        decimal: The decimal mark, if the user gave it.
        counts: Whether these are counts, where 1.234 is unlikely to be a fraction.
    """
    tidied = [(line, _tidy(text)) for line, text in cells]
    if decimal is not None and decimal not in _OTHER:
        raise InputError(f'the decimal mark must be "." or ",", not {quoted(decimal)}.')
    mark = decimal or _decimal_mark(tidied, delimiter, counts)
    values = []
    for (line, text), (_, original) in zip(tidied, cells, strict=True):
        if is_missing(text):
            values.append(math.nan)
            continue
        standard = text
        if not _FROM_WORKBOOK.fullmatch(text):
            standard = text.replace(_OTHER[mark], "_").replace(mark, ".")
        well_formed = _GROUPED.fullmatch(standard) if "_" in standard else standard.count(".") < 2
        if not (_NUMBER.fullmatch(text) and well_formed and math.isfinite(float(standard))):
            raise InputError(
                f"line {line}: {quoted(original)} is not a number. Correct it or, in a series, empty it."
            )
        values.append(float(standard))
    return values


def evident_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark, if any of these cells can be read only one way."""
    for text in filter(_NUMBER.fullmatch, texts):
        marks = re.findall("[.,]", text)
        if marks and not (_FROM_WORKBOOK.fullmatch(text) or _EITHER_WAY.fullmatch(text)):
            repeated = len(marks) > 1 and len(set(marks)) == 1
            return _OTHER[marks[0]] if repeated else str(marks[-1])
    return None


def _decimal_mark(cells: Sequence[tuple[int, str]], delimiter: str, counts: bool) -> str:
    if mark := evident_mark(text for _, text in cells):
        return mark
    usual = "," if delimiter == ";" else "."
    unclear = next(((line, text, text[-4]) for line, text in cells if _EITHER_WAY.fullmatch(text)), None)
    if unclear and (unclear[2] == usual) == counts:
        raise InputError(
            f"line {unclear[0]}: {quoted(unclear[1])} could be a fraction or over a thousand. Put a 0 "
            "after a fraction, or drop the thousands separators. "
            f'For a series, {option("decimal", ".")} or "," will do.'
        )
    return usual


def holds_totals(groups: SeriesGroupBy) -> bool:
    """Say whether nearly every group of three numbers or more has one that is the total of the others."""
    large = (groups.size() > 2) & (groups.sum() > 0)
    return bool(large.any() and (2 * groups.max() == groups.sum())[large].mean() > 0.9)
