"""Series, fits, forecasts and backtests all give a report the same days."""

import datetime
import hashlib
import json

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from tests.helpers import flow, sir, with_flows

SLOW = sir(population=100_000, days=430, start="2021-01-01", initial={"I": 20}).with_parameters(
    beta=0.125, gamma=0.1
)
DAILY = ode.solve(SLOW).mean["infection"].set_axis(pd.date_range("2021-01-01", periods=431))
MONTHS = DAILY.resample("ME").sum()["2021-02":"2021-08"]
WEEKS = DAILY.resample("W-SAT").sum()["2021-01-09":"2021-06-30"]


def fit(observations, **options):
    guess = SLOW.with_parameters(beta=0.13)
    return ode.fit(guess, observations, ["beta"], noise="least-squares", starts=1, workers=1, **options)


def dosed(tmp_path, rows, days, **series):
    (path := tmp_path / "doses.csv").write_text(rows.replace(" / ", "\n"))
    base = sir(population=100_000, start="2021-01-01", days=days)
    keys = {
        "parameters": {**base.parameters, "v": 0, "given": "v"},
        "series": [{"parameter": "v", "file": str(path), "column": "doses", **series}],
    }
    return (
        ode.solve(with_flows(base, flow("S", "R", name="dose", daily="given"), **keys)).mean["dose"].tolist()
    )


@pytest.mark.parametrize("series", [{}, {"counts": True}])
def test_a_count_is_reported_on_its_date(tmp_path, series):
    rows = "date,doses / 2021-01-01,5 / 2021-01-02,10 / 2021-01-03,30"
    assert dosed(tmp_path, rows, 2, **series) == pytest.approx([0, 10, 30])
    with pytest.warns(ode.InputWarning, match="no count for 2021-01-04"):
        assert dosed(tmp_path, rows, 3, **series) == pytest.approx([0, 10, 30, 0])
    with pytest.raises(ode.InputError, match="no value for 2021-01-04"):
        dosed(tmp_path, rows, 4, **series)
    assert dosed(tmp_path, rows, 3, counts=False) == pytest.approx([0, 5, 10, 30])


def test_a_months_count_is_shared_among_its_days_and_its_rate_holds_through_it(tmp_path):
    rows = "land,month,doses / A,2021-01,31 / A,2021-02,56 / B,2021-01,9"
    assert dosed(tmp_path, rows, 58, counts=True, where={"land": "A"}) == pytest.approx(
        [0] + [1] * 30 + [2] * 28
    )
    assert dosed(tmp_path, rows, 59, counts=False, region="A") == pytest.approx([0] + [31] * 31 + [56] * 28)


def test_a_rate_holds_until_it_next_changes(tmp_path):
    rows = "date,doses / 2020-12-01,3 / 2021-01-03,2 / 2021-01-06,1"
    assert dosed(tmp_path, rows, 12, counts=False) == pytest.approx([0, 3, 3, 2, 2, 2] + [1] * 7)


def test_messages_name_a_scenarios_keys(tmp_path):
    with pytest.raises(ode.InputError, match=r'weeks = "mmwr" .* weeks = "iso"'):
        dosed(tmp_path, "week,doses / 202101,7", 3)


def test_monthly_reports_are_fitted_forecast_and_backtested_as_calendar_months():
    fitted = fit({"infection": MONTHS})
    assert fitted.estimates["estimate"][0] == pytest.approx(0.125, rel=1e-4)
    table, truth = abm.forecast(fitted, 184, replicates=40, seed=1), DAILY.resample("ME").sum()
    assert list(table["date"]) == list(truth["2021-09":"2022-02"].index)
    assert table["mean"][0] == pytest.approx(truth["2021-09-30"], rel=0.02)  # a 31st day would add 3%
    past = abm.backtest(fitted, 45, 2, replicates=4, seed=1).forecasts.query("method == 'last week'")
    assert [list(past[x].dt.strftime("%m-%d")) for x in ("origin", "date")] == [
        ["06-30", "07-31"],
        ["07-31", "08-31"],
    ]
    assert past["q50"].tolist() == pytest.approx([MONTHS["2021-06-30"] * 31 / 30, MONTHS["2021-07-31"]])
    for ahead in (abm.forecast, abm.backtest):
        with pytest.raises(ode.InputError, match="every month"):
            ahead(fitted, 20)


def test_months_dated_on_the_first_are_questioned():
    firsts = MONTHS.set_axis(MONTHS.index - pd.offsets.MonthBegin())
    with pytest.warns(ode.InputWarning, match="to_period"):
        fit({"infection": firsts})
    for months in (firsts.to_period(), firsts.set_axis(firsts.index.strftime("%Y-%m"))):
        assert fit({"infection": months}).estimates["estimate"][0] == pytest.approx(0.125, rel=1e-4)


TABLE = WEEKS.rename_axis("date").rename("cases").reset_index()
BUILT = {
    "a column of dates": {"infection": TABLE.assign(area="North")},
    "dates as text, newest first": {"infection": TABLE.astype({"date": str})[::-1]},
    "date objects": {"infection": WEEKS.set_axis(WEEKS.index.date).astype("Float64")},
    "a time zone": {"infection": WEEKS.tz_localize("Asia/Tokyo").to_frame("n")},
    "periods": {"infection": WEEKS.to_period("W-SAT")},
    "month names": {"infection": WEEKS.set_axis(WEEKS.index.strftime("%d %B %Y"))},
    "first days": {"infection": WEEKS.shift(-6, "D").rename_axis("week_start")},
    "day numbers": {
        "infection": pd.DataFrame({"day": (WEEKS.index - DAILY.index[0]).days, "n": WEEKS.to_numpy()})
    },
    "one table": TABLE.rename(columns={"cases": "infection"}),
}


@pytest.mark.parametrize("how", BUILT)
def test_a_table_as_people_build_it(how):
    curves = fit(BUILT[how]).curves
    assert list(curves["date"]) == list(WEEKS.index)
    assert np.allclose(curves["fitted"], WEEKS, rtol=1e-3)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.assign(deaths=1), "one column of counts.*cases, deaths"),
        (pd.concat([TABLE, TABLE]), "2021-01-09 comes 2 times"),
        (TABLE["cases"], "no dates"),
        (pd.Series([1, 2], ["01/02/2021", "02/02/2021"]), "could be.*pd.to_datetime"),
        (pd.Series(["1", "few"], [datetime.date(2021, 1, n) for n in (2, 3)]), "must be numbers"),
    ],
)
def test_a_table_that_is_unclear(table, words):
    with pytest.raises(ode.InputError, match=words):
        fit({"infection": table})


def test_the_commands_explain_draw_and_record_what_they_read(cli, tmp_path):
    rows = "".join(f"2021,{week},{value:.0f},x\n" for week, value in enumerate(WEEKS, 1))
    (path := tmp_path / "weeks.csv").write_text(f"Report\nyear,week,cases,remark\n{rows}")
    status, said, _ = cli(
        "data", path, "--column", "cases", "--weeks", "mmwr", "--explain", "--plot", "a.png"
    )
    assert (status, (tmp_path / "a.png").read_bytes()[1:4]) == (0, b"PNG")
    for words in (
        "line 2",
        "MMWR weeks",
        "the columns remark",
        "2021-01-03 to 2021-01-09",
        f"{WEEKS.round().sum():,.0f}",
    ):
        assert words in said
    SLOW.save(tmp_path / "slow.toml")
    options = ("--observe", "cases=infection", "--estimate", "beta", "--starts", 1, "--out", "fit")
    assert cli("fit", "slow.toml", "--data", path, "--read", "infection.weeks=mmwr", *options)[0] == 0
    source = json.loads((tmp_path / "fit" / "run.json").read_text())["data"]["infection"]
    assert (source["sha256"], source["options"]) == (
        hashlib.sha256(path.read_bytes()).hexdigest(),
        {"weeks": "mmwr"},
    )
