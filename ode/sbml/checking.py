"""Finding for how long a converted scenario can be solved, and has the same equations as its file."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, quoted
from ode.mean_field.equations import Field
from ode.mean_field.solver import mean_field
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.course import Course

TOLERANCE = 1e-8
_DAYS_CHECKED = 100
_BESIDE = 1e-4  # how far to each side of a threshold a law is looked at, as a share of an amount
# From the amounts and their days: each variable, with the terms of its change in the file, in people a day.
FileTerms = Callable[[dict[str, Any], Any], Iterator[tuple[str, Floats]]]


def longest_path(scenario: Scenario) -> tuple[pd.DataFrame, str]:
    """Return the variables by day, for as long as the ODE can be solved, and what stopped it."""
    tables, day, failure = tables_of(scenario), 0, ""
    course = Course(tables, mean_field(tables, whole=False, tolerance=TOLERANCE), None)
    try:
        while day < scenario.days:
            course.run(day, until := min(day + _stride(day), scenario.days))
            day = until
    except InputError as error:
        failure = str(error)
    return pd.DataFrame(course.record[: day + 1, 0], columns=scenario.variables), failure


def _stride(day: int) -> int:
    """Return the days that are solved at once, when looking for the last that can be."""
    return 1 + day // 100


def last_sound_day(scenario: Scenario, path: pd.DataFrame, failure: str, terms: FileTerms) -> tuple[int, str]:
    """Return the last day of a path on which the scenario's equations are the file's, and why none later.

    `failure` is what cut the path short, if anything did.
    """
    tables = tables_of(scenario)
    path = path[list(tables.graph.names)]
    days = np.unique(np.linspace(0, len(path) - 1, _DAYS_CHECKED).round().astype(int))
    field, moments = Field(tables), zip(days, path.to_numpy()[days, None, None], strict=True)
    ours = [field.derivative(tables.rates(day + 1e-9).at(day), people)[0, 0] for day, people in moments]
    last = day = len(path) - 1
    if mismatch := _first_mismatch(path.loc[days], pd.DataFrame(ours, days, path.columns), terms):
        day, failure = mismatch
        last = int(days[days < day].max(initial=-1))
    return last, failure and (_overdrawn(path.loc[day], day, scenario.compartments, terms) or failure)


def _first_mismatch(path: pd.DataFrame, ours: pd.DataFrame, terms: FileTerms) -> tuple[int, str] | None:
    """Return the first day on which our derivatives are not the file's, and a sentence on it."""
    # Each day is taken as it is, and then with each amount in turn a little less, and a little more.
    nudges = _BESIDE * np.eye(path.shape[1])
    factors = 1 + np.vstack([np.zeros(path.shape[1]), -nudges, nudges])
    amounts = {name: np.outer(factors[:, i], path[name]) for i, name in enumerate(path)}
    missed, valueless = {}, np.zeros(len(path), bool)
    for name, own in terms(amounts, np.tile(path.index, (len(factors), 1))):
        valueless |= ~np.isfinite(own[:, 0]).all(axis=0)
        theirs, size = np.nan_to_num(own).sum(axis=0), abs(np.nan_to_num(own[:, 0]))
        slack = 1e-6 * size.sum(axis=0) + 1e-8 * size.max()
        # A law that jumps at a threshold can hold the ODE there, with a slope between its two sides'.
        less, more = np.split(theirs[1:], 2)
        jumps = abs(less + more - 2 * theirs[0]).max(axis=0) > slack
        low, high = np.where(jumps, [theirs.min(axis=0), theirs.max(axis=0)], theirs[0])
        missed[name] = (ours[name] < low - slack) | (ours[name] > high + slack)
    if not (wrong := pd.DataFrame(missed)).any(axis=None):
        return None
    day = int(path.index[first := wrong.any(axis=1).argmax()])
    if valueless[first]:
        return day, f"by day {day}, a law in the file has no value, as when no piece of a piecewise holds."
    return day, f"by day {day}, the flows miss the file's change in {quoted(wrong.loc[day].idxmax())}."


def _overdrawn(amounts: pd.Series, day: int, people: Iterable[str], terms: FileTerms) -> str:
    """Return a sentence on a species that the file is about to empty, at a rate that does not slow."""
    for name in people:
        tried = {x: amounts[x] * np.array([1, 1e-9, 0] if x == name else [1, 1, 1]) for x in amounts.index}
        now, nearly_empty, empty = dict(terms(tried, np.full(3, day)))[name].sum(axis=0)
        if amounts[name] + 2 * _stride(day) * now < 0 and nearly_empty < 1e-3 * now:
            how = "below zero" if empty < 0 else "to zero without slowing"
            return f"near day {day}, the file takes {quoted(name)} {how}, which no flow of people can do."
    return ""
