"""What ends every report: what went into it, the command that repeats it, and its files."""

import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import ode
from abm.ensembles.plan import releases_note
from experiments.report.folder import Folder
from ode.files.spelling import as_flag

_SCENARIO_OPTIONS = {"scenario": "Scenario", "base": "Base", "others": "Other scenario"}
_HOW = {"engine": "Engine", "model": "Mesa model", "step": "Days in a step"}


def source_words(source: Mapping[str, Any]) -> str:
    """Say where a series of reports is: its file, column and any region."""
    regions = ", ".join(source["options"].get("region", ()))
    return f"{source['file']}, column {source['column']}" + f", region {regions}" * bool(regions)


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _facts(folder: Folder) -> Iterator[tuple[str, str]]:
    """Yield the inputs, and how they were run, each after its heading."""
    details, given = folder.details, folder.invocation.values if folder.invocation else {}
    for option, heading in _SCENARIO_OPTIONS.items():
        for name in _each(given.get(option)):
            yield heading, f"the {'built-in model' if name in ode.models() else 'file'} {name}"
    if "data" not in details:
        for path in (x for value in given.values() for x in _each(value) if isinstance(x, Path)):
            yield "Data", f"any that it needs, from the folder {path}" if path.is_dir() else str(path)
    elif not details["data"]:
        yield "Data", "given in Python, and not read from a file"
    for variable, source in details.get("data", {}).items():
        others = {name: value for name, value in source["options"].items() if name != "region"}
        flags = " ".join(as_flag(name, value is True or str(value)) for name, value in others.items())
        read = f", read with {flags}" * bool(flags)
        yield f"Data for {variable}", f"{source_words(source)}{read} (SHA-256 {source['sha256'][:12]}…)"
    yield from ((heading, str(details[key])) for key, heading in _HOW.items() if details.get(key))
    if details.get("replicates") and details.get("engine") != "ode":
        yield "Replicates", f"{details['replicates']:,}"
    seed = details.get("seed")
    if "seed" in details:
        yield "Seed", "none, as nothing here is left to chance" if seed is None else str(seed)
    if details.get("forecast_seed") not in (None, seed):
        yield "Seed of the forecast", str(details["forecast_seed"])


def provenance(folder: Folder, page: str) -> dict[str, Any]:
    """Return what the template shows at the end of a page, once the folder has all its other files."""
    return {
        "facts": list(_facts(folder)),
        "command": [shlex.quote(word) for word in folder.details.get("repeat", ())],
        "releases": releases_note(folder.details.get("releases") or ()),
        "files": [(name, quote(os.fsencode(name), safe="")) for name in folder.names if name != page],
    }
