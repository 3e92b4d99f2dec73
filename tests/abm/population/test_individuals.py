"""People who differ, and networks."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize

import ode
from tests.helpers import BOUND, run, score, sir, town

individuals = pytest.mark.parametrize("name", ["mesa", "events"])


@pytest.mark.slow
@individuals
@pytest.mark.parametrize(("kind", "cv"), [("gamma", 1), ("gamma", 0.5), ("gamma", 2), ("lognormal", 1)])
def test_varied_susceptibility_follows_its_mean_field(name, kind, cv):
    spread = {"susceptibility": {"distribution": kind, "cv": cv}, "infectiousness": {"cv": 1}}
    scenario = sir(population=20_000, days=120, individuals=spread)
    left = run(scenario, name, 16).final("S")
    same, faster = (ode.solve(scenario.with_parameters(beta=beta)).final("S")[0] for beta in (0.3, 0.33))
    assert score(left, same) < BOUND < score(left, faster)


@pytest.mark.slow
def test_the_town(engine):
    runs = run(town(population=200_000), engine, 8)
    for variable, day, percent in (
        ("S", 40, 42.4041),
        ("I1", 40, 12.3382),
        ("S", 200, 25.8502),
        ("R3", 200, 4.71),
    ):
        assert score(runs.values(variable)[:, day] / 2000, percent) < BOUND


@pytest.mark.slow
def test_risk_groups_that_mix_evenly_die_as_one_group_does(engine):
    plain = ode.load("siir").with_parameters(d1=0)
    groups = {"names": ["low", "high"], "shares": [0.8, 0.2], "parameters": {"fatal": [0.1, 0.6]}}
    dead, expected = (
        run(plain.replace(groups=groups), engine, 10).final("R3"),
        ode.solve(plain).final("R3")[0],
    )
    assert score(dead, expected) < BOUND < score(dead, 1.1 * expected)


@pytest.mark.slow
@individuals
def test_sir_on_a_random_graph(name):
    scenario = sir(population=20_000, days=150, network={"kind": "random", "mean_degree": 5})
    runs = run(scenario, name, 16)

    def size(b):
        return optimize.brentq(lambda z: 1 - z - 0.99 * np.exp(-5 * z * b / (b + 0.1)), 0.1, 1)

    ever = 1 - runs.final("S") / 20_000
    assert score(ever, size(0.06)) < BOUND < score(ever, size(0.066))
    assert score(runs.values("I")[:, 40], ode.solve(scenario).mean["I"][40]) < BOUND


@individuals
@pytest.mark.slow
def test_an_edge_transmits_at_its_weighted_rate(name):
    graph = nx.Graph((2 * i, 2 * i + 1, {"weight": 1 + 2 * (i % 2)}) for i in range(10_000))
    scenario = sir(population=20_000, initial={"I": 10_000}, days=60, network=graph)
    caught = run(scenario, name, 8).values("infection").sum(axis=1)
    assert score(caught, 10_000 * 10_000 / 19_999 * (0.15 / 0.25 + 0.45 / 0.55) / 2) < BOUND
