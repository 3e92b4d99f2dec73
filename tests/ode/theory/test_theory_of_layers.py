"""Theory with cliques and graphs, against closed forms, the layered ODE and runs."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ode
from abm.ensembles.replicates import Keep
from tests.helpers import BOUND, flow, run, share_score, sir, with_flows
from tests.layers import TOWNS, layer, seir

HOME, COMMUNITY = TOWNS["A"][1]
GRAPH = layer("graph", "degrees", degrees=[0.1, 0.3, 0.2, 0, 0, 0.4], weight=0.3)
AGES = {"names": ["child", "adult"], "shares": [0.3, 0.7], "parameters": {"risk": [1, 0.3]}}
SCHOOL = layer("school", "cliques", size=6, groups=["child"], weight=0.4)
CASES = {
    "A": (*TOWNS["A"][:2], {}),
    "B": (*TOWNS["B"][:2], {}),
    "a graph and stages": (0.6, [HOME, GRAPH], {"stages": {"I": 2}}),
    "groups": (0.6, [HOME | {"first": ["adult"], "weight": "risk"}, SCHOOL, COMMUNITY], {"groups": AGES}),
}
each_case = pytest.mark.parametrize("case", CASES)


def one_case(case, population, days):
    beta, layers, keys = CASES[case]
    return seir(beta, layers, population, days, initial={"I": 1}, **keys)


def test_r_star_and_the_final_size_with_homes():
    found = ode.analyse(seir(*TOWNS["A"][:2], 10**6, 600))
    assert found.r_star == pytest.approx(1.96498, abs=1e-5)
    assert found.final_size == pytest.approx(ode.solve(found.scenario).final("R")[0] / 1e6, abs=1e-6)
    assert found.r0 is None
    assert "R* takes its place" in found.undefined["r0"]


def test_homes_of_two_have_closed_forms():
    """A case infects their mate with a chance of 0.75, and each case starts 1.2 other homes."""
    layers = [layer("home", "cliques", size=2), layer("out", "mixed", weight=0.4)]
    found = ode.analyse(sir(layers=layers, initial={"I": 1}).with_parameters(beta=0.3, gamma=0.1))
    assert found.r_star == pytest.approx(1.2 * 1.75)
    left = brentq(lambda s: 1.2 * s * (1 + 0.75 * s) - 1, 0, 1)
    assert found.critical_vaccination == pytest.approx(1 - left)


def test_r0_on_a_graph_is_the_excess_degree_times_the_chance_of_passing_it_on():
    found = ode.analyse(sir(layers=[GRAPH], initial={"I": 1}).with_parameters(beta=1, gamma=0.2))
    excess = (0.2 * 2 + 0.4 * 20) / (0.3 + 0.2 * 2 + 0.4 * 5)
    assert (found.r0, found.r_star) == (pytest.approx(excess * 0.6), None)
    assert found.growth_rate == pytest.approx(0.3 * (excess - 1) - 0.2)


@each_case
def test_the_ode_grows_at_the_growth_rate(case):
    scenario = one_case(case, 10**12, 90)
    ill = ode.solve(scenario).mean["I"]
    assert ode.analyse(scenario).growth_rate == pytest.approx(np.log(ill[90] / ill[89]), rel=1e-3)


@each_case
def test_vaccinating_the_critical_share_stops_growth(case):
    scenario = one_case(case, 10**9, 200)
    immune = ode.analyse(scenario).critical_vaccination * 10**9
    ill = ode.solve(scenario.replace(initial={"I": 1, "R": immune})).mean["I"]
    assert ill[200] == pytest.approx(ill[150], rel=1e-3)


@each_case
def test_runs_fade_out_as_often_as_the_theory_says(case):
    scenario, runs = one_case(case, 3000, 200), 800
    chance = ode.analyse(scenario).fade_out
    faded = (run(scenario, "events", runs, keep=Keep.TOTALS).final("S") > 2850).sum()
    assert share_score(faded, runs, chance) < BOUND < share_score(faded, runs, 0.6 * chance)


@pytest.mark.parametrize(
    ("scenario", "name", "words"),
    [
        (lambda: sir(layers=[layer("x", "partners", mean_degree=1, duration=9)]), "growth_rate", "partners"),
        (lambda: sir(layers=[HOME], individuals={"infectiousness": {"cv": 1}}), "r_star", "not exact"),
        (lambda: sir(layers=[HOME, COMMUNITY]), "herd_immunity", "who is left beside whom"),
        (lambda: with_flows(sir(layers=[HOME, COMMUNITY]), flow("R", "S", 0.1)), "fade_out", "twice"),
        (sir, "r_star", "cliques"),
    ],
)
def test_what_would_be_wrong_is_withheld(scenario, name, words):
    found = ode.analyse(scenario())
    assert getattr(found, name) is None
    assert words in found.undefined[name]


def test_analyse_prints_r_star(cli):
    seir(*TOWNS["A"][:2], 10**6).save("homes.toml")
    status, out, _ = cli("analyse", "homes.toml")
    assert status == 0
    assert "1.96" in out.partition("R* (")[2].splitlines()[0]
    assert "exact for infinitely many people" in out
