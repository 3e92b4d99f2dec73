"""Which epitwin this is: its version, and its source as it was when it was first imported.

Compiled code is keyed on this, and workers must match it.
"""

import functools
import hashlib
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

_IMPORT = re.compile(r"^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import (.*))", re.MULTILINE)
_ONLY_FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?:    .*\n)+", re.MULTILINE)


def installed_version(package: str) -> str:
    """Return an installed package's version."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _read_modules() -> dict[str, str]:
    found = {}
    for package in (Path(__file__).parent.with_name("ode"), Path(__file__).parent):
        for path in package.rglob("*.py"):
            parts = path.relative_to(package.parent).with_suffix("").parts
            if all(map(str.isidentifier, parts)):  # not an editor's copy
                found[".".join(parts).removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    return found


def _digest(modules: Iterable[str]) -> str:
    return hashlib.sha256(repr([(name, _SOURCE[name]) for name in sorted(modules)]).encode()).hexdigest()[:12]


@functools.cache
def _imports(module: str) -> frozenset[str]:
    """Return our modules that a module imports when it runs. A full parse would slow every start."""
    found = set()
    for origin, names, plain in _IMPORT.findall(_ONLY_FOR_TYPES.sub("", _SOURCE[module])):
        found |= {origin, *re.findall(r"[\w.]+", plain)}
        found |= {f"{origin}.{name}" for name in re.findall(r"\w+", names)}
    return frozenset(found & _SOURCE.keys())


def sources_of(module: str) -> set[str]:
    """Return one of our modules, and all of ours that it imports, however indirectly."""
    found = new = {module}
    while new := {other for name in new for other in _imports(name)} - found:
        found = found | new
    return found


@functools.cache
def source_key(module: str) -> str:
    """Return a digest that changes with any source that a module's code can depend on."""
    return _digest(sources_of(module))


_SOURCE = _read_modules()
VERSION = installed_version("epitwin")
BUILD = f"{VERSION} (source {_digest(_SOURCE)})"
