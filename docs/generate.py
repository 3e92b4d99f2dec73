"""Write api.md from the docstrings, and commands.md from the commands' help.

python docs/generate.py
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import griffe
import typer

import abm
import experiments
import experiments.report
import ode
from experiments.cli import app

NOTICE = "<!-- Do not edit this page: docs/generate.py writes it. -->"
API = """# Python API

The names on this page are public, with their arguments and their attributes that have no leading underscore.
So is what [Agents](agents.md) says of them and of `people`, and what the pages on the
[plain model](plain-model.md) and [your own](own-model.md) say. Programs that use them keep working in later
releases. Anything imported from a deeper module may change, and so may what a class inherits from pydantic or
Mesa. The [tutorial](tutorial.md) has examples."""
COMMANDS = """# Commands

`epitwin COMMAND --help` prints the same as this page, and `epitwin --version` gives the version.
[Output files](output.md) describes what the commands write, and their exit statuses."""
# Functions return the other classes.
MADE_BY_USERS = (ode.Scenario, abm.Model, abm.Person, abm.Column, abm.PlainModel, abm.PlainPerson, abm.Flows)
NOT_OURS = re.compile(r"copy|model_\w+|transfers|scenario|reset_\w+|\w*register_agent")
OF_A_STUDY = ("size", "simulate", "explain", "check", "answer", "heading", "text", "figure", "table")
HEADINGS = {"parameters": "Argument", "attributes": "Attribute"}


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return a Markdown table."""
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in (header, *rows)]
    cells.insert(1, ["---"] * len(cells[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def call(name: str, function: Any) -> str:
    """Return how a function is called, without its types."""
    parameters = inspect.signature(function).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in parameters if x.name not in ("self", "cls")]
    return f"`{name}{inspect.Signature(plain)}`"


def sections(thing: Any) -> Iterator[tuple[str, Any]]:
    """Yield the kind and the content of each part of a docstring."""
    for section in griffe.Docstring(inspect.getdoc(thing) or "").parse("google", warnings=False):
        yield section.kind.value, section.value


def members(kind: type) -> Iterator[tuple[str, str]]:
    """Yield a class's properties and methods, each with what it says of itself."""
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith(("ode.", "abm."))]
    found = {key: value for base in ours for key, value in vars(base).items()}
    if kind is experiments.Study:
        found = {name: getattr(kind, name) for name in OF_A_STUDY}
    for name, member in found.items():
        function = getattr(member, "__func__", member)
        is_method = inspect.isfunction(function)
        if name.startswith("_") or NOT_OURS.fullmatch(name):
            continue
        if is_method or isinstance(member, property | cached_property):
            words = [
                value if part == "text" else " ".join(f"`{x.name}`: {x.description}" for x in value)
                for part, value in sections(function)
            ]
            yield call(name, function) if is_method else f"`{name}`", " ".join(words)


def title(name: str, thing: Any) -> str:
    """Return a name's heading. Anchors ignore case, so `Fit` needs a word to tell it from `fit`."""
    return f"class {name}" if inspect.isclass(thing) else name


def entry(name: str, thing: Any) -> Iterator[str]:
    """Yield the paragraphs about a public name."""
    yield f"### {title(name, thing)}"
    if thing is ode.Scenario:
        yield f"`{name}(**keys)`"
    elif thing in MADE_BY_USERS or not inspect.isclass(thing):
        yield call(name, thing)
    for part, value in sections(thing):
        if part in HEADINGS:
            yield table((HEADINGS[part], "Meaning"), ((f"`{x.name}`", x.description) for x in value))
        elif part == "returns":
            yield "**Returns.** " + " ".join(x.description for x in value)
        else:
            yield value
    if inspect.isclass(thing) and (rows := list(members(thing))):
        yield table(("Property or method", "Meaning"), rows)


def api() -> Iterator[str]:
    """Yield the paragraphs of api.md."""
    yield API
    for module in (ode, abm, experiments.report, experiments):
        names = sorted(module.__all__, key=str.casefold)
        things = [(f"{module.__name__}.{x}", getattr(module, x)) for x in names]
        anchors = [title(*x).replace(".", "").replace(" ", "-").lower() for x in things]
        yield from (f"## {module.__name__}", inspect.getdoc(module) or "")
        yield ", ".join(f"[`{name}`](#{anchor})" for name, anchor in zip(names, anchors, strict=True))
        for name, thing in things:
            yield from entry(name, thing)


def with_code(words: str) -> str:
    """Mark the options and files in a command's help as code."""
    return re.sub(r"(?<![\w-])(--[a-z-]*[a-z]|\w+\.(?:csv|html|png|gif|toml|json))", r"`\1`", words)


def commands() -> Iterator[str]:
    """Yield the paragraphs of commands.md."""
    every = typer.main.get_command(app).commands
    yield COMMANDS
    yield table(("Command", "Purpose"), ((f"[`{x}`](#epitwin-{x})", every[x].short_help) for x in every))
    for name, command in every.items():
        rows = []
        for item in command.params:
            is_option = item.opts[0].startswith("--")
            written = ", ".join(item.opts + item.secondary_opts) if is_option else ""
            value = "" if getattr(item, "is_flag", False) else item.metavar or "VALUE"
            value = value if is_option else item.metavar or item.name.upper()
            has_default = item.default is not None and not isinstance(item.default, bool)
            default = f" Default: {item.default}." * has_default
            rows.append((f"`{f'{written} {value}'.strip()}`", with_code(item.help) + default))
        yield from (f"## epitwin {name}", with_code(inspect.cleandoc(command.help)))
        if rows:
            yield table(("Argument or option", "Meaning"), rows)


def pages() -> dict[str, str]:
    """Return the text of each generated page."""
    return {f"{page.__name__}.md": "\n\n".join([*page(), NOTICE]) + "\n" for page in (api, commands)}


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, "utf-8", newline="\n")
