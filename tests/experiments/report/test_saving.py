"""What Python shows and saves is what the commands say and write."""

import re
from pathlib import Path

import pytest

import abm
import ode
from experiments import report
from tests.helpers import sir
from tests.reports import GUESS, TRUTH, estimates, reports

DATA = ("--data", "cases.csv", "--observe", "cases=infection")


@pytest.fixture
def cases(cli):
    reports(1)[:36].rename("cases").to_csv("cases.csv", index_label="date")
    return {"infection": ode.read_reports("cases.csv", "cases")}


def tables(folder):
    return {path.name: path.suffix == ".csv" and path.read_text() for path in Path(folder).iterdir()}


def test_a_fit(cli, cases):
    GUESS.save("guess.toml")
    assert cli("fit", "guess.toml", *DATA, "--estimate", "beta", "--starts", 1, "--out", "a")[0] == 0
    report.save_fit(fitted := ode.fit(GUESS, cases, ["beta"], starts=1), "b")
    assert tables("a") == tables("b")
    for page in (Path("b/report.html").read_text("utf-8"), fitted._repr_html_()):
        assert page.index(f"is {estimates(fitted)['beta']:.3g} (") < page.index("data:image/png")
    report.save_fit(fitted, "c", abm.forecast(fitted, 7, replicates=20, seed=1))
    assert "The report of Infection on 2021-02-12" in Path("c/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_track(cli, cases):
    TRUTH.save("truth.toml")
    options = ("--drift", "beta", "--particles", 200, "--seed", 1, "--horizon", 7, "--backtest", 1)
    assert cli("forecast", "truth.toml", *DATA, *options, "--out", "a")[0] == 0
    tracked = abm.track(TRUTH, cases, drift="beta", particles=200, seed=1)
    report.save_track(tracked, "b", tracked.forecast(7), abm.backtest(tracked, 7, 1))
    assert tables("a") == tables("b")
    report.save_track(tracked, "c")
    for page in (Path("c/report.html").read_text("utf-8"), tracked._repr_html_()):
        assert page.index(f"is {tracked.rt['q50'].iloc[-1]:.2f} (90%") < page.index("data:image/png")
    with pytest.raises(ode.InputError, match="not a forecast of these reports"):
        report.save_track(tracked, "d", tracked.rt)


def test_a_contrast(cli):
    (base := sir(population=2000)).save("base.toml")
    (other := base.with_parameters(beta=0.15)).save("masks.toml")
    _, out, _ = cli("contrast", "base.toml", "masks.toml", "--replicates", 5, "--seed", 1, "--out", "a")
    report.save_contrast(found := abm.contrast(base, {"masks": other}, replicates=5, seed=1), "b")
    assert tables("a") == tables("b")
    averted = found.table.set_index("outcome")["effect"]["infections averted"]
    for text in (out, Path("b/report.html").read_text("utf-8"), found._repr_html_()):
        said = re.search(r"With masks, by day \d+ there are ([\d,]+) fewer infections", text)[1]
        assert int(said.replace(",", "")) == round(averted)


@pytest.mark.slow
def test_a_contrast_says_when_infections_may_be_only_delayed():
    def answer(days):
        base = sir(population=1000, days=days)
        found = abm.contrast(base, {"masks": base.with_parameters(beta=0.15)}, engine="ode")
        return found._repr_html_(), found.results["masks"].mean["I"].iloc[-1]

    (early, left), (late, _) = answer(100), answer(600)
    assert f"still infected is {left:.3g}, against" in early
    assert "by day 600 there are" in late
    assert "still infected" not in late


@pytest.mark.parametrize("name", [name for name in report.__all__ if name.startswith("save_")])
def test_another_kind_of_object_is_refused_before_any_folder_is_made(tmp_path, name):
    with pytest.raises(ode.InputError, match="not a Result"):
        getattr(report, name)(ode.solve(sir()), tmp_path / "a")
    assert not (tmp_path / "a").exists()


def test_a_result_and_an_analysis_show_their_answers():
    scenario = sir(population=1000, days=200, name="<i>Ours</i>")
    shown, theory = ode.solve(scenario)._repr_html_(), ode.analyse(scenario)._repr_html_()
    # With R0 = 3 and 1% infected, the peak is 1 - (1 + log(2.97)) / 3, and 93.1% more are infected.
    assert re.search(
        "highest on day 27, at 304. By day 200 there have been 931 infections.*data:image", shown
    )
    assert re.search(r"R0 \(next generation\)</td>\s*<td>3<", theory)
    assert "<i>" not in shown + theory


def test_a_result_with_only_its_summary_shows_itself(cli):
    cli("run", "sir", "--days", 9, "--engine", "counts", "--replicates", 3, "--out", "a")
    assert re.search("In the mean of the runs.*data:image", ode.read_result("a")._repr_html_())
