"""Line lists, who infected whom, and tracing."""

import networkx as nx
import numpy as np
import pytest

import abm
import ode
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, with_flows


@pytest.mark.parametrize("keys", [{}, {"individuals": {"infectiousness": {"cv": 1}}}])
@pytest.mark.slow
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
