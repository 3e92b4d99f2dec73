"""Numbers and names, as people read them."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import pandas as pd

import ode
from ode.scenario.scenario import tables_of
from ode.schema.formulas import labellable, with_name
from ode.tables.notes import hosts_and_vectors

_NAMING_COLUMNS = ("compartment", "flow", "variable", "parameter")
# What a fit or a track estimates, besides the parameters themselves.
_PREFIXES = {
    "initial.": "{} at the start",
    "reporting.": "{}: share reported",
    "scatter.": "{}: scatter",
    "factor.": "{}: factor by which it has drifted",
    "sd.walk.": "{}: daily step of its walk",
    "sd.white.": "{}: size of its noise",
}


def shown(value: Any, figures: int = 4) -> str:
    """Return a cell for people to read: whole above a thousand, and to a few figures below."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) + 0.0
        large = min(1000, 10**figures - 0.5) <= abs(number) < 1e15
        return f"{number:,.0f}" if large else f"{number:.{figures}g}"
    return str(value)


def joined(parts: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *most, last = parts
    return f"{', '.join(most)} and {last}" if most else last


def population_words(scenario: ode.Scenario) -> str:
    """Return a scenario's size, such as "5,000 people"."""
    if tables_of(scenario).roles.has_vectors:
        return "{:,} hosts and {:,} vectors".format(*hosts_and_vectors(tables_of(scenario)))
    return f"{scenario.population:,} people"


def size_words(scenario: ode.Scenario) -> str:
    """Return a scenario's size and length."""
    return f"{population_words(scenario)}, {scenario.days:,} days"


def described(scenario: ode.Scenario, name: str) -> str:
    """Return the label and name of a variable, a parameter, or an estimate such as `initial.I`."""
    if name in scenario.labels or name in labellable(scenario):
        return with_name(scenario, name)
    parameter, _, day = name.partition("@")
    if parameter in scenario.labels:
        return f"{scenario.labels[parameter]}, from day {day} ({name})"
    for prefix, words in _PREFIXES.items():
        if name.startswith(prefix) and (own := scenario.labels.get(name.removeprefix(prefix))):
            return f"{words.format(own)} ({name})"
    return name


def labelled(table: pd.DataFrame, scenario: ode.Scenario) -> pd.DataFrame:
    """Return a table to show, with labels in its columns of names."""
    naming = [x for x in _NAMING_COLUMNS if x in table and pd.api.types.is_string_dtype(table[x])]
    return table.assign(
        **{x: table[x].map({name: described(scenario, name) for name in table[x].unique()}) for x in naming}
    )
