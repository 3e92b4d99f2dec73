"""Filling in what a scenario's keys only point to: files, graphs and calendar dates."""

import datetime
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ode.errors import InputError, located, quoted
from ode.files.dates import calendar_date
from ode.scenario.contact_files import fill_contacts
from ode.scenario.references import Keys, start_of
from ode.scenario.series_files import fill_series
from ode.scenario.strata_files import fill_groups, fill_places
from ode.schema.arithmetic import evaluate
from ode.schema.expressions import NAME, names_in
from ode.schema.fields import at_most, number, whole
from ode.schema.limits import MAX_DAYS, MAX_LAYERS, MAX_PARAMETERS, MAX_TRIGGERS
from ode.schema.parts import NamedDay

_DAY_KEYS = {"changes": ("day", "until"), "seasons": ("peak",), "flows": ("day",), "moves": ("day",)}


def resolve(keys: Mapping[str, Any], folder: Path, former: dict[str, list[float]] | None = None) -> Keys:
    """Return the keys with plain values in place of references. Malformed keys are left for validation.

    `former` gets the values that release 0.1.0 gave each parameter's series, where those differ.
    """
    keys = dict(keys)
    if "days" in keys:  # dates and series are judged by it
        with located('key "days"'):
            whole(1, MAX_DAYS)(keys["days"])
    by_group = keys["groups"].get("parameters") if isinstance(keys.get("groups"), Mapping) else None
    for key, entries, most in (  # the schema's limits, before any file is read for them
        ("series", keys.get("series"), MAX_TRIGGERS),
        ("layers", keys.get("layers"), MAX_LAYERS),
        ("parameters", keys.get("parameters"), MAX_PARAMETERS),
        ("groups.parameters", by_group, MAX_PARAMETERS),
    ):
        with located(f'key "{key}"'):
            at_most(most).func(entries)  # type: ignore[call-arg]
    if keys.get("start") is not None:
        with located('key "start"'):
            calendar_date(keys["start"])
    keys |= {name: dict(keys[name]) for name in ("groups", "places") if isinstance(keys.get(name), Mapping)}
    with located("groups"):
        sizes = fill_groups(keys["groups"], folder) if isinstance(keys.get("groups"), dict) else None
    if isinstance(keys.get("places"), dict):
        with located("places"):
            fill_places(keys["places"], keys, folder)
    fill_contacts(keys, folder, sizes)
    for name in (*_DAY_KEYS, "series"):
        if isinstance(keys.get(name), list | tuple):
            keys[name] = [dict(item) if isinstance(item, Mapping) else item for item in keys[name]]
            for item in (item for item in keys[name] if isinstance(item, dict)):
                with located(name):
                    if name != "series":
                        _day_numbers(item, keys, name)
                    elif (values := fill_series(item, keys, folder)) and former is not None:
                        former[str(item.get("parameter"))] = values
    return keys


def _plain_value(name: str, keys: Keys, asking: tuple[str, ...] = ()) -> float:
    """Return a parameter that is one number for everyone, and depends on no other kind."""
    parameters = keys["parameters"] if isinstance(keys.get("parameters"), Mapping) else {}
    by_group = keys["groups"].get("parameters") if isinstance(keys.get("groups"), Mapping) else None
    if name in asking or name not in parameters or name in (by_group or ()):
        raise InputError(f"{quoted(name)} must be a number under [parameters], the same for everyone.")
    if not isinstance(formula := parameters[name], str):
        return number(formula)
    return float(evaluate(formula, {x: _plain_value(x, keys, (*asking, name)) for x in names_in(formula)}))


def _day_numbers(item: Keys, keys: Keys, table: str) -> None:
    if table != "seasons" and "date" in item and "day" not in item:
        item["day"] = calendar_date(item.pop("date"))
    for key in _DAY_KEYS[table]:
        if not isinstance(value := item.get(key), datetime.date | str):
            continue
        if re.fullmatch(NAME, str(value)):
            if table != "changes":
                raise InputError(
                    f'"{key}" takes a number or a date, and no parameter such as {quoted(value)}.'
                )
            with located(f'"{key}"'):
                item[key] = NamedDay(_plain_value(str(value), keys))
            item[key].name = value
        elif not re.fullmatch(r"[0-9.]{1,6}", str(value)):
            when = calendar_date(value)
            item[key] = (when - start_of(keys)).days
            if key == "day" and not 0 <= item[key] <= number(keys.get("days", MAX_DAYS)):
                raise InputError(
                    f"the date {when} is outside the run, which starts on {start_of(keys)} and lasts "
                    f'{keys.get("days")} days. Change the date, "start" or "days".'
                )
