"""`fit --stochastic`, and what every forecast says of its baseline."""

from pathlib import Path

import pandas as pd
import pytest

import ode
from tests.reports import TRUTH, reports

SERIES = ["--data", "cases.csv", "--observe", "cases=infection"]


@pytest.fixture(autouse=True)
def files(cli):
    reports(1, share=0.4)[:41].rename("cases").rename_axis("date").to_csv("cases.csv")
    TRUTH.save("model.toml")


@pytest.mark.slow
def test_a_stochastic_fit_stands_beside_the_odes(cli, stages):
    brief = ["--samples", 10, "--chains", 2, "--particles", 32, "--step", 1, "--workers", 1, "--starts", 1]
    asked = ["--stochastic", "--prior", "beta=0.1:1", "--reporting", 0.4, "--days", 12, "--out", "a"]
    noise = [{"parameter": "beta", "kind": "white", "sd": "gusts"}]
    TRUTH.replace(parameters={**TRUTH.parameters, "gusts": 0.1}, noise=noise).save("model.toml")
    status, out, error = cli("fit", "model.toml", *SERIES, *asked, "--prior", "gusts=0.05:0.2", *brief)
    assert (status, "Use more samples" in error, "R-hat" in out) == (0, True, True)
    row, gusts = pd.read_csv("a/estimates.csv").itertuples()
    assert (gusts.estimate > 0, pd.isna(gusts.ode_estimate)) == (True, True)
    assert (row.estimate, row.ode_estimate) == pytest.approx((0.3, 0.3), rel=0.2)
    assert ode.load("a/fitted.toml").reporting == {"infection": 0.4}
    assert not Path("a/.checkpoint").exists()
    assert {x.split()[0] for x in stages} >= {
        "Reading",
        "Searching",
        "Finding",
        "Running",
        "Drawing",
        "Writing",
    }


@pytest.mark.slow
def test_a_fitted_scenario_keeps_its_share_and_every_forecast_is_scored(cli, stages):
    assert cli("fit", "model.toml", *SERIES, "--estimate", "reporting", "--starts", 1, "--out", "a")[0] == 0
    assert ode.load("a/fitted.toml").reporting["infection"] == pytest.approx(0.4, rel=0.15)
    forecast = ["forecast", "a/fitted.toml", *SERIES, "--replicates", 20, "--out", "b"]
    for kind in (["--estimate", "beta", "--starts", 1], ["--drift", "beta", "--particles", 64]):
        status, out, _ = cli(*forecast, *kind)
        assert (status, "the hubs' baseline, which" in out) == (0, True)
        assert "times its error" in Path("b/report.html").read_text()
        assert pd.read_csv("b/forecast.csv")["q50"][0] == pytest.approx(
            0.4 * ode.solve(TRUTH).mean["infection"][41], rel=0.4
        )
    assert {x.split()[0] for x in stages} >= {"Searching", "Tracking", "Drawing", "Scoring"}
    assert "not scored" in cli(*forecast, "--drift", "beta", "--particles", 64, "--days", 4)[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit --estimate beta --particles 100", "--particles needs --stochastic"),
        ("fit --estimate beta --stochastic --posterior 50", "--posterior is for the ODE"),
        ("fit --stochastic", "at least one thing"),
        ("fit --stochastic --estimate beta=0:1 --prior beta=0.1:1", "both a range and a --prior"),
        ("forecast --estimate beta --drift beta", "--drift is for tracking"),
        ("forecast --drift beta --starts 2", "--starts is for a fit"),
        ("forecast --drift beta --hub cases", "go together"),
    ],
)
def test_an_option_that_would_have_no_effect_is_refused(cli, arguments, words):
    command, *options = arguments.split()
    status, _, error = cli(command, "model.toml", *SERIES, *options)
    assert (status, words in error) == (2, True), error
