"""Finding a table's header, and what its headings say of their columns.

A header is known by its names, if the reader knows which to expect: it then tries the `candidates` in turn.
Otherwise it is known by its place above a block of numbers, and `header_and_body` finds it.
Each pattern is for a heading as `plain` gives it.
"""

import itertools
import re
import statistics
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ode.errors import quoted, warn
from ode.files.numbers import is_number
from ode.files.sheet import HEADER_ROWS, Cells, Row, plain, stacked

SAMPLE_ROWS = 20  # under a header, by which its columns are judged
_KIND = (
    r"(?:(?:mmwr|epi\w*|iso|cdc|cal\w*|report\w*|notif\w*|morbidity|surveillance|onset|"
    r"current|nu|financial|fiscal|school|academic)[-. ]?)*"
)
_NUMBER = (
    r"(?:[-. ]?(?:no\.?|nr\.?|n[uú]m(?:ber|mer|[eé]ro)?|id|code|name|of (?:the )?year|of onset|epi\w*|not))?"
)
_PLACES = "country|countries|state|region|province|location|entity|bundesland|prefecture|county"

# These are matched whole.
UNITS = {
    "week": re.compile(
        rf"{_KIND}(?:(?:year|yr)[-./ ]?)?"
        rf"(?:weeks?|wk|\w*woche|[kec]w|se|sem|semana|semaine|settimana|veck[ao]|wochen|u[kg]e|viikko|tydzień|неделя|週){_NUMBER}"
    ),
    "month": re.compile(
        rf"{_KIND}(?:(?:year|yr)[-./ ]?)?(?:months?|\w*monat|m[eê]s|mese|mois|年?月){_NUMBER}"
    ),
    "quarter": re.compile(rf"{_KIND}(?:year ?)?(?:quarter|qtr|quartal|trimestre)"),
}
YEAR = re.compile(
    rf"{_KIND}(?:decimal ?)?(?:years?|yr|\w*jahr|a[nñ]o|anno|ann[eé]e|"
    rf"jaar|år|vuosi|rok|год|fy|年|(?:flu )?season|saison){_NUMBER}"
)
DAY_OF_MONTH = re.compile("day|date|tag|d[ií]a|jour|giorno|日")
VINTAGE = re.compile(r"(data )?as[-. ]?of([ .]?date)?|issue( date)?|vintage")
CODED = re.compile(
    rf"({_PLACES}|geo|area|district|zone|site|town|city|age|sexe?|dep|reg|group|age ?group|output type)"
    r"( ?(id|code|fips|no))?|fips|zip|"
    rf"id ?({_PLACES}|landkreis)|cl age\w*|geschlecht|horizon|quantile"
)
_ID = re.compile(
    r"(.*[ .])?(ids?|uid|fips|code|identifier)|id[ .].*|(case|patient|person|object|row|record)id"
)
_SERIAL = re.compile(r"((case|patient|person|record|serial|row)[ .]?)?(no\.?|nr\.?|num|number|#)?|index|x")
_LABELS = re.compile(
    r"(place|region|area|name|group|age|country|state|county|district|town|city|location)s?"
    r"( group| name| code)?"
)
_AMOUNTS = re.compile(r"pop\w*|people|persons|count|number|value|share|total")
_A_YEAR = re.compile(r"(19|20|21)[0-9]{2}")
COMMUTERS = re.compile(r"count|commuters|workers|people|persons|trips|flows?|amount|n|value|observation")

# These are searched for.
AGE = re.compile(r"^(ages?\b|age ?gr|alter|年齢)")
SEX = re.compile("sex|gender|geschlecht")
HOME = re.compile(r"\b(origin|orig?|from|home|residen\w+|source|lives?|start|wohn\w*|h geocode)\b")
WORK = re.compile(r"\b(destination|dest|to|work|workplace|target|works|end|arbeit\w*|w geocode)\b")
CONTACTED = re.compile(r"\b(to|cnt|j|col\w*|alter|target|con?tact(ee|ed|s?))\b")  # whom one meets
CONTACTING = re.compile(r"\b(from|part|participants?|i|row|ego|source|contactor|respondents?)\b")
ALTERNATIVES = re.compile(  # whose rows are never parts of one whole
    r"year|\bdate|^time$|period|countr|^name$|^location$|\biso|variant|scenario|study|jahr"
)
TIME = re.compile("date|datum|day|data|fecha|time|week|month|onset|日|^t$")
START = re.compile(r"start|begin|commenc|\bini(?!t)|d[eé]but|anfang|\b(from|von|desde|w/?c)\b|week of$")
END = re.compile(r"(week|period|month) ?end|\bend(ing)?\b|\b(to|bis|hasta|fin|fim|ende)\b")
PERIOD = re.compile("week|month|woche|monat|semana|semaine")
STAMP = re.compile("updat|publish|extract")
REGION = re.compile(rf"^(?!.*(cases|\bnotes?\b|comment|remark|statement)).*({_PLACES})")
COUNT = re.compile(
    r"cases|\bcounts?\b|death|dose|value|total|anzahl|f[aä]e?lle|casos|casi\b|\bcas\b|^n$|freq|\bnew\b"
)
RATE = re.compile(r"rate\b|%|percent|\bper\b|inzidenz|100 ?k|100[, ]?000|proportion")
MEASURE = re.compile("indicator|metric|measure|variable|horizon|quantile|output type|target|^units?$")
OUTCOMES = [
    re.compile(x) for x in ("case|confirm", "death|dead|deceased", "recover", "hospital|admis", r"\btests?\b")
]


class Candidate(NamedTuple):
    """A row that may be the header, with the rows above it and a sample of those below."""

    line: int
    cells: Cells
    above: list[Cells]
    below: list[Cells]


def candidates(rows: Iterable[Row], most: int = HEADER_ROWS) -> list[Candidate]:
    """Return the first rows of a table, from the top down."""
    top = list(itertools.islice(rows, most))
    table = [cells for _, cells in top]
    return [Candidate(*row, table[:i], table[i + 1 :][:SAMPLE_ROWS]) for i, row in enumerate(top)]


def header_and_body(
    rows: list[Row], file: str, column: str | None, expected: Collection[str]
) -> tuple[Cells, list[Row]]:
    """Return the header, if any, and the body of a table of numbers, without its titles and footnotes.

    The header holds the `expected` headings, and may hold `column`.
    """
    margin = min(next(i for i, text in enumerate(cells) if text) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows]
    if not (lengths := {i: len(cells) for i, (_, cells) in enumerate(rows) if _has_numbers(cells)}):
        return [], rows
    width = statistics.mode(lengths.values())
    body = [i for i in lengths if lengths[i] >= min(width, 2)]
    first = next(i for i in body if lengths[i] >= width or is_number(rows[i][1][0]))
    headed, cells = first > 0 and len(rows[first - 1][1]) >= width, rows[first][1]
    if first < body[-1] and (_holds(cells, expected) or _is_header(file, rows[first], column, headed)):
        first += 1
    end = _end(rows, body[-1], width, file)
    header, top = _header([cells for _, cells in rows[:end]], first, width, [*expected, column or "\0"])
    return header, rows[top + 1 : end]


def _end(rows: list[Row], last: int, width: int, file: str) -> int:
    """Return where any footnotes start: after the `last` row of numbers, and after all that are as wide."""
    end = 1 + max([last, *(i for i, (_, cells) in enumerate(rows) if len(cells) >= max(width, 2))])
    for line, cells in rows[end:][:1]:
        said = f"line {line}, {quoted(cells[0])}, and any below it are no part of the table."
        warn("footnotes", f"{file}: {said}")
    return end


def _header(table: list[Cells], first: int, width: int, expected: list[str]) -> tuple[Cells, int]:
    """Return the header and its row, given the `first` row of numbers that are no headings."""
    if not first:
        return [], -1
    # Rows that touch the numbers and are as wide belong to the table, so that a bad number is no mere title.
    full = [len(cells) >= max(width, 2) for cells in table[:first]]
    top = next((i for i in range(first) if full[i] and all(full[i + 1 : -1])), first - 1)
    if not any(_holds(cells, expected) for cells in table[top : first - 1]):
        likely = (i for i in range(top, first) if _has_numbers(table[i]) or _has_headings(table[i], expected))
        top = max(likely, default=top)
    if len(table[top]) < width - 1:
        return [], top
    if top + 2 < len(table) and _is_second_row(table[top], table[top + 1], expected):
        top += 1
    names = list(filter(None, table[top]))
    told_apart_above = top > 0 and len(set(names)) < len(names)
    return stacked(table[top - 1], table[top]) if told_apart_above else table[top], top


def _has_numbers(cells: Cells) -> bool:
    return any(map(is_number, cells))


def _holds(cells: Cells, names: Iterable[str]) -> bool:
    return not set(map(plain, names)).isdisjoint(map(plain, cells))


def _has_headings(cells: Cells, expected: list[str]) -> bool:
    usual = any(_LABELS.fullmatch(name) or _AMOUNTS.fullmatch(name) for name in map(plain, cells))
    return usual or _holds(cells, expected)


def _is_second_row(upper: Cells, cells: Cells, expected: list[str]) -> bool:
    """Say whether a row of headings stands under one of numbers, as the sexes do under years."""
    under_numbers = _has_numbers(upper) and len(cells) >= len(upper)
    return under_numbers and not _has_numbers(cells) and _has_headings(cells, expected)


def _is_header(file: str, row: Row, column: str | None, headed: bool) -> bool:
    """Say whether the first row with numbers names the columns: by an empty corner, by years or by ages."""
    line, (corner, *names) = row
    numbers, heading = [text for text in names if is_number(text)], bool(_LABELS.fullmatch(plain(corner)))
    if not corner or is_number(corner) or not numbers:
        return not corner
    if not all(map(_A_YEAR.fullmatch, numbers)):
        ages = [int(text) for text in numbers if text.isdecimal() and len(text) < 4]
        heading |= any(_LABELS.fullmatch(plain(text)) or text == column for text in names)
        return heading and not headed and len(ages) == len(numbers) > 1 and ages == sorted({0, *ages})
    if column in numbers or headed:
        return column in numbers
    if taken := len(numbers) > 1 or heading:
        reading = "a header of years. If it is data, put a header above it."
    else:
        reading = f"data. If it is the header, give column = {quoted(numbers[0])}."
    warn("unclear-header", f"{file}: line {line} was read as {reading}")
    return taken


def is_id(header: Sequence[str], column: int) -> bool:
    """Say whether a column's name is that of ids or codes. Among other states, ID is Idaho."""
    name = header[column]
    if "ID" in name:
        states = re.compile(re.escape(name).replace("ID", "[A-Z]{2}"))
        if sum(bool(states.fullmatch(other)) for other in header) > 1:
            return False
    return bool(_ID.fullmatch(plain(name)) or re.search(r"[a-z](ID|Id)$|^Id[A-Z]", name))


def may_number_rows(header: Sequence[str], column: int) -> bool:
    """Say whether a column's name is one that a line list gives to the numbers of its cases."""
    return is_id(header, column) or bool(_SERIAL.fullmatch(plain(header[column])))


def mixes_measures(name: str, labels: Sequence[str]) -> bool:
    """Say whether a column's labels are things measured, such as cases and deaths, and no parts."""
    texts = map(plain, labels[:50])
    kinds = {max((n for n, x in enumerate(OUTCOMES) if x.search(text)), default=-1) for text in texts}
    return bool(MEASURE.search(plain(name))) or (len(kinds) > 1 and -1 not in kinds)
