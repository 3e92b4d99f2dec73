"""Matching the labels of a table's rows to names, and to ages."""

import contextlib
import re
from collections.abc import Callable, Sequence

from ode.errors import InputError, listed, quoted, warn
from ode.files.numbers import is_number
from ode.files.sheet import plain

_LOWEST_BAND = re.compile("<|≤|under|below|less than|unter")
_AGE = re.compile(
    r"(?:[\[(≥>= ]|aged?s?|pop|over|above|y)*([0-9]{1,3})(?:-?| ?(?:[-–, ] ?(?:[0-9]|inf)|[+歳y]| [^\W\d]).*)"
)
_TOTAL = re.compile(
    r"(grand )?total[ea]?l?|all( (ages?|age groups|regions|areas|states|countries|persons|sexes|cases))?|"
    r"overall|both( sexes)?|(ins)?gesamt|todos|todas|ensemble|0?0\+|world|global|"
    r"national|nationwide|総数|合計|全国"
)
_NATION = re.compile(
    r"us|usa|u\.s\.|united states|united states of america|uk|united kingdom|great britain|england|"
    r"scotland|ireland|canada|mexico|méxico|brazil|brasil|argentina|chile|colombia|peru|perú|"
    r"germany|deutschland|austria|österreich|switzerland|schweiz|suisse|france|italy|italia|spain|"
    r"españa|portugal|netherlands|nederland|belgium|sweden|sverige|norway|norge|denmark|danmark|"
    r"finland|poland|polska|eu|eu/eea|india|china|japan|日本|australia|new zealand|south africa|"
    r"nigeria|kenya"
)


def is_total(label: str) -> bool:
    """Say whether a label, such as "All ages", says that its row holds the others."""
    return _TOTAL.fullmatch(plain(label)) is not None


def is_nation(label: str) -> bool:
    """Say whether a label names one of the countries whose agencies list it among its own regions."""
    return _NATION.fullmatch(plain(label)) is not None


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
    return int(match[1]) if (match := _AGE.fullmatch(text)) else None


def matching(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return each name's position among the labels, if these are the same names or the same ages."""
    keys: tuple[Callable[[str], object], ...] = (plain, first_age)
    for key in keys:
        found, wanted = {key(text): i for i, text in enumerate(labels)}, list(map(key, names))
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
        warn(
            f'the rows {listed((x for x in labels if plain(x) not in known), 8)} are not in "names", '
            "and were left out."
        )
        return [keys.index(plain(name)) for name in wanted]
    ages = [list(map(first_age, each)) for each in (labels, wanted)]
    if (
        len(labels) == len(wanted)
        and None not in ages[0] + ages[1]
        and not any(all(map(is_number, x)) for x in (labels, wanted))
    ):
        warn(
            f"a table of the ages {listed(labels, 6)} was matched by order to the groups {listed(wanted, 6)}."
        )
    for label, name in zip(labels, wanted, strict=False):
        if plain(label) != plain(name) and plain(label) in known and not is_number(label):
            raise InputError(
                f'{quoted(label)} is not where "names" has it. Make the labels and the names agree.'
            )
    return slice(None)
