import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from ode.scenario.features import features_of, without
from tests.helpers import BOUND, flow, run, score, sir, town, with_flows
from tests.layers import TOWNS, seir

VARIED = {"susceptibility": {"cv": 1}, "infectiousness": {"cv": 2}}
HOME = {"name": "home", "kind": "cliques", "size": 3, "weight": 0.6}
STREET = {"name": "street", "kind": "mixed", "weight": 0.4}
AGES = {"names": ["young", "old"], "shares": [0.8, 0.2], "contacts": [[2, 0.125], [0.5, 0.5]]}


class Careful(abm.Person):
    susceptibility = 0.5


class Homely(abm.Person):
    def on_move(self, flow):
        for mate in self.mates("home"):
            mate.susceptibility = 0.2


def explained(scenario, **options):
    if options.get("engine") != "ode":
        options = {"replicates": 4, "seed": 1, "workers": 1, **options}
    return abm.explain(scenario, **options)


def effects(found, outcome="infections"):
    return found.table[found.table["outcome"] == outcome].set_index("feature")


def outcomes(scenario):
    return run_outcomes(ode.solve(scenario)).iloc[0]


def test_susceptibility_takes_27_points_off_the_infections_and_infectiousness_none():
    """With cv 1 the final size is 1 - 1 / R0, and without it the root of 1 - z = exp(-R0 z)."""
    plain = optimize.brentq(lambda z: 1 - z - math.exp(-3 * z), 0.5, 1)
    found = effects(explained(sir(population=100_000, initial={"I": 5}, days=300, individuals=VARIED)))
    points = found[["effect", "low", "high"]] / 1000
    assert list(points.loc["susceptibility"]) == pytest.approx([100 * (2 / 3 - plain)] * 3, abs=0.01)
    assert round(points["effect"]["susceptibility"], 1) == -27.4
    assert list(points.loc["infectiousness"]) == pytest.approx([0, 0, 0], abs=1e-6)


def test_chance_is_the_share_of_outbreaks_that_die_out():
    scenario = sir(population=2000, initial={"I": 1}, days=250, individuals={"infectiousness": {"cv": 2}})
    found = explained(scenario, replicates=300)
    chance, lost = (
        effects(found).loc["chance"],
        ode.analyse(scenario).fade_out * outcomes(scenario)["infections"],
    )
    error = (chance["high"] - chance["low"]) / 2 / 1.96
    assert abs(chance["effect"] + lost) < BOUND * error < 0.2 * lost
    assert effects(found)["effect"]["infectiousness"] == pytest.approx(0, abs=1e-6)


def test_the_effects_are_shapley_values():
    """Each feature is also written out by hand here, with and without its average."""
    base = sir(population=10**6, days=150)
    on = {
        "contacts": {"groups": AGES},
        "stages": {"stages": {"I": 4}},
        "susceptibility": {"individuals": {"susceptibility": {"cv": 0.7}}},
    }

    def value(names):
        scenario = base.replace(**{key: x for name in names for key, x in on[name].items()})
        return outcomes(scenario if "contacts" in names else scenario.with_parameters(beta=0.3 * 1.9))

    found = explained(
        base.replace(**{key: x for keys in on.values() for key, x in keys.items()}), engine="ode"
    )
    for name in on:
        others, expected = [x for x in on if x != name], 0
        for size, weight in enumerate((1 / 3, 1 / 6, 1 / 3)):
            expected += weight * sum(
                value([*x, name]) - value(x) for x in itertools.combinations(others, size)
            )
        ours = found.table[found.table["feature"] == name].set_index("outcome")["effect"]
        assert ours.to_dict() == pytest.approx(expected[ours.index].to_dict(), rel=1e-6)
    assert "chance" not in set(found.table["feature"])


SPOT = {"names": ["a", "b"], "shares": [0.25, 0.75], "density": [3, 1], "travel": [[0.8, 0.2], [0, 1]]}


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({"places": SPOT}, 0.2 * 3 + 0.8),
        ({"places": {"grid": {"rows": 2, "columns": 2, "density": 1.5}}}, 1.5),
        ({"groups": AGES}, 1.9),
        ({"groups": {**AGES, "contacts": None, "parameters": {"beta": [0.2, "2 * 0.6"]}}}, 0.4 / 0.3),
        ({"layers": [HOME, STREET]}, 1),
        ({"layers": [HOME | {"size": None, "sizes": [0.5, 0.5]}, STREET]}, 1),
        ({"layers": [HOME, STREET], "places": SPOT}, 0.6 + 0.4 * 1.4),
        ({"layers": [HOME | {"groups": ["old"]}, STREET], "groups": AGES}, 0.6 * 0.2 + 0.4 * 1.9),
        (
            {"layers": [STREET | {"contacts": [[1, 0], [0, 3]]}], "groups": AGES | {"contacts": None}},
            0.4 * 1.4,
        ),
        ({"layers": [{"name": "places", "kind": "random", "mean_degree": 3}]}, 3),
        ({"network": {"kind": "households", "sizes": [0, 1], "mean_degree": 2}}, 1),
        ({"stages": {"I": 3}, "steady_start": ["I"]}, 1),
    ],
)
def test_it_starts_from_even_mixing_with_the_same_averages(keys, factor):
    scenario = sir(population=1200, days=30, **keys)
    even = ode.solve(without(scenario, features_of(scenario, False)))
    expected = ode.solve(sir(population=1200, days=30).with_parameters(beta=0.3 * factor))
    assert even.mean.to_numpy() == pytest.approx(expected.mean.to_numpy(), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("stay", [3, {"distribution": "lognormal", "cv": 0.8, "stages": 3}])
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_weights_by_stage_keep_their_r0(stay):
    flows = [flow("S", "I", "beta", contact={"I": [2, "gamma", 0.5]}), flow("I", "R", "gamma")]
    scenario = sir(flows=flows, stages={"I": stay})
    assert ode.analyse(without(scenario, ["stages"])).r0 == pytest.approx(ode.analyse(scenario).r0)


def test_each_layer_is_a_feature_and_one_that_mixes_evenly_has_no_effect():
    found = effects(explained(sir(population=3000, layers=[HOME | {"name": "classes"}, STREET])), "peak")
    assert list(found.index) == ["classes (layer)", "street", "chance"]
    assert (found["high"]["classes (layer)"] < 0, found["effect"]["street"]) == (True, 0)


@pytest.mark.parametrize("groups", [None, ["young"]])
def test_a_layer_that_is_closed_for_its_own_groups_has_no_effect(groups):
    layers = [HOME | {"groups": ["young"], "weight": "open"}, STREET]
    closing = {"day": 0, "set": {"open": 0}, "groups": groups}
    parameters = {"beta": 0.6, "gamma": 0.1, "open": 1}
    scenario = sir(layers=layers, groups=AGES | {"contacts": None}, changes=[closing], parameters=parameters)
    assert effects(explained(scenario, engine="ode"))["effect"]["home"] == pytest.approx(0, abs=1e-3)


def test_homes_take_layers_a_from_even_mixing_at_the_same_beta_and_say_how_many_are_alone():
    beta, layers, *_ = TOWNS["A"]
    found = explained(seir(beta, layers, 100_000, 250), engine="ode")
    assert effects(found)["effect"]["home"] / 100_000 == pytest.approx(0.67716 - 0.89279, abs=1e-3)
    assert any("In home, 12.7% of people are alone" in note for note in found.notes)


def test_classes_are_set_against_plain_people():
    scenario = town(population=5000, initial={"I1": 50}, days=60)
    found = explained(scenario, agents=Careful, engine="ode")
    halved = scenario.replace(changes=[{"day": 40, "set": {"beta": 0.06}}])
    expected = outcomes(halved.with_parameters(beta=scenario.value("beta") / 2))
    assert found.totals["agents"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-6)
    assert list(effects(found, "deaths").index) == ["contacts", "groups", "places", "classes"]
    assert found.totals["even"].equals(explained(scenario, engine="ode").totals["even"])


def test_where_the_ode_is_only_approximate_the_effect_is_that_of_the_runs():
    """The ODE takes a small world for a random graph, which is far out."""
    scenario = sir(population=3000, days=120, network={"kind": "small_world", "mean_degree": 6})
    found = explained(scenario, replicates=16)
    apart = [
        run_outcomes(run(x, "events", 16, seed=2))["infections"]
        for x in (scenario, sir(population=3000, days=120))
    ]
    effect = effects(found).loc["network"]
    error = math.hypot((effect["high"] - effect["low"]) / 4, *(x.sem() for x in apart))
    with pytest.warns(ode.InputWarning, match="approximation"):
        by_ode = effects(explained(scenario, engine="ode"))["effect"]["network"]
    assert (
        abs(effect["effect"] - (apart[0].mean() - apart[1].mean()))
        < BOUND * error
        < abs(effect["effect"] - by_ode)
    )


def test_paired_runs_give_a_feature_that_does_nothing_no_effect_at_all():
    """Even from one case, whose luck would swamp runs that were not paired."""
    scenario = with_flows(
        sir(population=600, initial={"I": 1}, layers=[HOME, STREET]),
        flow("I", "R", 0.01, name="isolation"),
        tracing={"on": "recovery", "flows": "isolation", "coverage": 1e-12},
    )
    found = effects(explained(scenario, replicates=8))
    assert list(found.loc["tracing", ["effect", "low", "high"]]) == pytest.approx([0, 0, 0], abs=1e-9)
    assert found["high"]["chance"] - found["low"]["chance"] > 100


def test_a_class_with_behaviour_never_runs_without_the_layers_that_it_reads():
    scenario = sir(population=300, days=25, layers=[HOME, STREET], initial={"I": 15})
    found = explained(scenario, agents=Homely, step=1, replicates=6)
    assert (found.runs.engine, effects(found)["high"]["classes"] < 0) == ("mesa", True)
    assert any("always added after home" in note for note in found.notes)
    assert effects(found)["effect"].sum() == pytest.approx(
        run_outcomes(found.runs)["infections"].mean()
        - outcomes(sir(population=300, days=25, initial={"I": 15}))["infections"]
    )


def test_a_grid_of_one_place_is_no_feature_even_beside_behaviour():
    class Stepping(abm.Person):
        def step(self):
            self.susceptibility = 0.5

    scenario = sir(population=100, days=3, places={"grid": {"rows": 1, "columns": 1}})
    assert list(effects(explained(scenario, agents=Stepping)).index) == ["classes", "chance"]


def test_sampled_orders_give_the_same_effects_within_their_intervals(monkeypatch):
    scenario = town(population=10**6, days=60, stages={"I1": 2}, initial={"I1": 1000})
    every = explained(scenario, engine="ode")
    monkeypatch.setattr("abm.comparison.explain._MOST_BY_ODE", 2)
    sampled = explained(scenario, engine="ode", replicates=60)
    error = (sampled.table["high"] - sampled.table["low"]) / 4
    assert (abs(sampled.table["effect"] - every.table["effect"]) <= BOUND * error + 1e-6).all()
    assert (error.max() > 1, sampled.seed, every.seed) == (True, 0, None)
    assert sampled.totals["agents"].to_numpy() == pytest.approx(every.totals["agents"].to_numpy())


def test_sampled_orders_with_runs_add_up_and_resume(monkeypatch, tmp_path):
    monkeypatch.setattr("abm.comparison.explain._MOST_BY_RUNS", 2)
    scenario, seen = sir(population=300, days=20, layers=[HOME, STREET], individuals=VARIED), []

    def stop(done, _total):
        if done > 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        explained(scenario, seed=None, checkpoint=tmp_path, progress=stop)
    found = explained(scenario, seed=None, checkpoint=tmp_path, progress=lambda *x: seen.append(x))
    pd.testing.assert_frame_equal(found.table, explained(scenario, seed=found.seed).table)
    assert seen[-1][0] == seen[-1][1]
    assert np.isfinite(found.table[["effect", "low", "high"]].to_numpy()).all()
    assert found.totals["agents"]["peak"] == pytest.approx(run_outcomes(found.runs)["peak"].mean())


def test_a_scenario_with_no_features_has_only_chance():
    found = explained(sir(population=5000), replicates=20)
    assert set(found.table["feature"]) == {"chance"}
    assert score(run_outcomes(found.runs)["infections"], found.totals["even"]["infections"]) < BOUND


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"model": abm.PlainModel}, "takes no model"),
        ({}, {"engine": "ode"}, "only chance"),
        ({}, {"replicate": 3}, "Did you mean"),
        ({}, {"replicates": 0}, "replicates"),
        (
            {"noise": [{"parameter": "beta", "kind": "white", "sd": 0.3}]},
            {"engine": "ode"},
            "leaves out the noise",
        ),
        ({"individuals": VARIED}, {"engine": "counts"}, "keeps no individuals"),
        ({}, {"agents": Homely, "engine": "ode"}, "Use the mesa engine"),
    ],
)
def test_what_cannot_be_explained_is_refused(keys, options, words):
    with pytest.raises(ode.InputError, match=words):
        abm.explain(sir(**keys), **options)
