"""The commands on late reports, groups, surveys and many places."""

import json
from pathlib import Path

import pandas as pd
import pytest

import abm
import ode
from experiments.report import save_track
from tests.helpers import ROOT
from tests.reports import GUESS, TRUTH, reports

REGIONS = ROOT / "docs" / "examples" / "regions.csv"
FLU = [
    "forecast",
    "flu",
    "--data",
    REGIONS,
    "--observe",
    "admissions=onset",
    "--particles",
    128,
    "--out",
    "a",
]
NORTH = [*FLU, "--region", "North", "--population", 4e6, "--backtest", 0]
EACH = [*FLU, "--each", "region", "--populations", "people.csv"]


@pytest.fixture(autouse=True)
def people(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.report.page.narrow_png", lambda _: None)  # which takes long
    rows = "location,region,population\n01,North,4000000\n02,Coast,2500000\n03,Hills,900000\n"
    (tmp_path / "people.csv").write_text(rows)


@pytest.mark.filterwarnings("ignore:.*effective")
def test_one_command_forecasts_every_place_as_python_does(cli):
    status, out, _ = cli(*EACH, "--hub", "wk inc flu hosp", "--backtest", 1, "--horizon", 21)
    assert (
        status == 0 and "3 places were tracked, up to 2024-12-21" in out and "as their versions show" in out
    )
    hub, names = pd.read_csv("a/hub.csv", dtype=str), ["North", "Coast", "Hills"]
    assert hub.groupby("location").size().to_dict() == dict.fromkeys(["01", "02", "03"], 92)
    assert hub["value"].str.isdecimal().all() and set(hub["reference_date"]) == {"2024-12-28"}
    seen = {"onset": {name: ode.read_reports(REGIONS, "admissions", region=name) for name in names}}
    sizes = pd.read_csv("people.csv", index_col="region")["population"]
    tracks = abm.track_places(ode.load("flu"), seen, populations=sizes, particles=128, seed=0)
    assert pd.read_csv("a/forecast.csv")["q50"].tolist() == tracks.forecast(21)["q50"].tolist()
    for name in ("rt", "curves", "estimates", "places", "backtest_forecasts"):
        assert pd.read_csv(f"a/{name}.csv")["place"].unique().tolist() == names
    assert json.loads(Path("a/run.json").read_text())["data"]["onset"]["options"]["region"] == []
    save_track(tracks, "b")
    assert pd.read_csv("b/rt.csv").equals(pd.read_csv("a/rt.csv")) and "3 places" in tracks._repr_html_()


def test_a_forecast_says_what_it_assumed_and_holds_the_nowcast(cli):
    status, out, _ = cli(*NORTH)
    assert status == 0 and "as learnt from 6 earlier versions" in out
    assert cli("nowcast", REGIONS, "--column", "admissions", "--region", "North", "--out", "b")[0] == 0
    table = pd.read_csv("b/nowcast.csv")
    assert table.equals(pd.read_csv("a/nowcast.csv")) and table["q05"].iloc[-1] > table["reported"].iloc[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (EACH[:-2], "--each and --populations go together"),
        ([*EACH, "--population", 100], "Leave out --population"),
        ([*EACH, "--estimate", "beta"], "is for tracking"),
        ([*EACH[:-3], "state", *EACH[-2:]], "state"),
        ([*NORTH, "--reference-date", "2024-12-28"], "--reference-date needs --hub"),
        ([*NORTH, "--completeness", "60%"], "--completeness: cannot read"),
        ([*NORTH, "--completeness", "deaths=0.5"], "deaths"),
        ([*NORTH, "--completeness", 0.5, "--until", "2024-12-07"], "which --until or --days leaves out"),
        ([*NORTH, "--noise", "least-squares"], "no least squares"),
        ([*NORTH, "--sensitivity", 0.9], "no series takes a sensitivity"),
        (
            ["nowcast", REGIONS, "--column", "admissions", "--region", "North", "--as-of", "2024-11-16"],
            "4 or more",
        ),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, arguments, words):
    status, _, error = cli(*arguments)
    assert status == 2 and words in error


def test_the_same_rows_for_two_variables_are_pointed_out(cli):
    assert "the very same reports" in cli(*NORTH, "--observe", "admissions=R", "--horizon", 1)[2]


def test_models_are_ranked_on_cases_by_group_and_a_survey(cli):
    groups = {"names": ["a", "b"], "shares": [0.5, 0.5]}
    GUESS.replace(groups=groups).save("free.toml")
    fixed = GUESS.to_dict() | {"labels": {}}
    fixed["flows"][1]["rate"] = fixed["parameters"].pop("gamma")
    ode.Scenario(**fixed, groups=groups).save("fixed.toml")
    reports(1, share=0.5).rename("cases").rename_axis("date").to_csv("cases.csv")
    positive = round(0.8 * ode.solve(TRUTH).mean["R"][40] / 10)
    pd.DataFrame({"date": ["2021-02-10"], "pos": [positive], "n": [10_000]}).to_csv("survey.csv", index=False)
    series = (
        "--data cases.csv --observe cases=infection[a] --data survey.csv --observe pos=R --read R.trials=n"
    )
    options = "--sensitivity 0.8 --estimate beta,gamma --starts 1 --level 0.9999 --out a"
    status, out, _ = cli("fit", "fixed.toml", "--versus", "free.toml", *series.split(), *options.split())
    assert status == 0 and "The reports favour free.toml" in out and "are taken as complete" in out
    table = pd.read_csv("a/models_estimates.csv").query("model == 'free.toml'")
    assert (table["low"] < [0.3, 0.1]).all() and (table["high"] > [0.3, 0.1]).all()
    assert (table["high"] / table["low"]).max() < 2
    assert pd.read_csv("a/models.csv")["estimated"].tolist() == [3, 2]
