"""The days that a report covers, where some days have none."""

import numpy as np
import pandas as pd
import pytest

import ode
from ode.errors import quietly
from ode.reports.frames import reports_by_variable
from ode.reports.periods import as_dates, latest_spacing

DAY = np.arange(56)  # from a Monday to a Sunday
DATES, WEEKDAY = pd.date_range("2024-01-01", periods=56), DAY % 7
CASES = np.random.default_rng(1).poisson(200 * np.exp(0.02 * DAY))
SCHEDULES = {  # the days with a report, those whose report is lost, and the coming reports' days and lengths
    "weekly": (WEEKDAY == 6, [], {62: 7}),
    "a lost week": (WEEKDAY == 6, [27], {62: 7}),
    "daily, then weekly": ((DAY < 28) | (WEEKDAY == 6), [], {62: 7}),
    "weekly of late": ((DAY < 42) | (WEEKDAY == 6), [], {62: 7}),
    "weekdays": (WEEKDAY < 5, [], {56: 3, 57: 1, 58: 1, 59: 1, 60: 1}),
    "a holiday": ((WEEKDAY < 5) & (DAY != 28), [], {56: 3, 57: 1, 58: 1, 59: 1, 60: 1}),
    "a lost Friday": (WEEKDAY < 5, [25], {56: 3, 57: 1, 58: 1, 59: 1, 60: 1}),
    "lost weekends": (DAY >= 0, DAY[WEEKDAY > 4], dict.fromkeys(range(56, 61), 1)),
    "twice a week": (np.isin(WEEKDAY, [0, 3]), [], {56: 4, 59: 3}),
    "lost days": (DAY >= 0, [9, *range(20, 27), 50], dict.fromkeys(range(56, 63), 1)),
}


def reported(on, lost=()):
    """Return each report's value and days."""
    sums = {"value": np.cumsum(CASES)[on], "days": DAY[on] + 1}
    table = pd.DataFrame({x: np.diff(y, prepend=0.0) for x, y in sums.items()}, DATES[on])
    return table.drop(DATES[list(lost)])


def text(values):
    return values.rename("cases").rename_axis("date").to_csv()


@pytest.mark.parametrize("blanks", [False, True])
@pytest.mark.parametrize("name", SCHEDULES)
def test_reports_cover_their_own_days_and_go_on_so(read, name, blanks):
    on, lost, coming = SCHEDULES[name]
    true = reported(on, lost)
    values = true["value"].reindex(DATES) if blanks else true["value"]
    table = read(text(values)).table.dropna()
    assert table[1:].to_numpy().tolist() == true[1:].to_numpy().tolist()
    with quietly():
        assert reports_by_variable({"x": values}, None)["x"].table.dropna().equals(table)
    spacing = latest_spacing(lasts := as_dates(table.index), table["days"].to_numpy(int))
    later = spacing.up_to(lasts[-1], "2024-03-03")[1:]
    assert dict(zip((later - as_dates(DATES[0])).astype(int), spacing.lengths(later), strict=True)) == coming
    assert spacing.after(later[0], -1) == lasts[-1]
    mirrored = values.set_axis(DATES[-1] - (values.index - DATES[0]))
    starting = read(text(mirrored), period_start=True).table.dropna()[::-1]
    assert starting.to_numpy().tolist() == table.to_numpy().tolist()
    assert list(starting.index) == list(
        DATES[-1] - (table.index - DATES[0]) + pd.to_timedelta(table["days"] - 1, "D")
    )


def test_totals_and_months_with_blank_days_between(read):
    totals = read(text(reported(WEEKDAY == 6)["value"].cumsum().reindex(DATES)), cumulative=True)
    assert set(totals.table["days"].dropna()) == {7}
    months = pd.Series(5.0, pd.date_range("2024-01-31", periods=3, freq="ME")).asfreq("D")
    assert read(text(months)).table["days"].tolist() == [31, 29, 31]


def test_a_doubt_names_the_option_that_settles_it(read):
    values = pd.Series(np.where(WEEKDAY == 0, 175.0, 100), DATES)[WEEKDAY < 5]
    doubtful, covered = read(text(values)), read(text(values), gaps="covered")
    assert (doubtful.notes[0].code, 'gaps="covered"' in doubtful.notes[0]) == ("unclear-gaps", True)
    assert (set(doubtful.table["days"]), covered.table["days"].tolist()) == ({1}, [3, 1, 1, 1, 1] * 8)
    with pytest.warns(ode.InputWarning, match='unclear.*"value" and "days"'):
        reports_by_variable({"x": values.reindex(DATES)}, None)
    values = reported((DAY < 28) | (WEEKDAY == 6))["value"]
    assert 'gaps="missing"' in read(text(values.reindex(DATES))).notes[0]
    for each in (values, values.reindex(DATES)):
        assert set(read(text(each), gaps="missing").table["days"]) == {1}


def test_a_series_fills_its_blank_days(tmp_path):
    (path := tmp_path / "a.csv").write_text(text(pd.Series(0.5, DATES[::7]).asfreq("D")))
    series = [{"parameter": "beta", "file": path, "column": "cases", "fill": 0}]
    with pytest.warns(ode.InputWarning, match="reports missing"):
        scenario = ode.load("sir").replace(start="2024-01-01", days=8, series=series)
    assert list(scenario.series[0].values[:8]) == [0.5, 0, 0, 0, 0, 0, 0, 0.5]


def test_a_blank_may_mean_zero(read):
    content = "date,cases / 2024-01-01, / 2024-01-02,- / 2024-01-03,NA / 2024-01-04,2"
    assert "blank_zero=True" in read(content).notes[-1]
    assert read(content, blank_zero=True).table["value"].fillna(-1).tolist() == [0, 0, -1, 2]
    wide = read("what,2024-01-01,2024-01-02,2024-01-03 / cases,1,,2", blank_zero=True)
    assert wide.table["value"].tolist() == [1, 0, 2]
