"""The reader's options, and the command that shows what it makes of a file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import ode
from ode.errors import InputError, by_kind, located, quoted, require_known
from ode.files.spelling import as_flag, spelt
from ode.machine.writing import write_whole, writing


@dataclass
class Reading:
    """How to read a series from a file. `ode.read_reports` has the same names."""

    region: Annotated[
        list[str] | None, Option(help="The rows to keep: NAME, COLUMN=NAME or COLUMN!=NAME. Repeatable.")
    ] = None
    cumulative: Annotated[bool, Option("--cumulative", help="The values are running totals.")] = False
    sum_regions: Annotated[bool, Option("--sum", help="Add up the regions.")] = False
    date_column: Annotated[
        str | None, Option(help="The column of dates, if the first likely one is wrong.")
    ] = None
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd, where the dates do not show it.")] = None
    times: Annotated[
        str | None, Option(help='What the times count if they are numbers: "weeks since 2020-03-31".')
    ] = None
    period_start: Annotated[
        bool, Option("--period-start", help="The dates are the first days of their weeks or months.")
    ] = False
    decimal: Annotated[
        str | None, Option(help='The decimal mark, "." or ",", where the numbers do not show it.')
    ] = None
    duplicates: Annotated[str | None, Option(help="sum, first or last: what to do with a repeated date.")] = (
        None
    )
    encoding: Annotated[str | None, Option(help="The text encoding, if the detected one is wrong.")] = None
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None
    weeks: Annotated[str | None, Option(help="mmwr or iso: the calendar of week numbers.")] = None
    year: Annotated[int | None, Option(help="The year of weeks or months that have none.")] = None
    count_rows: Annotated[
        bool, Option("--count-rows", help="A line list: the column is the date, and each row a case.")
    ] = False
    absent: Annotated[
        str | None, Option(help="zero or missing: what a date or region that has no row means.")
    ] = None
    blank_zero: Annotated[bool, Option("--blank-zero", help="A value that is empty, or a dash, is zero.")] = (
        False
    )
    gaps: Annotated[
        str | None,
        Option(help="covered, missing or dates: whether a report covers the empty days before it."),
    ] = None
    as_of: Annotated[
        str | None,
        Option(
            metavar="DATE",
            help="Read the series as it was known then, by its as_of column or --report-column.",
        ),
    ] = None
    report_column: Annotated[
        str | None, Option(help="In a line list, the column of the date on which each case was reported.")
    ] = None
    trials: Annotated[
        str | None, Option(metavar="COLUMN", help="In a survey, the column of the number tested.")
    ] = None


def read_noting(
    file: Path, column: str, given: dict[str, Any], each: str | None = None
) -> dict[str, ode.Reports]:
    """Read with a command's options, and print the notes. Return `each` place's series, or one under ""."""
    from ode.reports.each import read_each
    from ode.reports.options import READER_OPTIONS
    from ode.reports.read import read_series

    observed = given.get("observe") or ()  # `fit` and `forecast` have that in place of --column

    def spelling(name: str, value: str | bool) -> str:
        return "the COLUMN of --observe" if observed and name == "column" else as_flag(name, value)

    alone = "To set an option for this series alone, use --read VARIABLE.OPTION=VALUE."
    try:
        with spelt(spelling):
            options = {name: given[name] for name in READER_OPTIONS}
            found = (
                read_each(file, column, each, **options)
                if each
                else {"": read_series(file, column, **options)}
            )
    except InputError as error:
        raise InputError(f"{error} {alone}") if len(observed) > 1 else error from None
    notes = (
        by_kind((place, note) for place, x in found.items() for note in x.notes) if each else found[""].notes
    )
    for note in notes:
        typer.echo(f"note: {file.name}, {column}: {note}", err=True)
    if notes and len(observed) > 1:
        typer.echo(f"note: {alone}", err=True)
    return found


def own_options(items: list[str] | None, variables: list[str]) -> dict[str, dict[str, Any]]:
    """Return the reader's options that --read gives each variable."""
    from ode.reports.options import READER_OPTIONS

    own: dict[str, dict[str, Any]] = {name: {} for name in variables}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        variable, _, name = key.rpartition(".")
        name = "sum_regions" if name == "sum" else name.replace("-", "_")
        with located(f"--read {quoted(item)}"):
            if not (variable and equals):
                raise InputError("write it as VARIABLE.OPTION=VALUE.")
            require_known("observed variable", [variable], variables)
            require_known("option", [name], READER_OPTIONS)
            if name == "region":
                own[variable].setdefault(name, []).extend([value] * bool(value))
            elif name in own[variable]:
                raise InputError("that option is given twice. Keep one.")
            elif READER_OPTIONS[name] is bool:
                require_known("value", [value.lower()], ["true", "false"])
                own[variable][name] = value.lower() == "true"
            else:
                own[variable][name] = value or None
    return own


def data(
    file: Annotated[Path, Argument(help="A CSV, TSV or xlsx file.")],
    column: Annotated[str, Option(help="The column of values or, in a wide table, the row.")],
    reading: Reading,
    explain: Annotated[
        bool, Option("--explain", help="Print what was found where, in place of the series.")
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Also draw the series in this file.")
    ] = None,
) -> None:
    """Show what is read from a file of cases.

    This prints one series as date,value: the new counts in each report, oldest first. Use it to check a
    file before a fit or a forecast, which take the same options for reading.
    """
    reports = read_noting(file, column, vars(reading))[""]
    if plot is not None:
        _draw(reports, plot)
    if explain:
        typer.echo(reports.layout)
    else:
        values = reports.table.drop(columns="days")
        typer.echo(values.to_csv(float_format="%.15g", date_format="%Y-%m-%d", lineterminator="\n"), nl=False)


def _draw(reports: ode.Reports, path: Path) -> None:
    from experiments.report.fit_figures import plot_reports
    from experiments.report.style import png

    if path.suffix.lower() != ".png":
        raise InputError(
            f"--plot writes a PNG, but {quoted(path)} does not end in .png. Give it a name that does."
        )
    with writing(path, "Check that its folder exists, and can be written."):
        write_whole(path, png(plot_reports(reports)))
