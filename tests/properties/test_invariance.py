"""Ways of writing a scenario that must not change its answers."""

import warnings

import numpy as np
import pytest

import abm
import ode
from experiments.dashboard.choices import watchable
from ode.scenario.scaling import scaled
from ode.theory.analysis import NUMBERS
from tests.helpers import flow
from tests.properties.generator import build, draw


def assert_alike(one, other, numbers=NUMBERS, factor=1):
    curves, variables = (
        ode.solve(one).mean,
        [name for name in one.variables if factor == 1 or name not in one.environment],
    )
    assert ode.solve(other).mean[variables].to_numpy() / factor == pytest.approx(
        curves[variables].to_numpy(), rel=1e-6, abs=1e-4
    )
    first, second = ode.analyse(one), ode.analyse(other)
    assert (set(second.infected), set(second.susceptible)) == (set(first.infected), set(first.susceptible))
    for name in numbers:
        value = getattr(first, name)
        assert getattr(second, name) == (value and pytest.approx(value, rel=1e-4, abs=1e-9)), name


def turned(table):
    """Reverse the order of groups or places."""
    table = {
        **table,
        **{key: table[key][::-1] for key in ("names", "shares", "density", "part_of") if key in table},
    }
    table |= {key: np.array(table[key])[::-1, ::-1] for key in ("contacts", "travel") if key in table}
    return table | (
        {"parameters": {k: v[::-1] for k, v in table["parameters"].items()}} if "parameters" in table else {}
    )


@pytest.mark.scenarios(6)
def test_order_changes_nothing_or_is_warned_of(seed, rng):
    draft = draw(seed, always=["triggers"] * (seed % 2))
    keys = draft.keys | {key: turned(draft.keys[key]) for key in ("groups", "places") if key in draft.keys}
    keys |= {"flows": list(rng.permutation(keys["flows"])), "triggers": keys.get("triggers", [])[::-1]}
    keys["layers"] = [
        x | {"contacts": np.flip(x["contacts"])} if "contacts" in x else x for x in keys.get("layers", ())
    ]
    keys["compartments"] = ["S", *map(str, rng.permutation(keys["compartments"][1:]))]
    with warnings.catch_warnings(record=True, action="always") as said:
        other = ode.Scenario(**keys)
    if any("order matters" in str(warning.message) for warning in said):
        assert not isinstance(keys["triggers"][0]["set"]["beta"], str)
        other = build(keys | {"triggers": draft.keys["triggers"]})
    assert_alike(draft.scenario(), other)


@pytest.mark.scenarios(6)
def test_idle_flows_change_nothing(seed, rng):
    draft, idle = draw(seed), []
    names = draft.keys["compartments"]
    for number in range(4):
        source, target = rng.permutation([*names, None])[:2]
        cause = {"contact": {str(rng.choice(names)): 1}} if source else {"per": [str(rng.choice(names))]}
        idle.append(flow(source, target, "never", name=f"idle{number}", **(cause if number % 2 else {})))
    parameters = draft.keys["parameters"] | {"never": 0}
    assert_alike(draft.scenario(), draft.scenario(flows=[*draft.keys["flows"], *idle], parameters=parameters))


@pytest.mark.scenarios(6)
def test_splitting_everyone_into_like_groups_changes_nothing(seed, rng):
    draft, share = draw(seed, never=["groups"]), rng.uniform(0.1, 0.9)
    groups = {"names": ["a", "b"], "shares": [share, 1 - share], "contacts": [[share, 1 - share]] * 2}
    numbers = set(NUMBERS)
    if draft.has("vector", "vaccination", "immunity", "exogenous_reinfection"):
        numbers.remove("herd_immunity")  # with groups it is found along the epidemic, where these play a part
    if draft.has("places"):
        numbers.remove("fade_out")  # whole first cases may be rounded into other places
    assert_alike(draft.scenario(), draft.scenario(groups=groups), numbers)


@pytest.mark.scenarios(6)
def test_classes_that_set_nothing_change_nothing(seed, rng):
    draft = draw(seed, always=[["births"], ["groups", "places"], []][seed % 3])
    scenario, numbers = draft.scenario(), set(NUMBERS) - {"herd_immunity"}
    assert_alike(
        scenario, abm.as_groups(scenario, {type("Idle", (abm.Person,), {}): rng.uniform(0, 1)}), numbers
    )


@pytest.mark.scenarios(6)
def test_more_people_give_more_of_the_same(seed):
    scenario = draw(seed).scenario()
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        large = scaled(scenario, 250 * scenario.population)
    assert_alike(scenario, large, [name for name in NUMBERS if name != "fade_out"], 250)


@pytest.mark.scenarios(4)
def test_the_dashboard_shows_the_epidemic_of_a_large_scenario(seed):
    draft = draw(seed, always=["doses", "triggers", "immunity"])
    initial = draft.keys["initial"] | {"I": 100}
    large = draft.scenario(population=200_000, initial=initial)
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        assert_alike(large, watchable(large).scenario, ["r0", "growth_rate"], 0.5)


@pytest.mark.scenarios(10)
def test_a_saved_scenario_loads_as_it_was(seed, tmp_path):
    scenario = draw(seed).scenario(susceptible=["S"] if seed % 2 else None)
    scenario.save(tmp_path / "saved.toml")
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        assert ode.load(tmp_path / "saved.toml") == scenario
