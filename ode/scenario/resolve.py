"""Filling in what a scenario's keys only point to: files, graphs and calendar dates."""

import datetime
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, located, quoted, warn
from ode.files.dates import calendar_date
from ode.files.edges import edges_from_file, edges_from_graph
from ode.files.limits import MAX_DATA_BYTES
from ode.files.series import READER_OPTIONS, read_reports
from ode.files.text import read_text
from ode.scenario.references import Keys, reading
from ode.scenario.strata_files import fill_groups, fill_places
from ode.schema.expressions import NAME
from ode.schema.fields import number, whole
from ode.schema.limits import MAX_DAYS

_DAY_KEYS = {"changes": ("day", "until"), "seasons": ("peak",), "flows": ("day",), "moves": ("day",)}


def resolve(keys: Mapping[str, Any], folder: Path) -> Keys:
    """Return the keys with plain values in place of references. Malformed keys are left for validation."""
    keys = dict(keys)
    for name, fill in (("groups", fill_groups), ("places", fill_places), ("network", _network)):
        table = {"graph": keys[name]} if hasattr(keys.get(name), "adj") else keys.get(name)
        if isinstance(table, Mapping):
            keys[name] = dict(table)
            with located(name):
                fill(keys[name], keys, folder)
    for name in (*_DAY_KEYS, "series"):
        if isinstance(keys.get(name), list | tuple):
            keys[name] = [dict(item) if isinstance(item, Mapping) else item for item in keys[name]]
            for item in (item for item in keys[name] if isinstance(item, dict)):
                with located(name):
                    if name == "series":
                        _series(item, keys, folder)
                    else:
                        _day_numbers(item, keys, name)
    return keys


def _network(network: Keys, keys: Keys, folder: Path) -> None:
    if isinstance(network.get("edges"), Mapping):
        with reading(network["edges"], folder) as (path, _):
            network["edges"] = read_text(path, MAX_DATA_BYTES)
    if "graph" in network:
        people, network["edges"] = edges_from_graph(network.pop("graph"))
    elif "file" in network:
        reference = {key: network.pop(key) for key in ("file", "columns", "weighted") if key in network}
        with reading(reference, folder, "columns", "weighted") as (path, options):
            people, network["edges"] = edges_from_file(path, **options)
    else:
        return
    if keys.setdefault("population", people) != people:
        raise InputError(f"it has {people:,} people, but the population differs. Set population = {people}.")


def _start(keys: Keys) -> datetime.date:
    if keys.get("start") is None:
        raise InputError(
            'dates need a "start", which is the date of day 0. Add one at the top of the scenario.'
        )
    with located('key "start"'):
        return calendar_date(keys["start"])


def _day_numbers(item: Keys, keys: Keys, table: str) -> None:
    if table != "seasons" and "date" in item and "day" not in item:
        item["day"] = calendar_date(item.pop("date"))
    for key in _DAY_KEYS[table]:
        if isinstance(item.get(key), str) and re.fullmatch(NAME, item[key]):
            raise InputError(
                f'"{key}" takes a number or a date, and no parameter such as {quoted(item[key])}.'
            )
        if isinstance(item.get(key), datetime.date | str):
            when = calendar_date(item[key])
            item[key] = (when - _start(keys)).days
            if key == "day" and not 0 <= item[key] <= number(keys.get("days", MAX_DAYS)):
                raise InputError(
                    f"the date {when} is outside the run, which starts on {_start(keys)} and lasts "
                    f'{keys.get("days")} days. Change the date, "start" or "days".'
                )


def _series(item: Keys, keys: Keys, folder: Path) -> None:
    if "file" not in item:
        return
    reference = {key: item.pop(key) for key in list(item) if key != "parameter"}
    with reading(reference, folder, "column", "scale", "fill", "counts", *READER_OPTIONS) as (
        path,
        options,
    ):
        scale, fill = number(options.pop("scale", 1)), options.pop("fill", None)
        counts = options.pop("counts", options.get("cumulative") or None)
        reports = read_reports(path, options.pop("column", ""), **options)
        first, days = pd.Timestamp(_start(keys)), whole(1, MAX_DAYS)(keys.get("days"))
        values = scale * _by_day(reports.table.dropna(), first, counts)
        for note in reports.notes:
            warn(f"{path}: {note}")
        if np.isnan(values[:days]).all():
            warn(f"{path}: none of its dates is in the run.")
        if fill is not None:
            values[:days] = np.nan_to_num(values[:days], nan=number(fill))
        known = int(np.isnan(np.append(values, np.nan)).argmax())
        if known < days:
            raise InputError(
                f"it has no value for {first + np.timedelta64(known, 'D'):%Y-%m-%d}, which is in the run. "
                'Move the run, or give "fill" a value for the days that the file lacks.'
            )
        item["values"] = values[:known].tolist()


def _by_day(table: pd.DataFrame, first: pd.Timestamp, counts: bool | None) -> Floats:
    """Share a count among the days up to its date, or hold any other value from its date on."""
    if counts is None and (table["days"] > 1).any():
        raise InputError(
            "its rows are over a day apart. Add counts = true if each is a total for the days up to its "
            "date, such as doses, or counts = false if it holds from its date on, such as a rate."
        )
    values, spans = (
        np.full(MAX_DAYS, np.nan),
        table["days"] if counts else table["days"].shift(-1).fillna(table["days"]),
    )
    for day, value, span in zip((table.index - first).days, table["value"], spans.astype(int), strict=True):
        start = day + 1 - span if counts else day
        values[max(start, 0) : max(start + span, 0)] = value / span if counts else value
    return values
