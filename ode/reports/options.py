"""The reader's options, checked. `read_reports` says what each means."""

from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from ode.errors import InputError, located, require_known, whole_number
from ode.files.dates import ORDERS, calendar_date
from ode.files.sheet import plain
from ode.files.spelling import option
from ode.reports.calendars import WEEK_CALENDARS
from ode.reports.gaps import GAP_RULES

_CHOICES = {
    "duplicates": ("duplicates rule", ("sum", "first", "last")),
    "absent": ("absence rule", ("zero", "missing")),
    "gaps": ("rule for gaps", GAP_RULES),
    "weeks": ("week calendar", tuple(WEEK_CALENDARS)),
    "date_order": ("date order", ORDERS),
}
_CONFLICTS = (  # one option, another that it rules out, and why
    ("times", "date_order", "times that are numbers have no order of day and month"),
    ("times", "weeks", "times count from a date, or are weeks of a year"),
    ("times", "year", "times that count from a date need no year"),
    ("count_rows", "cumulative", "a line list holds no running totals"),
    ("count_rows", "duplicates", "every row of a line list is counted"),
    ("count_rows", "date_column", "in a line list, the column that you name is the date"),
    ("count_rows", "gaps", "a line list has no gaps"),
    ("count_rows", "blank_zero", "a line list has no column of values"),
    ("cumulative", "gaps", "the rise of a running total always covers the gap before it"),
    ("cumulative", "blank_zero", "a blank running total is unknown"),
    ("trials", "gaps", "a survey's result is of its own date"),
    ("trials", "count_rows", "a survey has columns of those positive and those tested"),
    ("trials", "cumulative", "a survey holds no running totals"),
)


class NoValuesError(InputError):
    """The options choose no value."""


@dataclass(frozen=True)
class Options:
    """Which series to read, and what the file leaves unsaid."""

    column: str
    region: tuple[str, ...] = ()
    cumulative: bool = False
    sum_regions: bool = False
    date_column: str | None = None
    date_order: str | None = None
    times: str | None = None
    period_start: bool = False
    decimal: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    weeks: str | None = None
    year: int | None = None
    count_rows: bool = False
    absent: str | None = None
    as_of: date | None = None
    report_column: str | None = None
    trials: str | None = None
    gaps: str | None = None
    blank_zero: bool = False

    @classmethod
    def checked(cls, column: object, region: Any = None, **given: Any) -> "Options":
        """Return the options from what a user wrote."""
        regions = region if isinstance(region, list | tuple) else [region] * (region is not None)
        for name, (kind, choices) in _CHOICES.items():
            given[name] = str(given[name]).lower() if given.get(name) else None
            require_known(kind, filter(None, [given[name]]), choices)
        if (year := given.get("year")) is not None:
            given["year"] = whole_number("the year", int(year) if str(year).isdecimal() else year, 1300, 2100)
        if given.get("as_of") is not None:
            with located(option("as_of")):
                given["as_of"] = calendar_date(given["as_of"])
        for one, other, reason in _CONFLICTS:
            if given.get(one) and given.get(other):
                advice = f"Give {option(one)} or" if one == "times" else "Leave out"
                raise InputError(f"{reason}. {advice} {option(other, given[other] is True)}.")
        if given.get("count_rows") and given["absent"] == "missing":
            raise InputError('in a line list, a day with no row had no cases, and is not "missing".')
        if given.get("trials") and given["absent"] == "zero":
            raise InputError(f"in a survey, a date with no row had no tests. Leave out {option('absent')}.")
        if given.get("trials") and plain(str(given["trials"])) == plain(str(column)):
            raise InputError(
                f"{option('trials')} names the column of values. Give that of the number tested."
            )
        if given.get("report_column") and not given.get("count_rows"):
            raise InputError(
                f"{option('report_column')} is for a line list, which needs {option('count_rows', True)}. "
                'In a table of counts, head the dates of its versions "as_of".'
            )
        if given.get("count_rows") and given.get("as_of") and not given.get("report_column"):
            remedy = f"Give {option('report_column', 'NAME')}, or leave out {option('as_of')}."
            raise InputError(f"a line list has versions only by the dates of its reports. {remedy}")
        return cls(str(column), tuple(map(str, regions)), **given)

    def given(self) -> dict[str, Any]:
        """Return the keywords that differ from their defaults, as JSON can hold them."""
        plain = {"region": list(self.region), "as_of": self.as_of and str(self.as_of)}
        return {name: value for name, value in (vars(self) | plain).items() if value and name != "column"}


# The type of each keyword. `object` stands for one that takes several.
READER_OPTIONS: dict[str, type] = {
    each.name: bool if each.type is bool else object if each.name in ("region", "year", "as_of") else str
    for each in fields(Options)[1:]
}


def no_meaning(reason: str, name: str) -> InputError:
    """Return the error for an option that has nothing to act on."""
    return InputError(
        f"{reason}, so {option(name, READER_OPTIONS[name] is bool)} has no meaning. Leave it out."
    )
