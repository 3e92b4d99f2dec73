"""Opening an SBML file. It is looked over first, since libSBML trusts what it is given."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ode.errors import InputError, optional_module, quoted, warn
from ode.files.text import read_text

MAX_BYTES = 16_000_000
_MOST_ELEMENTS = 500_000
_MOST_IN_A_FORMULA = 2_000
_DEEPEST = 150
_REAL, _INTEGER = r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?", "[+-]?[0-9]+"
_NUMBERS = {"integer": _INTEGER, "rational": f"{_INTEGER} {_INTEGER}", "e-notation": f"{_REAL} {_INTEGER}"}
_WITHOUT_MEANING = ("layout", "render", "groups", "l3v2extendedmath")  # packages that change no curve
_DIAGRAM = re.compile(r"<((?:\w+:)?listOfLayouts)\b(?:[^<>]*/>|.*?(?:</\1\s*>|\Z))", re.DOTALL)


def open_document(path: Path) -> Any:
    """Return libSBML's document, or refuse a file that is damaged, huge, or in need of a package."""
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path, MAX_BYTES, longest=MAX_BYTES))
    try:
        return _checked(text)
    except InputError as error:
        if not _DIAGRAM.search(text):
            raise
        document = _checked(_DIAGRAM.sub(lambda found: "\n" * found[0].count("\n"), text))
        said = f"the diagram's layout is left out, which changes no curve. With the layout, {error}"
        warn("faulty-diagram", said)
        return document


def _checked(text: str) -> Any:
    _look_over(text)
    libsbml = optional_module("libsbml", "sbml")
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if (name := plugin.getPackageName()) not in _WITHOUT_MEANING:
            raise InputError(f"it uses the SBML package {quoted(name)}, which cannot be converted.")
    for error in map(document.getError, range(document.getNumErrors())):
        about_notes = 10401 <= error.getErrorId() <= 10404 or 10801 <= error.getErrorId() <= 10805
        harmless = about_notes or error.getPackage() in _WITHOUT_MEANING
        if (error.isError() or error.isFatal()) and not harmless:
            raise InputError(f"it is not valid SBML, at line {error.getLine()}: {error.getShortMessage()}.")
    if document.getModel() is None:
        raise InputError("it holds no model.")
    return document


def _look_over(text: str) -> None:
    parser, names = expat.ParserCreate(), list[str]()
    written, kinds = list[str](), list[str]()
    count = formula_start = 0

    def fault(text: str) -> InputError:
        return InputError(f"{text}, at line {parser.CurrentLineNumber}.")

    def refuse_doctype(*_: object) -> None:
        raise InputError("it has a DOCTYPE, which can declare entities. SBML needs none, so remove it.")

    def leave(_: str) -> None:
        if names.pop() != "cn":
            return
        if not re.fullmatch(_NUMBERS.get(kinds[-1], _REAL), number := " ".join("".join(written).split())):
            raise fault(f"{quoted(number)} is no {kinds[-1]} number")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count, formula_start
        names.append(name := tag.rpartition(":")[2])
        if name == "cn":  # libSBML reads as much of a number as it can, and drops the rest
            written.clear()
            kinds.append(attributes.get("type", "real"))
        written.append(" ")
        count += 1
        formula_start = count if name == "math" or "math" not in names else formula_start
        if count == 1 and name != "sbml":
            raise InputError(f"it is not SBML: its first element is {quoted(tag)}.")
        for size, limit, what in (
            (count, _MOST_ELEMENTS, "elements"),
            (len(names), _DEEPEST, "levels of nesting"),
            (count - formula_start, _MOST_IN_A_FORMULA, "elements in one formula"),
        ):
            if size > limit:
                raise fault(f"it is over the limit of {limit:,} {what}")

    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse_doctype, enter
    parser.EndElementHandler, parser.CharacterDataHandler = leave, written.append
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"it is not well-formed XML: {error}. It may be damaged or cut short.") from None
