"""Scenario files, the built-in ones among them."""

import datetime
import itertools
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ode.errors import InputError, located, quoted, unknown, warn
from ode.files.text import read_text
from ode.scenario.resolve import resolve
from ode.scenario.scaling import fixed_amounts
from ode.scenario.scenario import Scenario
from ode.schema.limits import MAX_FILE_BYTES

_BUILT_IN = Path(__file__).parent.parent / "models"
_DEEPEST = 32  # parts of a dotted key, or brackets. No scenario needs over 6
_TEXT_OR_COMMENT = re.compile(
    r'''""".*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#[^\n]*''', re.DOTALL
)
_HINTS = {  # by a pattern in the parser's error, or in the line at fault
    "^(Cannot|Duplicate)": "Give each key and each [table] once. A list of tables is headed like [[flows]].",
    "^(Unescaped|Invalid hex)": "Write a path with / in place of \\.",
    "[“”„‘]": "Use straight quotes.",
    r"^Illegal character '\\n|^Found invalid": "Close the quotes.",
    "^(Invalid initial|Unclosed inline)": "Keep { } on one line, with no last comma, and quote any formula.",
    "^Unclosed array": "Put commas between the entries, and quotes around formulas.",
    r"= *\d+,\d": "Write decimals with a point: 0.5.",
    "^(Expected '=|Invalid statement)": "Write key = value, and quote a key that has spaces or accents.",
    "= *(True|TRUE|False|FALSE)": "Write true and false in small letters.",
    r"= *\d+[-/.]\d+[-/.]\d": "Write a date like 2020-03-31.",
    "^(Invalid value|Expected newline)": "Text needs quotes, as do formulas, and decimals a point: 0.5.",
}


def models() -> list[str]:
    """Return the names of the built-in models."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def source_text(scenario: str | os.PathLike[str]) -> str:
    """Return the TOML of a built-in model or a file."""
    name = os.fspath(scenario)
    path = _BUILT_IN / f"{name}.toml" if scenario in models() else Path(name)
    if not os.path.lexists(path) and not path.suffix and path.name == name:
        raise InputError(f"{unknown('model', name, models())} Or give the path of a scenario file.")
    with located(name):
        return read_text(path, MAX_FILE_BYTES, longest=MAX_FILE_BYTES)


def load(scenario: str | os.PathLike[str]) -> Scenario:
    """Return the scenario with this built-in name, or in this file.

    Args:
        scenario: One of `models()`, such as `"siir"`, or the path of a TOML file.
    """
    return load_with(scenario, {}, {})


def load_with(
    scenario: str | os.PathLike[str],
    replaced: Mapping[str, Any],
    parameters: Mapping[str, float | str],
    start: datetime.date | None = None,
) -> Scenario:
    """Like `load`, with keys and parameters replaced. The file need only be valid once they all are.

    `start` is for a file that has none.
    """
    text = source_text(scenario)
    with located(os.fspath(scenario)):
        keys = _parsed(text)
    keys = {"name": Path(scenario).stem, **({"start": start} if start else {}), **keys}
    if isinstance(written := keys.get("parameters"), dict):
        keys["parameters"] = {name: parameters.get(name, value) for name, value in written.items()}
    if "days" in replaced and isinstance(days := keys.get("days"), int | float) and replaced["days"] < days:
        dated = {key: keys[key] for key in keys if key in ("start", "days", "changes", "flows", "moves")}
        with located(os.fspath(scenario)):  # a shorter run makes no date an error
            keys |= resolve(dated, Path())
    loaded = Scenario(scenario, **{**keys, **replaced})
    resized = "population" in keys and replaced.get("population", keys["population"]) != keys["population"]
    if resized and (fixed := fixed_amounts(loaded)):
        warn(
            "fixed-amounts",
            f"the population is now {loaded.population:,}, but these numbers of people stay as written: "
            f'{", ".join(fixed[:24])}. For one to follow it, write it as a share, such as "0.01 * '
            'population".',
        )
    return loaded.with_parameters(**parameters) if parameters else loaded


def _parsed(text: str) -> dict[str, Any]:
    """Return a file's keys. Their depth is checked first, as a dotted key costs the parser its square."""
    unescaped = re.sub(r'\\[\\"]', "_", text)
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)
    if long_key := re.search(rf"(?:\.[^.,=\n]*){{{_DEEPEST}}}", bare):
        line = bare.count("\n", 0, long_key.start()) + 1
        cause = f"a key of over {_DEEPEST} parts, or text with many dots and no quotes"
        raise InputError(f"line {line} has {cause}.")
    depths = itertools.accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > _DEEPEST:
        raise InputError(f"its lists or tables are nested too deeply, in over {_DEEPEST} brackets.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}. {_hint(text, str(error))}".strip()) from None
    except ValueError:  # Python's limit on the digits of an integer
        raise InputError("it has a number of thousands of digits. Give an ordinary number.") from None


def _hint(text: str, error: str) -> str:
    """Return the likely mend for where the parser stopped, which a word processor may have spoilt."""
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return "Look for a quote, a bracket or a value that is missing."
    line = text.split("\n")[int(place[1]) - 1]
    for character in line[int(place[2]) - 1 :][:1]:
        name = unicodedata.name(character, f"U+{ord(character):04X}").lower()
        if not character.isascii() and unicodedata.category(character) in ("Zs", "Zl", "Zp", "Cf"):
            return f"There is an invisible {name} there. Delete it, or type a plain space."
        if character in "−–—＝，":
            return f"There is a character {quoted(character)} there, the {name}. Type the plain one."
    return next((hint for pattern, hint in _HINTS.items() if re.search(pattern, f"{error}\n{line}")), "")
