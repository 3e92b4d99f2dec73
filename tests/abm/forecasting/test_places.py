"""Many places tracked together, and what the hubs get."""

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.forecasting.futures import Futures, coming_reports
from abm.forecasting.sharing import guides_of, levels_of, steered
from ode.fitting.problem import problem_of

COVID, FLU = ode.load("covid"), ode.load("flu")
SATURDAYS = pd.date_range("2021-01-02", periods=120, freq="7D")


def weekly(growth, weeks=12, first=300):
    return pd.Series(np.round(first * np.exp(growth * np.arange(weeks))), SATURDAYS[:weeks])


def together(places, scenario=COVID, **options):
    options = {"seed": 1, "particles": 128, "completeness": [1]} | options
    return abm.track_places(scenario, {"onset": places}, populations=dict.fromkeys(places, 10**7), **options)


def problems(places):
    return {place: problem_of(COVID, {"onset": series}) for place, series in places.items()}


def guides(places, yearly=True):
    until = max(x.index[-1] for x in places.values()) + pd.Timedelta(weeks=6)
    return guides_of({place: levels_of(x) for place, x in problems(places).items()}, until, yearly)


@pytest.fixture(scope="module")
def three():
    return together({"06": weekly(0.2), "36": weekly(0.2), "50": weekly(0.0)})


def test_a_place_is_drawn_towards_the_growth_of_the_others(three):
    shared = three.forecast().set_index(["place", "date"])
    own = {x: y.forecast() for x, y in three.places.items()}
    ratios = {place: shared.loc[place, "q50"].to_numpy() / x["q50"].to_numpy() for place, x in own.items()}
    assert ratios["06"] == pytest.approx(1) and ratios["50"] == pytest.approx(
        np.exp(0.06 * np.arange(1, 5)), rel=0.01
    )
    assert list(three.rt)[:2] == ["place", "date"] and set(three.rt["place"]) == {"06", "36", "50"}


def test_a_place_has_the_same_track_whatever_the_others_and_the_workers(three):
    alone = together({"99": weekly(0.1), "50": weekly(0.0)}, workers=2)
    assert alone.places["50"].rt.equals(three.places["50"].rt)
    assert alone.places["50"].forecast().equals(three.places["50"].forecast())


def test_past_seasons_count_for_more_as_there_are_more_of_them():
    def weights(weeks, places=6, yearly=True):
        return guides({str(n): weekly(0.01, weeks, 1e5) for n in range(places)}, yearly)["0"]["onset"]

    assert [weights(x).weights[0] for x in (40, 60, 120)] == [0, 1 / 7, 2 / 8]
    assert not weights(120, yearly=False).weights.any()
    assert weights(120).seasons[:, 100] == pytest.approx(np.log(1e5) + 0.01 * np.arange(120, 126), abs=1e-3)


def test_a_place_alone_is_steered_by_its_own_past_seasons():
    problem, draws = problem_of(FLU, {"onset": weekly(0.01, 120, 1e5)}), np.full((10, 1), 99.0)
    found = steered(Futures(draws, draws[0]), problem, coming_reports(problem, 7))
    assert found.draws == pytest.approx(100**0.75 * (1e5 * np.exp(1.2)) ** 0.25 - 1, abs=1)


def test_places_share_though_their_weeks_end_on_other_days():
    places = {"a": weekly(0.2), "b": weekly(0.2), "sunday": weekly(0, first=1e4).shift(freq="1D")}
    assert guides(places)["sunday"]["onset"].shifts[:2] == pytest.approx([0.06, 0.12], abs=1e-3)


def test_daily_futures_are_steered_as_their_weeks_would_be():
    days = pd.date_range("2021-01-03", periods=70)
    places = {
        x: pd.Series(1e4 * np.exp(r * np.arange(70)), days) for x, r in (("a", 0), ("b", 0.02), ("c", 0.02))
    }
    problem, pattern = problems(places)["a"], np.resize([1, 2, 3, 4, 5, 6, 7.0], 10)
    draws = np.outer(np.linspace(1e3, 1e4, 50), pattern)
    found = steered(
        Futures(draws, draws.mean(axis=0)), problem, coming_reports(problem, 10), guides(places)["a"]
    )
    factors = np.exp(0.3 * 0.14 * np.repeat([1, 2], [7, 3]))
    assert found.draws == pytest.approx(draws * factors, rel=1e-3)
    assert found.means == pytest.approx(draws.mean(axis=0) * factors, rel=1e-3)


def test_a_backtest_shares_only_what_was_known_at_its_origin(three):
    early = {"06": weekly(0.2), "36": weekly(0.2), "50": weekly(0.0)}
    forecast = together({place: x[:9] for place, x in early.items()}).forecast(14)
    past = abm.backtest(three, 14, [SATURDAYS[8]]).forecasts.query("method == 'model'")
    assert (
        past[["place", "date", "q50", "q95"]].to_numpy().tolist()
        == forecast[["place", "date", "q50", "q95"]].to_numpy().tolist()
    )
    assert abm.backtest(three, 7, 2, replicates=100).scores["reports"].tolist() == [6, 6]


def test_one_table_holds_every_place_for_the_hub(three):
    table = abm.hub_forecast(three, "wk inc flu hosp")
    assert (
        len(table) == 3 * 4 * 23
        and set(table["location"]) == {"06", "36", "50"}
        and table["value"].dtype == int
    )
    assert (table["reference_date"] == SATURDAYS[12]).all()
    medians = table.query("output_type_id == 0.5")
    assert medians["value"].tolist() == three.forecast()["q50"].round().tolist()
    assert medians["target_end_date"].tolist() == list(SATURDAYS[12:16]) * 3
    assert set(abm.hub_forecast(three, "x", {"06": "CA", "36": "NY", "50": "VT"})["location"]) == {
        "CA",
        "NY",
        "VT",
    }
    for location, words in (("06", "a code for each"), ({"06": "CA"}, "location 36 must be text")):
        with pytest.raises(ode.InputError, match=words):
            abm.hub_forecast(three, "x", location)


def test_the_reference_date_can_be_kept_when_the_last_report_is_left_out():
    seen, options = weekly(0.2), {"seed": 1, "particles": 128}
    left_out = abm.track(COVID, {"onset": seen}, completeness=[0], **options)
    shorter = abm.track(COVID, {"onset": seen[:-1]}, **options)
    table = abm.hub_forecast(left_out, "x", "06")
    assert table.equals(abm.hub_forecast(shorter, "x", "06", reference_date=SATURDAYS[12]))
    assert (
        table.query("output_type_id == 0.5")["value"].tolist()
        == shorter.forecast(35)["q50"][1:].round().tolist()
    )
    for date in (SATURDAYS[10], "2021-03-28"):
        with pytest.raises(ode.InputError, match="a Saturday after the last report, such as 2021-03-20"):
            abm.hub_forecast(shorter, "x", "06", reference_date=date)


def test_places_that_fail_or_lag_are_named_and_the_rest_go_on():
    places = {
        "a": weekly(0.1),
        "none": weekly(0, first=0),
        "late": weekly(0.1)[:-1],
        "later": weekly(0.1)[:-2],
    }
    with pytest.warns(ode.InputWarning) as caught:
        tracks = together(places)
    left_out, early = (str(x.message) for x in caught)
    assert left_out.startswith('"none" is left out') and "no reports above zero" in left_out
    assert early.startswith('in "late", the reports end on 2021-03-13') and early.endswith(
        "Similarly in later."
    )
    assert tracks.forecast(7).groupby("place").size().to_dict() == {"a": 1, "late": 2, "later": 3}
    assert abm.hub_forecast(tracks, "x").groupby("target_end_date").size().tolist() == [3 * 23] * 4


@pytest.mark.parametrize(
    ("seen", "people", "words"),
    [
        ({"onset": weekly(0)}, {"a": 100}, "by variable and place"),
        ({"onset": {}}, {"a": 100}, "by variable and place"),
        ({"onset": {"a": weekly(0), "b": weekly(0)}}, {"a": 100}, 'lack "b"'),
        ({"onset": {"a": weekly(0)}}, {"a": -1}, 'the population of "a"'),
        ({"cases": {"a": weekly(0)}}, {"a": 10**6}, "no place could be tracked.*cases"),
    ],
)
def test_bad_places_are_refused(seen, people, words):
    with pytest.raises(ode.InputError, match=words):
        abm.track_places(COVID, seen, populations=people)
