"""What the reports of `explain` and `rank` say."""

from pathlib import Path

import pandas as pd
import pytest

import abm
import ode
from experiments.report import plot_explanation, plot_ranking
from experiments.report.explanation import explanation_answers
from experiments.report.ranking import ranking_answers
from tests.helpers import sir, town

HALF = {"beta": "0.5 * beta"}
TWINS = {"names": ["a", "b"], "shares": [0.5, 0.5]}


def test_explain_opens_with_the_largest_effects_in_points(cli):
    keys = {"individuals": {"susceptibility": {"cv": 1}, "infectiousness": {"cv": 1}}, "stages": {"I": 4}}
    sir(population=10_000, initial={"I": 1}, days=250, **keys).save("varied.toml")
    status, out, _ = cli("explain", "varied.toml", "--engine", "ode", "--out", "a")
    peak = pd.read_csv("a/explain.csv").query("outcome == 'peak'").set_index("feature")["effect"] / 100
    first, second = out.splitlines()[:2]
    assert status == 0
    assert first.startswith(
        f"Varied susceptibility lowers the peak by {-peak['susceptibility']:.0f} points and the shape of the "
        f"stays raises it by {peak['stages']:.2g}."
    )
    assert second == (
        "Varied susceptibility lowers infections by 27 points. For every 100 people, even mixing gives 94, "
        "and the scenario's own ODE 66.7."
    )
    even = ode.solve(ode.load("a/even_mixing.toml")).mean["infection"].sum()
    assert pd.read_csv("a/totals.csv")["even"][0] == pytest.approx(even)


def test_an_effect_that_may_be_chance_is_not_named_and_an_unfinished_epidemic_is():
    found = abm.explain(sir(population=2000, days=20), replicates=5, seed=1, workers=1)
    *outcomes, last = explanation_answers(found)
    clear = found.table.query("outcome != 'peak_day'").eval("low > 0 or high < 0")
    assert sorted("No feature clearly" not in words for words in outcomes) == sorted(clear)
    assert ("still infected" in last, "<img" in found._repr_html_()) == (True, True)


def test_the_waterfall_s_bars_join_up_from_even_mixing_to_the_end():
    found = abm.explain(town(days=60), engine="ode")
    bars, total = plot_explanation(found).axes[0].patches, found.totals.loc["peak"] / 500
    starts, ends = [x.get_x() for x in bars], [x.get_x() + x.get_width() for x in bars]
    assert [*starts, total["agents"]] == pytest.approx([total["even"], *ends])


def test_a_ranking_says_when_the_runs_cannot_tell_or_nothing_is_averted():
    scenario = sir(population=2000, places=TWINS)
    close = abm.rank(scenario, HALF, replicates=6, seed=1, workers=1)
    assert "The runs do not tell that from" in ranking_answers(scenario, close)[0]
    assert ranking_answers(scenario, abm.rank(scenario, {"beta": "2 * beta"}))[0].startswith("In no place")
    with pytest.raises(ode.InputError, match="deaths"):
        plot_ranking(scenario, close, "deaths")


@pytest.mark.parametrize(("days", "said"), [(80, True), (900, False)])
def test_a_ranking_says_if_infections_may_only_be_delayed(days, said):
    scenario = sir(places=TWINS, days=days)
    assert ("may only be delayed" in ranking_answers(scenario, abm.rank(scenario, HALF))[-1]) == said


def test_rank_goes_by_group_where_there_are_no_places(cli):
    town(days=60).replace(places=None, changes=None).save("ages.toml")
    status, out, _ = cli("rank", "ages.toml", "--measure", "fatal=0.5*fatal", "--out", "a")
    assert (status, "The most deaths are averted in high_risk" in out) == (0, True)
    assert "In no group does it clearly avert infections" in out


def test_the_us_states_are_ranked_on_a_map_that_says_what_it_lacks(cli, real_data):
    files = "us_geodata_2019_statelevel.csv", "us_mobility_2011-2015_statelevel.csv", "us_states.geojson"
    places = dict(zip(("shares", "travel", "shapes"), (str(real_data / x) for x in files), strict=True))
    with pytest.warns(ode.InputWarning, match="DC"):
        sir(population=None, places=places, days=40).save("us.toml")
    assert cli("rank", "us.toml", "--measure", "beta=0.5*beta", "--out", "a")[0] == 0
    table = pd.read_csv("a/rank.csv").query("outcome == 'infections'")
    assert (len(table), list(table["place"][:2]), table["covered"].sum()) == (51, ["CA", "TX"], 324_697_795)
    assert (
        Path("a/map_infections.png").exists(),
        "leave out DC" in Path("a/report.html").read_text("utf-8"),
    ) == (True, True)
