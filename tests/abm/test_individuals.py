"""People who differ, networks, and what the line list says."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize

import abm
import ode
from abm.networks import build_network
from ode.scenario.scenario import tables_of
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, town, with_flows

individuals = pytest.mark.parametrize("name", ["mesa", "events"])


@individuals
@pytest.mark.parametrize(
    ("kind", "cv"),
    [
        ("gamma", 1),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in (("gamma", 0.5), ("gamma", 2), ("lognormal", 1))),
    ],
)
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


def test_risk_groups_that_mix_evenly_die_as_one_group_does(engine):
    plain = ode.load("siir").with_parameters(d1=0)
    groups = {"names": ["low", "high"], "shares": [0.8, 0.2], "parameters": {"fatal": [0.1, 0.6]}}
    dead, expected = (
        run(plain.replace(groups=groups), engine, 10).final("R3"),
        ode.solve(plain).final("R3")[0],
    )
    assert score(dead, expected) < BOUND < score(dead, 1.1 * expected)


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
def test_an_edge_transmits_at_its_weighted_rate(name):
    graph = nx.Graph((2 * i, 2 * i + 1, {"weight": 1 + 2 * (i % 2)}) for i in range(10_000))
    scenario = sir(population=20_000, initial={"I": 10_000}, days=60, network=graph)
    caught = run(scenario, name, 8).values("infection").sum(axis=1)
    assert score(caught, 10_000 * 10_000 / 19_999 * (0.15 / 0.25 + 0.45 / 0.55) / 2) < BOUND


@pytest.mark.parametrize(
    ("network", "degree"),
    [
        ({"kind": "random", "mean_degree": 6}, 6),
        ({"kind": "small_world", "mean_degree": 6}, 6),
        ({"kind": "scale_free", "mean_degree": 6}, 6),
        ({"kind": "households", "sizes": [0, 0, 0, 1], "mean_degree": 2}, 5),
    ],
)
def test_generated_networks(network, degree):
    contacts = build_network(tables_of(sir(population=4000, network=network)), np.random.default_rng(1))
    owners = np.repeat(range(4000), np.diff(contacts.start))
    pairs = set(zip(owners.tolist(), contacts.neighbour.tolist(), strict=True))
    assert abs(len(owners) / 2 - 2000 * degree) < BOUND * np.sqrt(2000 * degree)
    assert all(one != other and (other, one) in pairs for one, other in pairs)


@pytest.mark.parametrize("keys", [{}, {"individuals": {"infectiousness": {"cv": 1}}}])
def test_the_line_list_tells_the_same_story_as_the_counts(keys):
    scenario = with_flows(sir(population=2000, **keys), flow(None, "S", 5), flow("R", None, 0.02))
    history = abm.follow(scenario, seed=3, replicate=1)
    lines, totals = history.line_list, history.result.mean
    assert history.result.values("I").tolist() == run(scenario, "events", 2, seed=3).values("I")[1:].tolist()
    assert history.people["compartment"].value_counts().to_dict() == totals.loc[80, ["S", "I", "R"]].to_dict()
    assert lines["flow"].value_counts().to_dict() == totals.iloc[:, 3:].sum().to_dict()
    assert lines["time"].is_monotonic_increasing
    began, ended = (lines[lines["flow"] == name].set_index("person") for name in ("infection", "recovery"))
    assert (began["infector"].map(began["time"]).fillna(0) < began["time"]).all()
    assert (began["infector"].map(ended["time"]).fillna(np.inf) > began["time"]).all()
    assert nx.is_branching(history.tree())
    assert history.tree().number_of_edges() == len(began)


def test_early_cases_have_r0_offspring_at_the_right_intervals():
    scenario = sir(population=10**7, initial={"I": 5000}, days=100)
    # Those infected go to a dead end, so that nobody but the first cases uses up the susceptible.
    scenario = scenario.replace(
        compartments=["S", "I", "R", "X"],
        infected=["I", "X"],
        flows=[flow("S", "X", "beta", contact={"I": 1}), flow("I", "R", "gamma")],
    )
    cases = abm.follow(scenario, seed=1).cases
    assert score(cases["offspring"][:5000], 3) < BOUND < score(cases["offspring"][:5000], 3.6)
    assert abs(cases["generation_interval"].mean() - 10) < BOUND * 10 * np.sqrt(7 / 15_000)


def test_offspring_and_measured_rt_agree_with_the_theory():
    history = abm.follow(
        sir(population=10**6, initial={"I": 4000}, days=120).with_parameters(beta=0.15), seed=1
    )
    rt, early = history.rt(), history.offspring_distribution(before=0.001)
    offspring = np.repeat(early.index, early)
    expected = np.average(rt["theory"], weights=np.exp(-0.1 * np.arange(121)))
    assert score(offspring, expected) < BOUND
    later = rt.loc[20:100]
    assert (np.abs(later["measured"] / later["theory"] - 1) < BOUND * 2 / np.sqrt(later["cases"])).all()


def traced(coverage, delay):
    flows = [
        flow("S", "I", 0.3, contact={"I": 1}, name="infection"),
        flow("I", "Q", 0.2, name="detection"),
        flow("I", "Q", 0, name="isolation"),
    ]
    tracing = {"on": "detection", "flows": "isolation", "coverage": coverage, "delay": delay}
    return model("S I Q", flows, 100_000, 30, initial={"I": 1000}, tracing=tracing)


def test_tracing_reaches_its_share_of_contacts_after_its_delay():
    lines = abm.follow(traced(0.6, 2), seed=1).line_list
    infections = lines[lines["flow"] == "infection"]
    detected = lines[lines["flow"] == "detection"].set_index("person")["time"]
    left = lines[lines["flow"] != "infection"].set_index("person")["time"]
    reached = chances = 0
    for case, contact in (("person", "infector"), ("infector", "person")):
        due = infections[case].map(detected) + 2
        leaves = infections[contact].map(left).fillna(np.inf)
        at_large = (due < 30) & (leaves >= due)
        reached, chances = reached + (leaves == due)[at_large].sum(), chances + at_large.sum()
    assert reached == (lines["flow"] == "isolation").sum()
    assert share_score(reached, chances, 0.6) < BOUND < share_score(reached, chances, 0.66)


def test_the_ode_refuses_tracing():
    with pytest.raises(ode.InputError, match="cannot trace"):
        ode.solve(traced(0.5, 1))


def test_the_history_of_a_case_who_infects_nobody():
    history = abm.follow(sir(population=100).with_parameters(beta=0, gamma=1), seed=1)
    assert history.offspring_distribution().tolist() == [1]
    assert (len(history.tree()), history.rt()["cases"].sum()) == (1, 1)
