"""The theory against the ODE that it describes."""

import numpy as np
import pytest

import abm
import ode
from experiments.report.maps import place_shares
from ode.mean_field.solver import daily_totals
from tests.helpers import flow
from tests.layers import quietly
from tests.properties.generator import POLICIES, READING_NAMES, build, draw

STEADY = (*POLICIES, "spillover", "vaccination")  # without these, nothing changes while few are infected


def with_beta(draft, factor, **keys):
    parameters = draft.keys["parameters"]
    return draft.scenario(parameters=parameters | {"beta": factor * parameters["beta"]}, **keys)


def ode_growth(draft, factor=1):
    """Return the growth of a sliver of a case, once its mix has settled."""
    scenario = with_beta(draft, factor, days=25, initial=draft.keys["initial"] | {"I": 1e-12})
    slow = ode.solve(scenario).mean["I"]
    days = int(min(300, 18 / max(np.log(slow[25] / slow[15]) / 10, 1e-9)))
    ill = ode.solve(with_beta(draft, factor, days=days, initial=draft.keys["initial"] | {"I": 1e-7})).mean[
        "I"
    ]
    return np.log(ill[days] / ill[days - 1])


@pytest.mark.scenarios(20)
def test_the_infected_are_found(seed):
    draft = draw(seed)
    theory = ode.analyse(draft.scenario())
    assert set(theory.infected) == draft.infected
    assert set(theory.susceptible) == {"S", "Sv"} & set(draft.keys["compartments"])


@pytest.mark.scenarios(12)
def test_infection_stands_still_when_contacts_are_divided_by_r0(seed):
    draft = draw(seed, always=[["reservoir"], ["vector"], []][seed % 3], never=[*STEADY, "immunity"])
    r0 = ode.analyse(draft.scenario()).r0
    assert ode_growth(draft, 1 / r0) == pytest.approx(0, abs=1e-4)
    assert ode_growth(draft, 1.05 / r0) > 1e-3


@pytest.mark.scenarios(8)
def test_growth_is_that_of_the_ode_with_its_starting_immunity(seed):
    draft = draw(seed, always=["immunity"] * (seed % 2), never=[*STEADY, "waning", "births"])
    assert ode.analyse(draft.scenario()).growth_rate == pytest.approx(ode_growth(draft), rel=0.02, abs=1e-3)


@pytest.mark.scenarios(8)
def test_the_critical_share_of_immune_hosts_stops_growth(seed):
    draft = draw(seed, never=[*STEADY, "immunity", "waning", "births", "reinfection"])
    theory = ode.analyse(draft.scenario())
    if theory.critical_vaccination is None:
        assert theory.r0 <= 1
        return
    hosts = draft.keys["population"] - draft.keys["initial"].get("Sv", 0)
    draft.keys["initial"]["R"] = theory.critical_vaccination * hosts
    assert ode_growth(draft) == pytest.approx(0, abs=1e-4)


@pytest.mark.scenarios(6)
def test_two_ages_that_are_alike_have_the_r0_of_one(seed):
    draft = draw(
        seed,
        always=["births"],
        never=["vector", "reservoir", "doses", "individuals", "pulses", *READING_NAMES],
    )

    def aged(name):
        return name and f"old {name}"

    flows = [flow(name, aged(name), 0.0123, any_stage=True, name=f"ageing {name}") for name in draft.hosts]
    for young in draft.keys["flows"]:
        both = {
            key: young[key] | {aged(k): v for k, v in young[key].items()} for key in {"contact"} & set(young)
        }
        both |= {key: [*young[key], *map(aged, young[key])] for key in {"per"} & set(young)}
        flows.append(young | both)
        if "from" in young:
            flows.append(
                young | both | {key: aged(young[key]) for key in {"name", "from", "to"} & set(young)}
            )
    stages = draft.keys.get("stages", {})
    keys = {"compartments": [*draft.hosts, *map(aged, draft.hosts)], "flows": flows}
    theory = ode.analyse(draft.scenario(**keys, stages=stages | {aged(k): v for k, v in stages.items()}))
    assert set(theory.susceptible) == {"S", "old S"}
    # Ageing starts a staged stay afresh, which lengthens it a little.
    assert theory.r0 == pytest.approx(ode.analyse(draft.scenario()).r0, rel=0.1 if stages else 1e-6)


@pytest.mark.scenarios(10)
def test_a_note_says_when_day_0_is_not_the_whole_story(seed):
    draft = draw(seed)
    notes = " ".join(ode.analyse(draft.scenario()).notes)
    assert ("rates change" in notes and "day 0" in notes) == draft.has(*POLICIES)


@pytest.mark.scenarios(6)
def test_every_command_counts_the_same_infections(seed):
    never = [*POLICIES, "births", "waning", "reinfection", "vector", "vaccination"]
    draft = draw(seed, always=["spillover"] * (seed % 2), never=never)
    fast = [f | {"rate": 0.01} if f.get("name") == "spillover" else f for f in draft.keys["flows"]]
    scenario = draft.scenario(days=1500, flows=fast)
    first, curves = draft.keys["initial"]["I"], ode.solve(scenario).mean
    count = curves["S"][0] - curves["S"][1500]
    table = abm.contrast(scenario, {"same": scenario}, engine="ode").table.set_index("outcome")
    assert table.loc["infections averted", "base"] == pytest.approx(count)
    assert 20_000 * ode.analyse(scenario).final_size == pytest.approx(first + count, rel=1e-3)
    assert 20_000 * place_shares(scenario, curves.to_numpy()[:, None])[0][-1, 0] == pytest.approx(
        first + count
    )
    history = abm.follow(draft.scenario(), seed=seed)
    left = history.result.values("S")[0]
    with quietly():  # of flows that have no infectors
        assert len(history.cases) == first + left[0] - left[-1]


@pytest.mark.scenarios(5)
def test_a_peak_lies_in_its_window_and_beats_every_day_there(seed, rng):
    draft = draw(seed)
    scenario, after = build(draft.keys | {"days": 40}), round(rng.uniform(0, 39), 3)
    for name, sign in ((str(rng.choice(draft.hosts)), rng.choice([1, -1])), ("S", 1)):
        found = ode.peak(scenario, name, after=after, lowest=sign < 0)
        assert after <= found.day <= 40
        assert (
            sign * found.people >= (sign * ode.solve(scenario).mean[name][int(np.ceil(after)) :]).max() - 1e-6
        )
    assert draft.has("waning", "births") or found.day == after  # S only falls


@pytest.mark.scenarios(6)
def test_running_ahead_of_triggers_gives_the_same_curves(seed):
    scenario = draw(seed, always=["triggers"]).scenario()
    assert daily_totals(scenario) == pytest.approx(ode.solve(scenario).mean.to_numpy(), rel=1e-7, abs=1e-6)
