"""The ODE of cliques, edges and partners, against values that were worked out elsewhere and against runs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import ode
from ode.mean_field.cliques.compositions import Compositions
from ode.scenario.scaling import evenly_mixed
from tests.helpers import BOUND, flow, model, run, score, sir, with_flows
from tests.layers import HOMES, TOWNS, layer, quietly, seir, totals_by_layer
from tests.reports import dated

MILLION = 10**6
HOME, COMMUNITY = TOWNS["A"][1]


def shares(scenario):
    with quietly():
        return ode.solve(scenario).mean / scenario.population


def sis(rate, recovery, first, days, layers):
    flows = [flow("S", "I", rate, contact={"I": 1}), flow("I", "S", recovery)]
    return model("S I", flows, MILLION, days, initial={"I": first * MILLION}, layers=layers)


@pytest.mark.parametrize(
    ("town", "peak", "even_peak"), [("A", (0.05577, 84), (0.14405, 48)), ("B", (0.10494, 60), (0.18403, 40))]
)
def test_homes_and_workplaces(town, peak, even_peak):
    beta, layers, by_day, recovered, by_layer = TOWNS[town]
    result = ode.solve(scenario := seir(beta, layers, MILLION))
    curves = result.mean / MILLION
    assert curves.loc[list(by_day), list("SEI")].to_numpy() == pytest.approx(
        np.array([*by_day.values()]), abs=1e-6
    )
    assert curves["R"][250] == pytest.approx(recovered, abs=1e-5)
    assert list(totals_by_layer(result) / MILLION) == pytest.approx(by_layer, abs=1e-5)
    for ill, expected in ((curves["I"], peak), (shares(evenly_mixed(scenario))["I"], even_peak)):
        assert (ill.max(), ill.argmax()) == pytest.approx(expected, abs=1e-5)
    assert ode.peak(scenario, "I") == (pytest.approx(peak[1], abs=0.5), pytest.approx(peak[0] * 1e6, 1e-3))


def test_couples():
    couples = sis(0.1, 0.01, 0.05, 1500, [layer("x", "partners", mean_degree=0.7, duration=50, most=1)])
    assert list(shares(couples)["I"][[100, 300, 1500]]) == pytest.approx([0.08938, 0.1526, 0.51103], abs=1e-5)
    assert ode.analyse(couples).ode_accuracy == "exact"


def test_edge_based_sir():
    """From EoN 2.0: `EBCM(1, psi, psi_prime, 0.12, 0.2, 0.99)`, with psi 0.99 of these degrees' function."""
    degrees = [0.05, 0.25, 0.2, 0.1, 0, 0.25, *[0] * 6, 0.15]
    scenario = sir(layers=[layer("x", "degrees", degrees=degrees)]).with_parameters(beta=0.12, gamma=0.2)
    curves = shares(scenario).loc[[5, 10, 20, 40, 80]]
    assert list(curves["S"]) == pytest.approx([0.914365, 0.686364, 0.458531, 0.426604, 0.426155], abs=2e-6)
    assert list(curves["I"]) == pytest.approx([0.05856, 0.169677, 0.094802, 0.003949, 0.000002], abs=2e-6)


def test_pairwise_sis_on_a_regular_graph():
    """From EoN 2.0: `SIS_homogeneous_pairwise(0.99, 0.01, 0.0396, 3.9204, 4, 0.1, 0.2)`."""
    ill = shares(sis(0.1, 0.2, 0.01, 200, [layer("x", "degrees", degrees=[0, 0, 0, 0, 1])]))["I"]
    expected = [0.026594, 0.056549, 0.190795, 0.338644, 0.4]
    assert list(ill[[10, 20, 40, 60, 200]]) == pytest.approx(expected, abs=2e-6)


def test_each_composition_has_one_number():
    compositions = Compositions(4, (1, 3, 25))
    assert compositions.count == 4 + 20 + 3276
    assert set(compositions.whole.ravel()) == set(range(compositions.count))


def test_those_who_live_alone_meet_nobody_at_home():
    alone = seir(1, [layer("home", "cliques", size=1), COMMUNITY], MILLION, 60)
    assert shares(alone)["R"].to_numpy() == pytest.approx(shares(seir(0.4, [], MILLION, 60))["R"], abs=1e-7)


def test_a_fast_infection_takes_whole_homes():
    scenario = seir(2000, [layer("home", "cliques", size=3)], MILLION, 30, initial={"I": 0.1 * MILLION})
    assert shares(scenario)["S"][30] == pytest.approx(0.9**3, abs=1e-4)


@pytest.mark.parametrize("triggers", [[], [{"name": "x", "watch": "I", "above": 1e9, "set": {"beta": 0}}]])
def test_rates_too_fast_for_many_compositions_are_refused(triggers):
    with pytest.raises(ode.InputError, match=r"would pass the limit of [\d,]+ steps"):
        ode.solve(seir(5000, [layer("class", "cliques", size=25)], MILLION, triggers=triggers))


def test_places_without_travel_are_apart_and_an_empty_one_changes_nothing():
    places = {"names": ["x", "y", "empty"], "shares": [0.25, 0.75, 0]}
    higher = {"day": 0, "set": {"beta": 0.9}, "places": ["y"]}
    apart = [shares(seir(beta, [HOME, COMMUNITY], MILLION, 60))["R"] for beta in (0.5, 0.9)]
    scenario = seir(0.5, [HOME, COMMUNITY], MILLION, 60, places=places, changes=[higher])
    assert shares(scenario)["R"].to_numpy() == pytest.approx(0.25 * apart[0] + 0.75 * apart[1], abs=1e-7)


def test_a_trigger_acts_as_a_change_on_its_day():
    scenario = seir(0.6, [HOME, COMMUNITY | {"weight": "out"}], MILLION, 80, parameters={"out": 0.5})
    day = int((shares(scenario)["I"] > 0.02).argmax())
    fired = shares(
        scenario.replace(triggers=[{"name": "x", "watch": "I", "above": 20_000, "set": {"out": 0}}])
    )
    changed = shares(scenario.replace(changes=[{"day": day, "set": {"out": 0}}]))
    assert fired["R"].to_numpy() == pytest.approx(changed["R"], abs=1e-7)
    assert fired["R"][80] < 0.5 * shares(scenario)["R"][80]


def listed_homes(**columns):
    home = np.repeat(np.arange(8000), np.arange(8000) % 5 + 1)
    people = pd.DataFrame({"id": range(len(home)), "home": home})
    people = people.assign(**{name: values(home) for name, values in columns.items()})
    keys = {"initial": None if "compartment" in columns else {"I": 1200}, "population": None}
    layers = [layer("home", "cliques", column="home"), COMMUNITY]
    return seir(0.8, [], 1000, 30).replace(people=people, layers=layers, **keys)


def small(layers, **keys):
    return seir(0.8, layers, 24_000, 30, initial={"I": 1200}, **keys)


AGES = {"names": ["child", "adult"], "shares": [0.4, 0.6], "parameters": {"risk": [2, 0.4]}}
HOUSEHOLDS = {"kind": "households", "sizes": HOMES, "mean_degree": 3, "household_weight": 3}
EXACT = {
    "homes from a file": listed_homes,
    "whole homes immune": lambda: listed_homes(
        compartment=lambda home: np.select([home % 3 == 0, home % 14 == 1], ["R", "I"], "S")
    ),
    "listed groups and places": lambda: listed_homes(
        group=lambda home: np.where(np.diff(home, prepend=-1), "adult", "child"),
        place=lambda home: np.where(home % 5 > 2, "crowded", "roomy"),
    ),
    "an adult in each home": lambda: small(
        [HOME | {"first": ["adult"], "weight": "risk"}, COMMUNITY], groups=AGES
    ),
    "households": lambda: small([], network=HOUSEHOLDS),
    "waning in homes": lambda: with_flows(small([HOME, COMMUNITY]), flow("R", "S", 0.3)),
    "a pulse": lambda: with_flows(small([HOME, COMMUNITY]), flow("S", "R", share=0.4, day=6)),
}


@pytest.mark.parametrize("case", EXACT)
def test_an_exact_ode_is_the_runs_mean(case):
    scenario = EXACT[case]()
    runs = run(scenario, "events", 20).values("S") / scenario.population

    def gap(other):
        return max(score(runs[:, day], left) for day, left in shares(other)["S"][[3, 10, 20, 30]].items())

    assert ode.analyse(scenario).ode_accuracy == "exact"
    assert gap(scenario) < BOUND < gap(evenly_mixed(scenario))


def with_turnover(layers):
    vital = [flow(None, "S", 0.01, per=list("SEIR")), *(flow(name, None, 0.01) for name in "SEIR")]
    return with_flows(small(layers), *vital)


APPROXIMATE = {
    "homes: come, go or move": lambda: with_turnover([HOME, COMMUNITY]),
    "couples: come, go or move": lambda: with_turnover(
        [layer("x", "partners", mean_degree=0.8, duration=3, most=1)]
    ),
    "a pulse: come, go or move": lambda: with_flows(
        small([HOME, COMMUNITY]), flow("S", None, share=0.3, day=5)
    ),
    "groups are lumped": lambda: small(
        [layer("work", "cliques", size=8)],
        groups={"names": list("abcdefgh"), "shares": [0.125] * 8},
    ),
    "stages are lumped": lambda: small([layer("work", "cliques", size=12)], stages={"E": 12}),
    "cut to that size": lambda: small([layer("x", "cliques", sizes=[0, 0, 0.99, *[0] * 56, 0.01])]).replace(
        days=12
    ),
    "places are lumped": lambda: listed_homes(
        place=lambda home: np.where(np.arange(len(home)) % 2, "a", "b")
    ),
    "independent of each other": lambda: listed_homes(
        team=lambda home: np.random.default_rng(1).integers(6000, size=len(home))
    ).replace(layers=[layer(name, "cliques", column=name) for name in ("home", "team")]),
    "taken in turn": lambda: with_flows(
        small([HOME, COMMUNITY]), flow("S", "R", share=0.1, day=5), flow("R", "S", share=0.5, day=5)
    ),
    "mean susceptibility": lambda: small([HOME, COMMUNITY], individuals={"susceptibility": {"cv": 0.7}}),
    "people enter S": lambda: with_flows(small([HOME, layer("x", "cliques", size=4)]), flow("R", "S", 0.05)),
    "only on average": lambda: small([layer("x", "partners", mean_degree=1.2, duration=5, most=2)]),
    "with the same degrees": lambda: small([layer("x", "scale_free", mean_degree=4, weight=0.25)]),
    "some people's edges: drawn at random": lambda: small(
        [], groups={"names": ["a", "b"], "shares": [0.5, 0.5]}
    ).replace(
        layers=[
            layer("x", "edges", graph=nx.random_regular_graph(6, 6000, seed=1), groups=["a"], weight=0.5)
        ],
        population=None,
        initial={"I": 300},
    ),
    "drawn at random": lambda: small([]).replace(
        network=nx.random_regular_graph(4, 6000, seed=1), population=None, initial={"I": 300}
    ),
}


@pytest.mark.parametrize("case", APPROXIMATE)
def test_an_approximation_says_why_and_is_far_nearer_than_even_mixing(case):
    scenario, words = APPROXIMATE[case](), case.rpartition(": ")[2]
    with pytest.warns(ode.InputWarning, match=f"The ODE is an approximation for .*{words}"):
        own = ode.solve(scenario).mean["S"]
    runs, even = run(scenario, "events", 6).mean["S"], ode.solve(evenly_mixed(scenario)).mean["S"]
    assert abs(own - runs).max() < abs(even - runs).max() / 2
    assert ode.analyse(scenario).ode_accuracy == "approximate"


def test_a_flow_that_nobody_can_take_leaves_the_ode_exact():
    idle = flow("R", "S", "waning"), flow("R", None, 0)
    scenario = with_flows(small(TOWNS["B"][1]), *idle, parameters={"waning": 0})
    assert ode.analyse(scenario).r_star == pytest.approx(ode.analyse(small(TOWNS["B"][1])).r_star)
    later = scenario.replace(changes=[{"day": 9, "set": {"waning": 0.1}}])
    assert [ode.analyse(x).ode_accuracy for x in (scenario, later)] == ["exact", "approximate"]


def test_edges_of_very_different_weights_are_told_apart():
    graph, rng = nx.random_regular_graph(4, 10_000, seed=1), np.random.default_rng(1)
    nx.set_edge_attributes(graph, {x: 4.6 if rng.random() < 0.2 else 0.1 for x in graph.edges}, "weight")
    scenario = small([]).replace(
        population=None, initial={"I": 500}, layers=[layer("x", "edges", graph=graph)]
    )
    left = run(scenario, "events", 20).final("S") / 10_000
    assert (
        score(left, shares(scenario)["S"][30]) < BOUND < score(left, shares(evenly_mixed(scenario))["S"][30])
    )


def test_varied_infectiousness_is_left_out():
    scenario = small([HOME], individuals={"infectiousness": {"cv": 2}})
    with pytest.warns(ode.InputWarning, match="leaves out varied infectiousness"):
        ode.solve(scenario)
    assert ode.analyse(scenario).ode_accuracy == "incomplete"


def test_a_layer_with_too_many_places_for_pairs_is_mixed_evenly():
    scenario = small([layer("x", "cliques", size=3)], places={"grid": {"rows": 50, "columns": 61}}).replace(
        days=2, population=10**8
    )
    with pytest.warns(ode.InputWarning, match="leaves out who meets whom"):
        assert ode.solve(scenario).final("E") == pytest.approx(ode.solve(evenly_mixed(scenario)).final("E"))


def test_cliques_whose_members_are_left_to_chance_are_approximate():
    young = [layer("home", "cliques", column="home", groups=["child"])]
    with pytest.warns(ode.InputWarning, match="taken to be whole"):
        ode.solve(
            listed_homes().replace(groups={"names": ["child", "adult"], "shares": [0.5, 0.5]}, layers=young)
        )


def test_timed_contacts_are_left_out(tmp_path):
    (tmp_path / "records.csv").write_text("t,i,j\n4000,1,2\n90000,2,3\n")
    records = layer("office", "timed", file=tmp_path / "records.csv")
    scenario = sir(population=None, initial={"I": 1}, layers=[records], days=3)
    with pytest.warns(ode.InputWarning, match='leaves out who meets whom and when.*"office"'):
        ode.solve(scenario)
    assert ode.analyse(scenario).ode_accuracy == "incomplete"


def at_home(weight, days=100):
    return seir(0.5, [HOME | {"weight": "home"}, COMMUNITY], MILLION, days, parameters={"home": weight})


def test_a_home_s_weight_can_be_fitted():
    reports = {"onset": dated(ode.solve(at_home(0.6, 25)).mean["onset"].round()).iloc[1:]}
    guess = at_home(0.3, 25).replace(start="2021-01-01")
    assert ode.fit(guess, reports, ["home"]).scenario.value("home") == pytest.approx(0.6, rel=2e-3)


def test_a_sweep_uses_the_layered_ode():
    table = abm.sweep(at_home(0.3), {"home": [0, 0.6]}, engine="ode", workers=1)
    assert table.query("variable == 'S' and home > 0")["final"].item() == pytest.approx(443_490, abs=1)
