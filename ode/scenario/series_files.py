"""Filling in the daily `values` of a `[[series]]` that points to a file.

`values[n]` holds from day n to day n + 1, so it first shows in the report of day n + 1.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, warn
from ode.files import headings
from ode.files.sheet import plain
from ode.files.spelling import as_key, spelt
from ode.reports.options import READER_OPTIONS
from ode.reports.periods import DAY, Dates, as_dates, by_the_month, steps_between
from ode.reports.read import read_series
from ode.reports.reports import Reports, missing_reports, names_its_periods
from ode.scenario.references import Keys, reading, start_of, wanted_labels
from ode.schema.expressions import NAME
from ode.schema.fields import number, whole
from ode.schema.formulas import reach
from ode.schema.limits import MAX_DAYS


def fill_series(item: Keys, keys: Keys, folder: Path) -> list[float] | None:
    """Put values in place of the file that a series points to. Return those of 0.1.0, if they differ."""
    if "file" not in item:
        return None
    reference = {key: item.pop(key) for key in list(item) if key != "parameter"}
    allowed = ("column", "scale", "fill", "counts", "where", *(x for x in READER_OPTIONS if x != "trials"))
    with reading(reference, folder, *allowed) as (path, options):
        scale, fill = number(options.pop("scale", 1)), options.pop("fill", None)
        counts = options.pop("counts", options.get("cumulative") or options.get("count_rows") or None)
        reports = _reports(path, options)
        start, days = as_dates(start_of(keys)), whole(1, MAX_DAYS)(keys.get("days"))
        if counts is None:
            counts = _are_counts(reports, str(item.get("parameter")), keys, path)
        steps = not counts and _lists_changes(reports)
        values = scale * _by_day(reports, start, counts, days * (fill is None) if steps else None)
        _pass_on_notes(reports, path, counts, steps)
        if np.isnan(values[:days]).all():
            warn("series-outside-run", f"{path}: none of its dates is in the run.")
        known = len(_until_a_gap(values, days, fill))
        lacking = start + (known + counts) * DAY
        if counts and known == days - 1 and lacking - DAY in as_dates(reports.table.dropna().index):
            # Such a file was long enough in 0.1.0, and its scenario must still open.
            said = f"it has no count for {lacking}, the last day of the run, so that is 0."
            warn("last-day-filled", f'{path}: {said} "fill" sets it.')
            values[known], known = 0, days
        if known < days:
            raise InputError(
                f"it has no value for {lacking}, which is in the run. "
                'Move the run, or give "fill" a value for the days that the file lacks.'
            )
        item["values"] = values[:known].tolist()
        dated = Reports(reports.name, reports.table)
        former = _until_a_gap(scale * _by_day(dated, start - counts * DAY, counts, None), days, fill).tolist()
        return former if former != item["values"] else None


def _reports(path: Path, options: Keys) -> Reports:
    if where := [f"{name}={x}" for name, labels in wanted_labels(options).items() for x in labels]:
        given = options.get("region", [])
        options["region"] = [*(given if isinstance(given, list | tuple) else [given]), *where]
    if isinstance(column := options.pop("column", ""), list):
        raise InputError('a series has one "column".')
    if not (options.get("cumulative") or options.get("count_rows")):
        options.setdefault("gaps", "dates")  # the values may be rates, and "fill" is for their gaps
    with spelt(as_key):
        return read_series(path, column, **options)


def _pass_on_notes(reports: Reports, path: Path, counts: bool, steps: bool) -> None:
    """Warn with the reader's notes. A rate holds from its date on, and one that steps has no gaps."""
    for note in reports.notes:
        if counts or note.code not in ("maybe-first-days", "missing-reports"):
            warn(note.code, f"{path}: {note}")
        elif note.code == "missing-reports" and not steps:  # without the advice, which is for cases
            warn(note.code, f"{path}: {missing_reports(reports.table)}")


def _until_a_gap(values: Floats, days: int, fill: object) -> Floats:
    """Put `fill` into the gaps of the run, and return the values before the first gap that is left."""
    if fill is not None:
        values[:days] = np.nan_to_num(values[:days], nan=number(fill))
    return values[: np.isnan(np.append(values, np.nan)).argmax()]


def _are_counts(reports: Reports, parameter: str, keys: Keys, path: Path) -> bool:
    """Say whether daily values are counts, as they are if the scenario uses them as numbers of people."""
    table = reports.table.dropna()
    if (table["days"] > 1).any():
        raise InputError(
            "its rows are over a day apart. Add counts = true if each is a total for the days up to its "
            "date, such as doses, or counts = false if it holds from its date on, such as a rate."
        )
    whole_numbers = not (table["value"] % 1).any() and table["value"].max() > 1
    likely = whole_numbers and (
        headings.COUNT.search(plain(reports.name))
        or re.search(rf"\b{re.escape(parameter)} ?/", str(keys.get("flows")))
    )
    if not (people := _is_people_a_day(parameter, keys)) and likely:
        warn(
            "taken-as-rates",
            f"{path}: each value is taken to hold from its date on, as a rate does. Add counts = false "
            "to say so, or counts = true if each is the count that was reported on its date.",
        )
    return people


def _is_people_a_day(parameter: str, keys: Keys) -> bool:
    """Say whether a parameter gives a daily flow or an inflow its people."""

    def names(text: object) -> set[str]:
        return set(re.findall(NAME, text)) if isinstance(text, str) else set()

    written, flows = keys.get("parameters"), keys.get("flows")
    formulas = written.items() if isinstance(written, Mapping) else ()
    following = reach([parameter], [(used, name) for name, text in formulas for used in names(text)])
    for flow in flows if isinstance(flows, list | tuple) else ():
        if isinstance(flow, Mapping):
            inflow = not flow.get("from") and not flow.get("per")
            if names(flow.get("rate") if inflow else flow.get("daily")) & following:
                return True
    return False


def _lists_changes(reports: Reports) -> bool:
    """Say whether the rows have no regular spacing, as when each is a date on which a rate changed."""
    dates = as_dates(reports.table.index)
    if names_its_periods(reports) or len(dates) < 2 or by_the_month(dates) or reports.table["value"].hasnans:
        return False
    steps, counts = np.unique(steps_between(dates), return_counts=True)
    return len(steps) > 1 and (counts.max() < 3 or 2 * counts.max() <= counts.sum())


def _by_day(reports: Reports, start: Dates, counts: bool, held_until: int | None) -> Floats:
    """Share a count among its days. Hold any other value through its period, or from its date on.

    With `held_until`, each holds until the next, and the last at least until that day.
    """
    table, values = reports.table.dropna(), np.full(MAX_DAYS, np.nan)
    lasts, spans = (as_dates(table.index) - start) // DAY, table["days"].to_numpy(int)
    if counts:
        firsts, amounts = lasts - spans, table["value"] / spans
    elif names_its_periods(reports):
        firsts, amounts = lasts - spans + 1, table["value"]
    else:
        firsts, amounts, spans = lasts, table["value"], np.append(spans[1:], spans[-1:])
    if held_until is not None:
        spans = np.append(np.diff(firsts), max(spans[-1], held_until - firsts[-1]))
    for first, span, amount in zip(firsts, spans, amounts, strict=True):
        values[max(first, 0) : max(first + span, 0)] = amount
    return values
