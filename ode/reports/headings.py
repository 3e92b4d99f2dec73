"""What a column's name says of its contents. Each pattern is for a name as `plain` gives it."""

import re
from collections.abc import Sequence

from ode.files.sheet import plain

_KIND = (
    r"(?:(?:mmwr|epi\w*|iso|cdc|cal\w*|report\w*|notif\w*|morbidity|surveillance|onset|"
    r"current|nu|financial|fiscal|school|academic)[-. ]?)*"
)
_NUMBER = r"(?:[-. ]?(?:no\.?|nr\.?|num|number|id|code|name|of (?:the )?year|of onset|epi\w*|not))?"
_PLACES = "country|countries|state|region|province|location|entity|bundesland|prefecture|county"

# These are matched whole.
UNITS = {
    "week": re.compile(
        rf"{_KIND}(?:(?:year|yr)[-./ ]?)?"
        rf"(?:weeks?|wk|\w*woche|[kec]w|se|sem|semana|semaine|settimana|vecka|u[kg]e|viikko|tydzień|неделя|週){_NUMBER}"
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

# These are searched for.
TIME = re.compile("date|datum|day|data|fecha|time|week|month|onset|日|^t$")
START = re.compile(r"start|begin|commenc|\bini(?!t)|d[eé]but|anfang|\b(from|von|desde|w/?c)\b|week of$")
END = re.compile(r"(week|period|month) ?end|\bend(ing)?\b|\b(to|bis|hasta|fin|fim|ende)\b")
PERIOD = re.compile("week|month|woche|monat|semana|semaine")
STAMP = re.compile("updat|publish|extract")
REGION = re.compile(_PLACES)
COUNT = re.compile(
    r"cases|\bcounts?\b|death|dose|value|total|anzahl|f[aä]e?lle|casos|casi\b|\bcas\b|^n$|freq|\bnew\b"
)
RATE = re.compile(r"rate\b|%|percent|\bper\b|inzidenz|100 ?k|100[, ]?000|proportion")
MEASURE = re.compile("indicator|metric|measure|variable|horizon|quantile|output type|target|^units?$")
OUTCOMES = [
    re.compile(x) for x in ("case|confirm", "death|dead|deceased", "recover", "hospital|admis", r"\btests?\b")
]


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
    kinds = {
        max((n for n, x in enumerate(OUTCOMES) if x.search(plain(text))), default=-1) for text in labels[:50]
    }
    return bool(MEASURE.search(plain(name))) or (len(kinds) > 1 and -1 not in kinds)
