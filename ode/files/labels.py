"""The labels of a table's rows: which are totals, nations or ages, and matching them to names."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence

from ode.errors import InputError, listed, quoted, warn
from ode.files.numbers import is_number
from ode.files.sheet import plain

_A_YEAR = {"month": 12, "week": 52, "day": 365}
_INFANT = re.compile(rf"(?:[-– ]|to|[0-9])*({'|'.join(_A_YEAR)})")
_LOWEST_BAND = re.compile("<|≤|under|below|less than|unter|y lt")
_AGE = re.compile(
    r"(?:[\[(≥>= ]|aged?s?|pop|ge|over|above|y)*([0-9]{1,3})"
    r"(?:-?| ?(?:[-–, ] ?(?:[0-9]|inf)|[+歳y]| [^\W\d]).*)"
)
_TOTAL = re.compile(
    r"(grand )?total[ea]?l?|all( (ages?|age groups|regions|areas|states|countries|persons|sexes|cases))?|"
    r"overall|both( sexes)?|(ins)?gesamt|todos|todas|ensemble|0?0\+|world|global|"
    r"national|(nation|state|city)wide|bundesweit|persons|総数|合計|全国"
)
CERTAIN_TOTAL = re.compile(r"(grand )?total|all ages|(ins)?gesamt|総数|合計")  # no group is called so
FOOTER = re.compile(r"(grand )?total|sum|all ages$|(ins)?gesamt|総数|合計|計|average|mean")
# Georgia is left out, as it is also a state.
_NATIONS = frozenset({
    "afghanistan", "albania", "algeria", "andorra", "angola", "argentina", "armenia", "australia",
    "austria", "azerbaijan", "bahamas", "bahrain", "bangladesh", "barbados", "belarus", "belgium", "belize",
    "benin", "bhutan", "bolivia", "bosnia and herzegovina", "botswana", "brazil", "brunei", "bulgaria",
    "burkina faso", "burundi", "cambodia", "cameroon", "canada", "cape verde", "central african republic",
    "chad", "chile", "china", "colombia", "comoros", "congo", "costa rica", "cote d'ivoire", "croatia",
    "cuba", "cyprus", "czechia", "democratic republic of congo", "denmark", "djibouti",
    "dominican republic", "ecuador", "egypt", "el salvador", "eritrea", "estonia", "eswatini", "ethiopia",
    "fiji", "finland", "france", "gabon", "gambia", "germany", "ghana", "greece", "guatemala", "guinea",
    "guinea-bissau", "guyana", "haiti", "honduras", "hungary", "iceland", "india", "indonesia", "iran",
    "iraq", "ireland", "israel", "italy", "jamaica", "japan", "jordan", "kazakhstan", "kenya", "kosovo",
    "kuwait", "kyrgyzstan", "laos", "latvia", "lebanon", "lesotho", "liberia", "libya", "liechtenstein",
    "lithuania", "luxembourg", "madagascar", "malawi", "malaysia", "maldives", "mali", "malta",
    "mauritania", "mauritius", "mexico", "moldova", "monaco", "mongolia", "montenegro", "morocco",
    "mozambique", "myanmar", "namibia", "nepal", "netherlands", "new zealand", "nicaragua", "niger",
    "nigeria", "north macedonia", "norway", "oman", "pakistan", "panama", "papua new guinea", "paraguay",
    "peru", "philippines", "poland", "portugal", "qatar", "romania", "russia", "rwanda", "samoa",
    "san marino", "saudi arabia", "senegal", "serbia", "sierra leone", "singapore", "slovakia", "slovenia",
    "somalia", "south africa", "south korea", "south sudan", "spain", "sri lanka", "sudan", "suriname",
    "sweden", "switzerland", "syria", "taiwan", "tajikistan", "tanzania", "thailand", "togo", "tonga",
    "trinidad and tobago", "tunisia", "turkey", "turkmenistan", "uganda", "ukraine", "united arab emirates",
    "united kingdom", "united states", "uruguay", "uzbekistan", "vanuatu", "venezuela", "vietnam", "yemen",
    "zambia", "zimbabwe", "us", "usa", "u.s.", "united states of america", "uk", "great britain", "england",
    "scotland", "méxico", "brasil", "perú", "deutschland", "österreich", "schweiz", "suisse", "italia",
    "españa", "nederland", "sverige", "norge", "danmark", "polska", "eu", "eu/eea", "日本",
})  # fmt: skip


def is_total(label: str) -> bool:
    """Say whether a label, such as "All ages", says that its row holds the others."""
    return _TOTAL.fullmatch(plain(label)) is not None


def is_nation(label: str) -> bool:
    """Say whether a label names a nation."""
    return plain(label) in _NATIONS


def stands_among_regions(label: str, labels: Iterable[str]) -> bool:
    """Say whether a label names a nation, while most of the others name none."""
    others = [is_nation(other) for other in labels if other != label]
    return is_nation(label) and 2 * sum(others) < len(others)


def label_key(label: object) -> str:
    """Return a label as it is compared. A spreadsheet drops a code's leading zeros, or adds ".0"."""
    text = plain(str(label))
    return match[1] if (match := re.fullmatch(r"0*([0-9]+)(\.0+)?", text)) else text


def first_age(label: str) -> int | None:
    """Return the age at which a band such as "20-64", "[20,65)" or "under 5" starts."""
    if _LOWEST_BAND.match(text := plain(label)):
        return 0
    with contextlib.suppress(ValueError):
        return int(age) if (age := float(text)).is_integer() and 0 <= age < 1000 else None
    if not (match := _AGE.fullmatch(text)):
        return None
    unit = _INFANT.match(text, match.end(1))
    return int(match[1]) // (_A_YEAR[unit[1]] if unit else 1)


def first_ages(labels: Sequence[str]) -> list[int | None]:
    """Return where each band starts. ">64" starts at 65, but so does ">65", unless a band includes 65."""
    texts, ages = list(map(plain, labels)), list(map(first_age, labels))
    above = [bool(re.search(r">(?!=)|\b(over|above) ?[0-9]", text)) for text in texts]
    ranges = (re.search(r"(?:[0-9] ?(?:[-–,]|to)|≤|<=) ?([0-9]+)(?![0-9)])", text) for text in texts)
    ends, starts = {int(x[1]) for x in ranges if x}, {x for x, a in zip(ages, above, strict=True) if not a}
    taken = starts if ends & starts else ends | starts  # 0-5 and 5-10 only share a boundary
    return [x + 1 if a and x and (x % 5 == 4 or x in taken) else x for x, a in zip(ages, above, strict=True)]


def band_ends(labels: Sequence[str]) -> list[tuple[int, float, str]]:
    """Return the first age, the last and the label of each band in years that gives both, youngest first."""
    bands = []
    for label, first in zip(labels, first_ages(labels), strict=True):
        if (
            first is not None
            and not is_number(label)
            and not re.search("|".join(_A_YEAR), text := plain(label))
        ):
            numbers = re.findall("[0-9]+", text)
            if re.search(r"\+|≥|>|y ge|over|above|older|inf|以上", text):
                bands.append((first, math.inf, label))
            elif len(numbers) == 2 and float(numbers[1]) >= first:
                bands.append((first, float(numbers[1]), label))
    return sorted(bands)


def overlapping(labels: Sequence[str]) -> tuple[str, str] | None:
    """Return two bands that share ages, if the labels are bands. 0-5 and 5-10 share only a boundary."""
    bands = band_ends(labels)
    pairs = itertools.pairwise(bands if 2 * len(bands) > len(labels) else ())
    return next(((a[2], b[2]) for a, b in pairs if a[1] > b[0] and a[:2] != b[:2]), None)


def matching(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return each name's position among the labels, if these are the same names or the same ages."""
    keys: tuple[Callable[[Sequence[str]], Sequence[object]], ...] = (lambda x: [*map(plain, x)], first_ages)
    for key in keys:
        found, wanted = {x: i for i, x in enumerate(key(labels))}, key(names)
        if 0 < len(found) == len(labels) == len(names) and set(found) == set(wanted) and None not in found:
            return [found[name] for name in wanted]
    return None


def row_order(labels: Sequence[str], names: object) -> list[int] | slice:
    """Return the rows that match the names, or all rows if the labels are unrelated to them."""
    wanted = [str(name) for name in names] if isinstance(names, list | tuple) else []
    if order := matching(labels, wanted):
        return order
    known, keys = set(map(plain, wanted)), list(map(plain, labels))
    if 0 < len(known) == len(wanted) < len(labels) and all(keys.count(name) == 1 for name in known):
        others = listed((x for x in labels if plain(x) not in known), 8)
        warn("unnamed-rows", f'the rows {others} are not in "names", and were left out.')
        return [keys.index(plain(name)) for name in wanted]
    _check_by_order(labels, wanted)
    return slice(None)


def _check_by_order(labels: Sequence[str], wanted: list[str]) -> None:
    """Refuse to take rows in order if a label is another row's name. Note it, unless they have an order."""
    known = set(map(plain, wanted))
    for label, name in zip(labels, wanted, strict=False):
        if plain(label) != plain(name) and plain(label) in known and not is_number(label):
            raise InputError(
                f'{quoted(label)} is not where "names" has it. Make the labels and the names agree.'
            )
    ages, own = first_ages(labels), first_ages(wanted)
    from_youngest = None not in ages and ages == sorted(ages, key=lambda age: age or 0) and None in own
    numbered = all(re.fullmatch(r"[vx]?[0-9.e+]*", plain(x)) for x in labels) or wanted[:2] == ["0", "1"]
    if len(labels) == len(wanted) > 1 and not (from_youngest or numbered):
        rows, names = listed(labels, 6), listed(wanted, 6)
        warn("matched-by-order", f"a table's rows, {rows}, were matched by order to the names {names}.")
