import numpy as np
import pytest

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from tests.helpers import BOUND, flow, sir, town, with_flows

HALF = {"beta": "0.5 * beta"}
APART = {"names": ["small", "large", "empty"], "shares": [0.25, 0.75, 0]}


def rows(table, outcome="infections"):
    return table[table["outcome"] == outcome].set_index(table.columns[0])


def infections(scenario):
    return run_outcomes(ode.solve(scenario))["infections"][0]


def test_places_with_no_travel_avert_their_own_share():
    table = abm.rank(sir(places=APART), HALF, seed=1)
    whole = infections(sir()) - infections(sir().with_parameters(beta=0.15))
    assert list(table.columns[:5]) == ["place", "outcome", "effect", "low", "high"]
    assert list(rows(table).index) == ["large", "small", "empty"]
    for column in ("effect", "low", "high"):
        assert list(rows(table)[column]) == pytest.approx([0.75 * whole, 0.25 * whole, 0], abs=1e-4)
    assert list(rows(table)["per_person"]) == pytest.approx([whole / 50_000] * 2 + [np.nan], nan_ok=True)
    assert (table.attrs["engine"], table.attrs["seed"]) == ("ode", None)


@pytest.mark.parametrize("by", ["place", "group"])
def test_each_row_is_the_contrast_of_that_change(by):
    scenario, measure = town(population=100_000, days=90), {"beta": "0.7 * beta", "fatal": "0.5 * fatal"}
    with pytest.warns(ode.InputWarning, match='day 40 sets "beta" outright'):
        table = abm.rank(scenario, measure, by=by, day=10)
    for name in rows(table).index:
        changed = scenario.replace(changes=[*scenario.changes, {"day": 10, "set": measure, f"{by}s": [name]}])
        found = abm.contrast(scenario, changed, engine="ode").table.set_index("outcome")["effect"]
        ours = [rows(table, outcome)["effect"][name] for outcome in ("infections", "deaths", "peak")]
        assert ours == pytest.approx(
            [found["infections averted"], found["deaths averted"], -found["change in peak"]]
        )
    assert all(x["effect"].is_monotonic_decreasing for _, x in table.groupby("outcome"))


def test_a_crowded_centre_leads_for_each_person_and_not_in_all():
    places = {
        "names": ["centre", "suburbs"],
        "shares": [0.1, 0.9],
        "density": [3, 1],
        "travel": [[0.5, 0.5], [0.05, 0.95]],
    }
    found = rows(abm.rank(sir(places=places, days=300).with_parameters(beta=0.1), HALF))
    assert (found["effect"].idxmax(), found["per_person"].idxmax()) == ("suburbs", "centre")


def test_paired_runs_agree_with_the_ode():
    scenario = sir(population=4000, initial={"I": 200}, places=APART)
    exact, found = (
        rows(abm.rank(scenario, HALF, **x)) for x in ({}, {"replicates": 12, "seed": 1, "workers": 1})
    )
    error = (found["high"] - found["low"]) / 4
    assert (abs(found["effect"] - exact["effect"]) <= BOUND * error + 1e-4).all()
    assert (error["empty"], 0 < error["large"] < 0.05 * exact["effect"]["large"]) == (0, True)


def test_runs_are_the_default_where_the_ode_is_not_exact():
    noise = [{"parameter": "beta", "kind": "white", "sd": 0.2}]
    table = abm.rank(
        sir(population=400, days=10, places=APART, noise=noise), HALF, only=["large"], seed=1, workers=1
    )
    assert (table.attrs["engine"], table.attrs["replicates"], set(table["place"])) == (
        "events",
        20,
        {"large"},
    )


def test_a_measure_combines_with_a_change_on_its_own_day():
    doubled = sir(places=APART, changes=[{"day": 0, "set": {"beta": "2 * beta"}}])
    expected = abm.rank(sir(places=APART).with_parameters(beta=0.6), HALF)
    assert list(abm.rank(doubled, HALF)["effect"]) == pytest.approx(
        list(expected["effect"]), rel=1e-5, abs=1e-3
    )


def test_the_solver_s_own_error_is_no_effect():
    scenario = with_flows(sir(places=APART, compartments=[*"SIRV"]), flow("R", "V", "v"), parameters={"v": 1})
    assert not abm.rank(scenario, {"v": 2})["effect"].any()


def test_a_change_to_a_derived_parameter_is_warned_of():
    parameters, changes = {"beta": "0.3 * k", "gamma": 0.1, "k": 1}, [{"day": 3, "set": {"beta": 0.2}}]
    with pytest.warns(ode.InputWarning, match="undoes the measure"):
        abm.rank(sir(places=APART, parameters=parameters, changes=changes), {"k": 0.5})


def test_those_whom_a_class_brings_are_covered():
    class Young(abm.Person):
        group = "a"

    scenario = sir(population=1000, groups={"names": ["a", "b"], "shares": [0.5, 0.5]})
    with pytest.warns(ode.InputWarning, match="sizes"):
        table = abm.rank(scenario, HALF, agents={Young: 0.8})
    assert rows(table)["covered"].to_dict() == pytest.approx({"a": 800, "b": 200})


def test_a_daily_number_is_refused_with_the_reason():
    scenario = with_flows(sir(places=APART), flow("S", "R", daily="doses"), parameters={"doses": 5})
    with pytest.raises(ode.InputError, match=r"with the measure in one place alone.*one number for everyone"):
        abm.rank(scenario, {"doses": 20})


def test_vectors_are_not_among_those_covered():
    scenario = ode.load("vector-borne").replace(days=5, places={"names": ["a", "b"], "shares": [0.5, 0.5]})
    hosts = ode.solve(scenario).mean.filter(regex="^.h$").iloc[0].sum()
    name = next(iter(scenario.parameters))
    assert rows(abm.rank(scenario, {name: f"0.5 * {name}"}))["covered"].sum() == pytest.approx(hosts)


@pytest.mark.parametrize(
    ("measure", "options", "words"),
    [
        ({"bta": 1}, {}, 'Did you mean "beta"'),
        ({"beta": "0.5 * bta"}, {}, "bta"),
        ({"beta": -1}, {}, "negative"),
        ({}, {}, "give a measure"),
        ({"spare": 1, **HALF}, {}, "no rate depends on spare"),
        (HALF, {"by": "group"}, r"no \[groups\]"),
        (HALF, {"by": "places"}, 'Did you mean "place"'),
        (HALF, {"only": ["larg"]}, 'Did you mean "large"'),
        (HALF, {"only": []}, "names no place"),
        (HALF, {"day": 80}, "run is over"),
        (HALF, {"reporters": {"x": "day"}}, "no reporters"),
    ],
)
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_bad_input_is_refused(measure, options, words):
    scenario = sir(places=APART, parameters={"beta": 0.3, "gamma": 0.1, "spare": 2})
    with pytest.raises(ode.InputError, match=words):
        abm.rank(scenario, measure, **options)
