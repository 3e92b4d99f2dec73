"""The verdict on each flow in each layer."""

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.comparison.flows import check_flows
from tests.helpers import sir
from tests.layers import TOWNS, counted, layer, quietly, seir, wrong_by

HOME, WORK, COMMUNITY = TOWNS["B"][1]
EVERY_KIND = [
    HOME,
    layer("class", "cliques", size=9, exponent=0.5, groups=["young"], weight=0.2),
    layer("friends", "random", mean_degree=4, weight=0.1),
    layer("partners", "partners", mean_degree=0.8, duration=3, most=1, weight=0.5),
    COMMUNITY,
]


def small(population=4000, **keys):
    groups = {"names": ["young", "old"], "shares": [0.4, 0.6]}
    return seir(0.6, EVERY_KIND, population, 25, initial={"I": population // 20}, groups=groups, **keys)


def test_two_percent_in_one_layer_is_found_and_the_layer_is_named():
    scenario = seir(0.6, [HOME, WORK, COMMUNITY], 50_000, 130)
    runs = counted(scenario, 40, 1)
    assert check_flows(scenario, runs).follows_rates
    for name in ("home", "work", "community"):
        assert list(check_flows(wrong_by(1.02, scenario, name), runs).off_layers["layer"]) == [name]
    found = abm.compare(wrong_by(0.98, scenario, "work"), runs)
    assert found.follows_rates is False
    assert 'in the layer "work"' in found.verdict
    assert list(found.layers.columns) == ["flow", "layer", "observed", "expected", "ratio", "low", "high"]


@pytest.mark.slow
def test_correct_runs_are_cleared_and_their_errors_are_those_of_chance():
    scenario = small(2000)
    checks = [check_flows(scenario, counted(scenario, 2, seed)) for seed in range(100)]
    assert sum(each.follows_rates for each in checks) >= 99
    rows = pd.concat([each.layers for each in checks])
    scores = (rows["observed"] - rows["expected"]) / np.sqrt(rows["expected"])
    assert abs(scores.mean()) < 4.5 / np.sqrt(len(scores))
    assert abs(scores.std() - 1) < 4.5 / np.sqrt(2 * len(scores))


@pytest.mark.parametrize("engine", ["events", "mesa"])
def test_every_kind_is_judged_among_people_who_differ(engine):
    varied = {"susceptibility": {"cv": 0.7}, "infectiousness": {"cv": 1}}
    scenario = small(individuals=varied, changes=[{"day": 8, "set": {"beta": 0.9}, "groups": ["young"]}])
    with quietly():
        found = abm.compare(scenario, engine=engine, replicates=4, seed=1, workers=1)
    assert found.follows_rates
    assert found.layers["ratio"].notna().all()
    for each in EVERY_KIND:
        off = check_flows(wrong_by(1.5, scenario, each["name"]), found.ensemble).off_layers
        assert list(off["layer"]) == [each["name"]]


class Careful(abm.Person):
    @classmethod
    def step_all(cls, people):
        people.contacts["friends"] = 0.5


def test_agents_who_cut_their_contacts_are_seen_in_that_layer():
    with quietly():
        found = abm.compare(small(), agents=Careful, replicates=3, seed=1, workers=1)
    friends = found.layers.set_index("layer").loc["friends"]
    assert friends["low"] < 0.25 < friends["high"] < 0.5
    assert 'in the layer "friends"' in found.verdict


class Frail(abm.Person):
    susceptibility = 3


@pytest.mark.parametrize("engine", ["events", "mesa"])
def test_fixed_classes_follow_the_rates_of_their_own_ode(engine):
    scenario = seir(0.6, [HOME, COMMUNITY], 4000, 20, initial={"I": 200})
    options = {"engine": engine, "replicates": 4, "seed": 1, "workers": 1}
    runs = abm.simulate(scenario, agents={Frail: 0.3, abm.Person: 0.7}, **options)
    found = abm.compare(scenario, runs)
    assert (found.layers["low"] > 1).all()
    assert found.class_comparison.follows_rates
    assert found.class_comparison.layers["ratio"].notna().all()


def test_runs_that_were_made_earlier_are_judged_as_if_compare_had_made_them():
    scenario, options = small(1000), {"engine": "events", "replicates": 3, "seed": 1, "workers": 1}
    with quietly():
        later, at_once = (
            abm.compare(scenario, abm.simulate(scenario, **options)),
            abm.compare(scenario, **options),
        )
    pd.testing.assert_frame_equal(later.layers, at_once.layers)
    assert later.layers["ratio"].notna().all()


def test_runs_with_other_sizes_are_judged_as_they_were_and_the_layer_is_named():
    pairs, fives = (seir(1, [WORK | {"size": n}, HOME], 4000, 20, initial={"I": 200}) for n in (2, 5))
    found = abm.compare(fives, counted(pairs, 5, 1))
    assert found.follows_rates
    assert "In work, the runs have other sizes or degrees" in " ".join(found.notes)


def test_a_network_is_judged_as_a_whole():
    network = {"kind": "households", "sizes": [0.3, 0.3, 0.4], "mean_degree": 4, "household_weight": 3}
    scenario = sir(population=5000, network=network, days=40)
    found = abm.compare(scenario, engine="events", replicates=5, seed=1, workers=1)
    assert found.follows_rates
    assert found.layers.empty
    off = check_flows(scenario.with_parameters(beta=0.36), found.ensemble).off
    assert list(off["flow"]) == ["infection"]


def test_timed_contacts_are_not_judged_but_the_other_layers_are(tmp_path):
    rows = "".join(f"{4000 * n},{n},{n + 1}\n" for n in range(400))
    (tmp_path / "records.csv").write_text(f"t,i,j\n{rows}")
    layers = [layer("office", "timed", file=tmp_path / "records.csv"), layer("out", "mixed")]
    scenario = sir(population=None, initial={"I": 20}, layers=layers, days=20)
    with quietly():
        found = abm.compare(scenario, engine="events", replicates=5, seed=1, workers=1)
    assert list(found.layers["ratio"].notna()) == [False, True]
    assert '"office"' in found.verdict.partition("Not judged: infection")[2]


def test_the_report_has_the_agents_their_ode_and_even_mixing(cli, tmp_path):
    (scenario := seir(0.6, [HOME, COMMUNITY], 2000, 30, initial={"I": 50})).save("homes.toml")
    assert cli("compare", "homes.toml", "--engine", "events", "--replicates", 5, "--out", "out")[0] == 0
    assert list(pd.read_csv("out/layers.csv")["layer"]) == ["home", "community"]
    even = pd.read_csv("out/even_mixing.csv")
    assert even["S"].iloc[-1] < ode.solve(scenario).mean["S"].iloc[-1]
    assert (tmp_path / "out/layers.png").exists()
    assert "The ODE is exact" in (tmp_path / "out/report.html").read_text()
