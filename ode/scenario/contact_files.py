"""Filling in the people, edges and matrices that are in files or graphs, and setting large ones aside."""

import numbers
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.errors import InputError, located, quoted, warn
from ode.files.edges import edges_from_file, edges_from_graph
from ode.files.people import (
    ATTRIBUTES,
    Listing,
    as_listing,
    everyone,
    people_from_file,
    people_from_frame,
    people_from_graph,
)
from ode.files.sheet import plain
from ode.files.text import MAX_PEOPLE_BYTES, read_text
from ode.scenario.references import Keys, is_file, reading
from ode.scenario.sizes import Sizes
from ode.scenario.strata_files import contact_matrix
from ode.schema.limits import MAX_GROUPS, MAX_PLACES

_TEXTS = ("table", "nodes", "edges")
_OPTIONS = ("columns", "encoding", "sheet")
_LONGEST_INLINE = 1_000_000  # characters
_ROUNDING = 0.005  # of a share


def fill_contacts(keys: Keys, folder: Path, sizes: Sizes | None) -> None:
    """Put text and numbers in place of the files and graphs. `sizes` are the groups', if from a file."""
    if hasattr(keys.get("network"), "adj"):
        keys["network"] = {"graph": keys["network"]}
    if isinstance(people := keys.get("people"), pd.DataFrame) or isinstance(people, str | Path):
        keys["people"] = {"table" if isinstance(people, pd.DataFrame) else "file": people}
    for name in ("people", "network"):
        if isinstance(keys.get(name), Mapping):
            keys[name] = dict(keys[name])
    if isinstance(keys.get("layers"), list | tuple):
        keys["layers"] = [dict(x) if isinstance(x, Mapping) else x for x in keys["layers"]]
    given, nodes = None, []
    for key, title, table in _tables(keys):
        with located(title):
            for name in (name for name in _TEXTS if isinstance(table.get(name), Mapping)):
                with reading(table[name], folder) as (path, _):
                    table[name] = read_text(path, MAX_PEOPLE_BYTES)
            if key == "people":
                given = table["table"] = _people(table, folder)
            else:
                _fill_edges(table, key, keys, folder)
                nodes += [table["nodes"]] if "nodes" in table else []
    with located("people" if given or "network" not in keys else "network"):
        if listing := everyone(given, nodes):
            _count(listing, keys)
    for _, title, table in _tables(keys):
        if is_file(table.get("contacts")):
            with located(title):
                table["contacts"] = contact_matrix(table["contacts"], keys.get("groups"), sizes, folder)


def _tables(keys: Mapping[str, Any]) -> Iterator[tuple[str, str, Keys]]:
    """Yield the tables that can list people or edges, each after its key and what a message calls it."""
    yield from ((key, key, keys[key]) for key in ("people", "network") if isinstance(keys.get(key), dict))
    for number, layer in enumerate(keys["layers"] if isinstance(keys.get("layers"), list) else ()):
        if isinstance(layer, dict):
            yield "layers", f"layer {quoted(layer['name']) if 'name' in layer else number + 1}", layer


def _reference(table: Keys, options: tuple[str, ...]) -> Keys:
    """Take a file and its options out of a table."""
    return {key: table.pop(key) for key in ("file", *options) if key in table}


def _people(table: Keys, folder: Path) -> Listing:
    if "file" in table:
        with reading(_reference(table, _OPTIONS), folder, *_OPTIONS) as (path, how):
            return people_from_file(path, **how)
    if "table" not in table:
        raise InputError('it needs a "file", with a row for each person.')
    given = table["table"]
    return people_from_frame(given) if isinstance(given, pd.DataFrame) else as_listing(given)


def _fill_edges(table: Keys, key: str, keys: Keys, folder: Path) -> None:
    if key == "layers" and table.keys() & {"file", "graph"}:
        table.setdefault("kind", "edges")
    timed, options = table.get("kind") == "timed", (*_OPTIONS, "weighted")
    if "file" in table:
        with reading(_reference(table, options), folder, *options) as (path, how):
            table["nodes"], table["edges"] = edges_from_file(path, timed, **how)
    elif "graph" in table:
        if timed:
            raise InputError('a graph has no times. Give a "file" of "t i j".')
        table["edges"] = edges_from_graph(graph := table.pop("graph"))
        columns = [layer["column"] for *_, layer in _tables(keys) if "column" in layer]
        used = [*ATTRIBUTES, *columns] if key == "layers" else _attributes_that_fit(graph, keys)
        table["nodes"] = people_from_graph(graph, used)
    elif "nodes" in table:
        table["nodes"] = as_listing(table["nodes"])


def _attributes_that_fit(graph: Any, keys: Keys) -> list[str]:
    """Return those of a network's attributes that can be ours. Release 0.2.0 read none, so took any."""
    fitting = []
    for name, key in zip(ATTRIBUTES, ("groups", "places", "compartments"), strict=True):
        values, written = {str(x) for _, x in graph.nodes(data=name)}, keys.get(key)
        known = written.get("names", ()) if isinstance(written, Mapping) else written
        if name == "compartment":
            values.discard("None")
        if values <= {"None"}:
            continue
        if "None" not in values and (len(values) <= MAX_GROUPS if known is None else values <= set(known)):
            fitting.append(name)
        else:
            warn("attribute-left-out", f'the nodes\' "{name}" is left out, as some have none of the {key}.')
    return fitting


def _count(listing: Listing, keys: Keys) -> None:
    """Take the population from the people, with the names and shares of their groups and places."""
    if not len(frame := listing.frame):
        raise InputError("it lists nobody.")
    population = keys.setdefault("population", len(frame))
    if isinstance(population, numbers.Real) and population != len(frame):
        raise InputError(
            f"it has {len(frame):,} people, but the population differs. Set population = {len(frame)}."
        )
    for column, key in (("group", "groups"), ("place", "places")):
        if column not in frame or not isinstance(table := keys.get(key, {}), Mapping) or "grid" in table:
            continue
        counts = frame[column].value_counts()
        matrices = key == "groups" and any("contacts" in layer for *_, layer in _tables(keys))
        if "names" not in table and (table or matrices):
            raise InputError(f'the {key} have values in some order, so [{key}] needs their "names".')
        if not isinstance(
            names := table["names"] if "names" in table else _names(listing, column), list | tuple
        ):
            continue
        people = counts.reindex(list(map(str, names)), fill_value=0).to_numpy()
        if people.sum() < len(frame):  # they are of broader groups, or the tables will name a row at fault
            keys[key] = {"names": names, "shares": [1 / max(len(names), 1)] * len(names), **table}
            continue
        if "shares" in table and not _nearly(table["shares"], people / len(frame)):
            warn("shares-replaced", f'the "shares" of [{key}] are left out, as each person has a {column}.')
        keys[key] = {**table, "names": names, "shares": (people / len(frame)).tolist()}


def _names(listing: Listing, column: str) -> list[str]:
    """Return a column's labels, in order. Two that differ only in case or spacing are taken for a slip."""
    spellings: dict[str, str] = {}
    for name in (labels := listing.frame[column]).value_counts().index[: MAX_PLACES + 1]:
        if (usual := spellings.setdefault(plain(name), name)) != name:
            where = listing.where((labels == name).argmax())
            raise InputError(
                f"{where}: the {column} {quoted(name)} is elsewhere {quoted(usual)}. Spell it one way."
            )
    return sorted(spellings.values()) or [column]


def _nearly(written: Any, shares: Any) -> bool:
    try:
        return np.allclose(written, shares, 0, _ROUNDING)
    except (TypeError, ValueError):
        return False


def has_long_texts(keys: Mapping[str, Any]) -> bool:
    """Say whether a scenario's keys hold people, edges or outlines, which are text of many lines."""
    listed = any(key in table for *_, table in _tables(keys) for key in _TEXTS)
    return listed or "shapes" in keys.get("places", {})


def set_aside(keys: Keys, stem: str) -> dict[str, str]:
    """Put the names of files in place of a scenario's long texts, and return those texts by name."""
    texts = {}
    for number, (owner, _, table) in enumerate(_tables(keys)):
        for key in (key for key in _TEXTS if len(table.get(key, "")) > _LONGEST_INLINE):
            part = {"people": "people", "network": key}.get(owner, f"{key}-{number}")
            name = f"{stem}-{part}.txt"
            texts[name], table[key] = table[key], {"file": name}
    if len(outlines := keys.get("places", {}).get("shapes", {}).get("text", "")) > _LONGEST_INLINE:
        name = f"{stem}-shapes.geojson"
        texts[name], keys["places"]["shapes"] = outlines, name
    return texts


def without_bare_ids(keys: Keys) -> Keys:
    """Return a scenario's keys without a network's ids, which change no run and which 0.2.0 did not keep."""
    network = keys.get("network", {})
    if "people" in keys or not network.get("nodes", "").startswith("id\n"):
        return keys
    return keys | {"network": {key: value for key, value in network.items() if key != "nodes"}}
