"""Random scenarios with random layers."""

import numpy as np
import pytest

import abm
import ode
from abm.ensembles.replicates import Keep
from ode.mean_field.accuracy import accuracy
from ode.scenario.scaling import evenly_mixed
from ode.scenario.scenario import tables_of
from tests.helpers import BOUND, run
from tests.layers import quietly, totals_by_layer
from tests.properties.generator import READING_NAMES, draw
from tests.properties.test_invariance import assert_alike

IDLE = [
    {"kind": "mixed"},
    {"kind": "cliques", "size": 5},
    {"kind": "random", "mean_degree": 3},
    {"kind": "partners", "mean_degree": 0.5, "duration": 9},
]


def halved(layers, index):
    halves = [
        layers[index] | {"name": x, "weight": f"0.5 * {layers[index]['weight']}"} for x in ("one", "other")
    ]
    return [*layers[:index], *halves, *layers[index + 1 :]]


@pytest.mark.scenarios(6)
def test_halving_adding_and_reordering_mixed_layers_change_no_curve(seed, rng):
    draft = draw(seed, always=["mixed_layers"], never=["written_out"])
    layers, flows = draft.keys["layers"], [x | {"layers": None} for x in draft.keys["flows"]]
    other = [*halved(layers, rng.integers(len(layers))), {"name": "idle", "kind": "mixed", "weight": 0}]
    assert_alike(
        draft.scenario(flows=flows), draft.scenario(flows=flows, layers=list(rng.permutation(other)))
    )


def layered(seed, never=(), **keys):
    draft = draw(seed, always=["layers"], never=["written_out", "vector", "reservoir", *never])
    draft.keys |= {"population": 3000, "days": 15, "initial": draft.keys["initial"] | {"I": 150}, **keys}
    return draft


@pytest.mark.scenarios(12)
def test_reordering_layers_and_adding_an_idle_one_change_no_run(seed, rng):
    draft = layered(seed)
    other = rng.permutation([*draft.keys["layers"], {"name": "idle", "weight": 0, **IDLE[seed % len(IDLE)]}])
    first, second = (run(draft.scenario(**keys), "events", 2, seed) for keys in ({}, {"layers": list(other)}))
    assert first.runs.equals(second.runs)
    assert totals_by_layer(second).to_dict() == totals_by_layer(first).to_dict() | {"idle": 0}


@pytest.mark.scenarios(6)
def test_halving_a_layer_of_given_contacts_changes_no_mean(seed):
    """Two generated layers would be drawn apart, so here the halves are of one column."""
    draft = layered(seed, never=["births", "moves", "triggers"], days=3)
    people = {"table": "id,team\n" + "".join(f"{n},{n % 500}\n" for n in range(3000))}
    layers = [{"name": "team", "kind": "cliques", "column": "team", "weight": 2}, *draft.keys["layers"]]
    flows = [x | {"layers": None} for x in draft.keys["flows"]]
    whole, halves, half = (
        run(draft.scenario(people=people, layers=x, flows=flows), "events", 24, seed)
        .values("infection")
        .sum(axis=1)
        for x in (layers, halved(layers, 0), halved(layers, 0)[1:])
    )
    gaps = [abs(x.mean() - whole.mean()) / np.sqrt((x.var() + whole.var()) / 23) for x in (halves, half)]
    assert gaps[0] < BOUND < gaps[1]


class Changeable(abm.Person):
    @classmethod
    def step_all(cls, people):
        for layer in people.contacts:
            people.contacts[layer] = np.where(people.id % 3, 1.5, 0.5 + people.model.day % 1)


def hazard_in(town, written):
    """Return the infections a day in a layer, from what its agents show and the scenario's own words."""
    scenario, name = town.setting, written["name"]
    infection = next(each for each in scenario.flows if each.name == "infection")
    rate, total = scenario.value("beta") * written["weight"], 0.0
    for source in town.agents.select(lambda x: x.state in infection.contact):
        mates = list(source.mates(name))
        at_risk = sum(x.susceptibility * x.contacts[name] for x in mates if x.state == "S")
        own = infection.contact[source.state] * source.infectiousness * source.contacts[name]
        total += own * at_risk / (max(len(mates), 1) ** written.get("exponent", 0))
    return rate * total


@pytest.mark.scenarios(9)
def test_each_layer_infects_at_the_rate_that_its_mates_imply(seed):
    never = [
        *READING_NAMES,
        "changes",
        "seasons",
        "triggers",
        "forcing",
        "repeats",
        "shaped_stay",
        "pulses",
        "doses",
    ]
    draft = layered(seed, never, population=1500, days=4, initial={"I": 450})
    scenario = draft.scenario(flows=[x | {"layers": None} for x in draft.keys["flows"]])
    listed = [each for each in draft.keys["layers"] if each["kind"] != "mixed"]
    with quietly():
        town, expected = (
            abm.Model(scenario, seed=seed, step=0.125, agents=Changeable if seed % 2 else None),
            0,
        )
        while town.running:
            town.step()
            expected += np.array([hazard_in(town, each) for each in listed]) * 0.125
        observed = totals_by_layer(town.result())[[each["name"] for each in listed]].to_numpy()
    assert (abs(observed - expected) < BOUND * np.sqrt(expected)).all()
    assert abs(observed.sum() - 1.5 * expected.sum()) > BOUND * np.sqrt(expected.sum())


@pytest.mark.scenarios(6)
def test_a_layered_scenario_is_saved_compared_and_followed(seed, tmp_path):
    scenario = layered(seed, days=6).scenario()
    scenario.save(tmp_path / "saved.toml")
    with quietly():
        assert ode.load(tmp_path / "saved.toml") == scenario
        found = abm.compare(scenario, engine="events", replicates=4, seed=seed, workers=1)
        history = abm.follow(scenario, seed=seed)
    assert found.follows_rates is not False
    assert history.result.runs.equals(found.ensemble.runs.query("replicate == 0"))
    last = history.result.mean.iloc[-1][list(scenario.compartments)]
    assert history.people["compartment"].value_counts().to_dict() == last.to_dict()
    assert found.layers["observed"].sum() == round(4 * found.ensemble.by("layer")["mean"].sum())
    assert (tables_of(scenario).structure in " ".join(found.notes)) or found.theory.ode_accuracy == "exact"


@pytest.mark.scenarios(12)
def test_an_ode_that_is_called_exact_is_within_sampling_error_of_the_runs(seed):
    """A trigger is left out, as runs may set it off on another day than the ODE does, at any size."""
    for number in range(1000 * seed, 1000 * (seed + 1)):
        draft = draw(number, always=["layers"], never=["written_out", "dirty_water", "triggers"])
        layers = draft.keys["layers"]
        keys = {"population": 20_000, "days": 30, "initial": draft.keys["initial"] | {"I": 1500}}
        flows = [x | {"layers": None} for x in draft.keys["flows"]]
        scenario = draft.scenario(**keys, flows=flows, layers=layers[: len(layers) - seed % 3])
        if accuracy(tables_of(scenario)) == "exact":
            break
    assert accuracy(tables_of(scenario)) == "exact"
    runs = run(scenario, "events", 60, seed, Keep.TOTALS)

    def gap(other):
        curves, days = ode.solve(other, whole_people=True).mean, [5, 10, 20, 30]
        errors = np.sqrt((runs.sd**2 + 1) / runs.replicates)  # a compartment may be empty in every run
        return (abs(runs.mean - curves) / errors).loc[days, list("SIR")].max(axis=None)

    assert gap(scenario) < BOUND < gap(evenly_mixed(scenario))
