"""The theory on models from the literature, and where it must withhold an answer."""

import math

import numpy as np
import pytest
from scipy import optimize

import ode
from tests.helpers import flow, model, sir, with_flows

SPREAD, RECOVERY = flow("S", "I", 0.3, contact={"I": 1}), flow("I", "R", 0.1)


def deaths(names, rate):
    return [flow(name, None, rate) for name in names.split()]


def test_reinfection_of_the_exposed_is_no_new_infection():
    flows = [flow("S", "E", 0.3, contact={"I": 1}), flow("E", "I", 0.2), RECOVERY]
    flows.append(flow("E", "I", 0.01, contact={"I": 1}, name="again"))
    theory = ode.analyse(model("S E I R", flows, 10_000, initial={"I": 1}))
    assert (theory.r0, theory.growth_rate, theory.fade_out) == pytest.approx((3, 0.1, 1 / 3))


def test_relapse_counts_although_the_recovered_can_be_reinfected():
    flows = [SPREAD, RECOVERY, flow("R", "I", 0.01), flow("R", "I", 0.1, contact={"I": 1}, name="again")]
    theory = ode.analyse(model("S I R", [*flows, *deaths("I R", 0.02)], initial={"I": 1}))
    assert theory.r0 == pytest.approx(0.3 / (0.12 - 0.1 * 0.01 / 0.03))


def test_a_vector():
    """Ross and Macdonald's model, with the values of Keeling and Rohani (2008), program 4.4."""
    flows = [flow(None, "Sh", 0.055), flow(None, "Sv", 1443), flow("Ih", "Rh", 0.033)]
    flows += [flow("Sh", "Ih", 0.25025, contact={"Iv": 1}), flow("Sv", "Iv", 0.4004, contact={"Ih": 1})]
    flows += [*deaths("Sh Ih Rh", 5.5e-5), *deaths("Sv Iv", 0.143)]
    keys = {"mixing": ["Sh", "Ih", "Rh"], "initial": {"Ih": 1, "Sv": 10_000, "Iv": 1}}
    theory = ode.analyse(model("Sh Ih Rh Sv Iv", flows, 11_002, **keys))
    assert theory.r0 == pytest.approx(14.626, abs=1e-3)
    assert (theory.growth_rate, theory.fade_out) == pytest.approx((0.9135, 0.004727), rel=0.01)
    assert theory.critical_vaccination == pytest.approx(1 - 1 / theory.r0**2)


def test_larvae_settle_before_r0_is_taken():
    flows = [
        flow("Sh", "Ih", 0.2, contact={"Iv": 1}),
        flow("Ih", "Sh", 0.1),
        flow("Sv", "Iv", 0.3, contact={"Ih": 1}),
    ]
    flows += [flow(None, "L", 900), flow("L", "Sv", 0.1), *deaths("L", 0.2), *deaths("Sv Iv", 0.15)]
    theory = ode.analyse(model("Sh Ih L Sv Iv", flows, mixing=["Sh", "Ih"], initial={"Ih": 1}))
    assert theory.r0 == pytest.approx(math.sqrt(0.2 / 0.15 * 0.3 / 0.1 * 2))


def test_density_dependence_by_a_lone_denominator():
    """Keeling and Rohani (2008), program 2.3."""
    gamma, mu = 1 / 7, 1 / 70 / 365
    flows = [flow(None, "S", mu * 1e6), flow("S", "I", 520 / 365e6, contact={"I": 1}), flow("I", "R", gamma)]
    flows += [flow("I", None, gamma + mu, name="killed"), *deaths("S I R", mu)]
    theory = ode.analyse(
        model("S I R K", flows, 1_000_001, mixing=["K"], initial={"I": 100, "R": 799_900, "K": 1})
    )
    assert theory.r0 == pytest.approx(4.985, abs=1e-3)
    assert theory.equilibria.loc["endemic"].iloc[0][["S", "I"]].tolist() == pytest.approx(
        [200_604, 109.476], rel=1e-4
    )


def test_cholera_from_a_saturating_reservoir():
    """Codeço (2001)."""
    flows = [
        flow(None, "S", 1),
        flow("S", None, 1e-4),
        flow("S", "I", 1, contact={"B": 1}),
        flow("I", None, 0.2),
    ]
    flows += [flow(None, "B", 10, per=["I"]), flow("B", None, 0.33)]
    theory = ode.analyse(model("S I B K", flows, 1_010_000, mixing=["B", "K"], initial={"I": 1, "K": 10**6}))
    assert theory.r0 == pytest.approx(1.515, abs=1e-3)


def siwr(**keys):
    """Tien and Earn (2010)."""
    flows = [flow("S", "I", 0.75, contact={"I": 1, "W": 1}), flow("I", "R", 0.25)]
    flows += [flow(None, "W", 0.01, per=["I"]), flow("W", None, 0.01)]
    return model("S I R W", flows, 100_000, mixing=["S", "I", "R"], initial={"I": 2}, **keys)


def test_shedding_is_no_generation():
    theory = ode.analyse(siwr())
    assert (theory.r0, theory.critical_vaccination) == pytest.approx((6, 5 / 6))
    assert (theory.final_size, theory.fade_out) == pytest.approx((0.99748, 0.10692), abs=1e-5)


def test_an_infected_birth_is_a_generation():
    flows = [SPREAD, flow("I", None, 0.1), flow(None, "I", 0.04, per=["I"])]
    theory = ode.analyse(model("S I", flows, initial={"I": 1}))
    assert (theory.r0, theory.critical_vaccination) == pytest.approx((3.4, 0.8))


def test_term_time_gets_day_0s_r0_and_a_note():
    theory = ode.analyse(sir(changes=[{"day": 0, "until": 6, "set": {"beta": 0.2}}]))
    assert theory.r0 == pytest.approx(2)
    assert theory.notes[0].code == "changing-rates"
    assert "rates change" in theory.notes[0]
    assert "day 0" in theory.notes[0]


def test_starting_immunity_slows_growth_and_leaves_r0():
    theory = ode.analyse(sir(population=20_000, initial={"I": 1, "R": 10_000}))
    assert (theory.r0, theory.growth_rate, theory.fade_out) == pytest.approx((3, 0.05, 2 / 3))


def test_the_immune_from_birth_or_from_the_start_are_susceptible_in_r0():
    vital = [flow(None, "S", 0.4), flow(None, "V", 0.6), *deaths("S I R V", 0.001)]
    born = ode.analyse(model("S I R V", [SPREAD, RECOVERY, *vital], initial={"I": 1}))
    inert = ode.analyse(model("S I R V", [SPREAD, RECOVERY], initial={"I": 1, "V": 500}))
    assert (born.r0, inert.r0, inert.growth_rate) == pytest.approx((0.3 / 0.101, 3, 0.05))


def two_ages(**keys):
    flows = [flow(None, "Sy", 3), flow("Sy", "So", 0.01), flow("Iy", "Io", 0.01), *deaths("So Io R", 0.005)]
    for age, rate in (("y", 0.6), ("o", 0.15)):
        flows += [flow(f"S{age}", f"I{age}", rate, contact={"Iy": 1, "Io": 1}), flow(f"I{age}", "R", 0.1)]
    return model("Sy So Iy Io R", flows, initial={"Iy": 1}, **keys)


def test_ageing_settles_the_ages():
    old = 1 / 0.105
    assert ode.analyse(two_ages()).r0 == pytest.approx(0.6 / 3 * (1 + 0.01 * old) / 0.11 + 0.15 * 2 / 3 * old)


def test_an_unclear_state_names_the_key_that_settles_it():
    flows = [SPREAD, RECOVERY, flow("Low", "I", 0.1, contact={"I": 1})]
    scenario = model("S Low I R", flows, initial={"I": 1, "Low": 500})
    theory = ode.analyse(scenario)
    assert (theory.r0, theory.critical_vaccination) == (None, None)
    assert '"susceptible"' in theory.undefined["r0"]
    assert theory.growth_rate == pytest.approx(0.1, abs=1e-3)
    assert ode.analyse(scenario.replace(susceptible=["S"])).r0 == pytest.approx(3)
    assert ode.analyse(scenario.replace(susceptible=["S", "Low"])).r0 == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"susceptible": ["s"]}, 'Did you mean "S"'),
        ({"susceptible": ["S", "I"], "infected": ["I"]}, "Keep it in one"),
    ],
)
def test_a_bad_list_of_the_susceptible(keys, words):
    with pytest.raises(ode.InputError, match=words):
        sir(**keys)


@pytest.mark.parametrize(
    ("scenario", "quantity", "words"),
    [
        (lambda: ode.load("seir").replace(infected=["I"]), "r0", "passes through E"),
        (lambda: siwr(infected=["I"]), "r0", "passes through W"),
        (lambda: sir(mixing=["I"]), "r0", "no denominator"),
        (lambda: sir(network={"kind": "small_world", "mean_degree": 4}), "r0", "not exact for the network"),
        (lambda: sir(tracing={"on": "recovery", "flows": "recovery"}), "final_size", "Remove [tracing]"),
        (lambda: with_flows(sir(), flow(None, "I", 0.1)), "fade_out", "keeps arriving"),
        (lambda: ode.load("sirv").replace(infected=None), "r0", '"infected"'),
    ],
)
def test_what_would_be_wrong_is_withheld(scenario, quantity, words):
    theory = ode.analyse(scenario())
    assert getattr(theory, quantity) is None
    assert words in theory.undefined[quantity]


def test_the_infected_who_spread_nothing_leave_r0_finite():
    assert ode.analyse(sir(infected=["I", "R"])).r0 == pytest.approx(3)


def test_growth_is_that_of_the_strain_that_is_there():
    theory = ode.analyse(ode.load("two-strains"))
    assert (theory.r0, theory.growth_rate) == pytest.approx((2.8, 0.04))
    assert any("never lead to Delta" in note for note in theory.notes)


def test_herd_immunity_allows_for_reinfection():
    scenario = with_flows(sir(initial={"I": 1}), flow("R", "I", 0.03, contact={"I": 1}))
    theory = ode.analyse(scenario)
    assert theory.critical_vaccination == pytest.approx(2 / 3)
    assert 2 / 3 + 0.02 < theory.herd_immunity < optimize.brentq(lambda z: 3 * (1 - z) + 0.3 * z - 1, 0, 1)


R0 = {
    "leaky-vaccine": 3,
    "seir": 3,
    "siir": 3.38,
    "siir-delta": 4.4,
    "siir-vaccine": 3.38,
    "siir-waning": 3.38,
}
R0 |= {"sir": 3, "sirdvs-1": 7.5, "sirv": 3, "sirv-uptake": 3, "two-strains": 2.8}
R0 |= dict.fromkeys(["sirdvs-2", "sirdvs-3"], 0.03 / (0.004 + 2.459e-5))


R0 |= {"covid": 0.4 * 3, "flu": 0.48 * 2.5}
R0 |= {"awareness": 3, "cholera": 0.15 / 0.33 / 0.2, "vector-borne": (0.15**2 * 2 / 2 / 0.14 / 0.1) ** 0.5}


@pytest.mark.parametrize("name", sorted(set(ode.models()) - {"measles", "town"}))
def test_r0_of_the_built_in_models(name):
    assert ode.analyse(ode.load(name)).r0 == pytest.approx(R0[name])


def test_r0_of_measles_is_at_the_steady_ages():
    """Pupils are 4 of every 75. An adult case may die while latent or ill."""
    shares, death = np.array([16, 4, 55]) / 75, 1 / (55 * 365)
    days = [5, 5, 1 / (1 + 8 * death) / (1 / 5 + death)]
    matrix = shares[:, None] * (2.05 + np.diag([0, 9.5, 0])) * days
    assert ode.analyse(ode.load("measles")).r0 == pytest.approx(np.linalg.eigvals(matrix).real.max())


def test_those_who_retire_from_risk_still_mix():
    flows = [SPREAD, flow("I", "S", 0.1), flow("S", "O", 0.002), flow("I", "O", 0.002), flow(None, "S", 1)]
    theory = ode.analyse(model("S I O", [*flows, *deaths("S I O", 0.001)], initial={"I": 1}))
    assert theory.r0 == pytest.approx(0.3 / 3 / 0.103)


@pytest.mark.parametrize(("order", "start"), [("Sh Sl", {"Sl": 800}), ("Sl Sh", {"Sh": 200})])
def test_turnover_between_risk_classes_in_either_order(order, start):
    flows = [flow(f"S{k}", f"I{k}", rate, contact={"Il": 1, "Ih": 4}) for k, rate in (("l", 0.1), ("h", 0.4))]
    flows += [flow(f"{x}h", f"{x}l", 0.004) for x in "SI"] + [flow(f"{x}l", f"{x}h", 0.001) for x in "SI"]
    flows += [flow("Il", "R", 0.1), flow("Ih", "R", 0.1)]
    stays = np.linalg.inv([[0.101, -0.004], [-0.001, 0.104]])
    theory = ode.analyse(model(f"{order} Il Ih R", flows, initial={"Il": 1, **start}))
    assert theory.r0 == pytest.approx([1, 4] @ stays @ [0.08, 0.08])


def test_a_first_compartment_that_may_be_vaccinated_is_not_taken_on_trust():
    flows = [SPREAD, RECOVERY, flow("V", "I", 0.03, contact={"I": 1})]
    theory = ode.analyse(model("V S I R", flows, initial={"I": 1, "S": 400}))
    assert theory.r0 is None
    assert "those in V" in theory.undefined["r0"]


def test_quarantined_cases_are_infected_and_quarantined_contacts_are_not():
    flows = [SPREAD, RECOVERY, flow("S", "Iq", 0.1, contact={"I": 1}), flow("Iq", "R", 0.1)]
    flows += [flow("S", "Sq", 0.2, contact={"I": 1}), flow("Sq", "S", 0.1)]
    theory = ode.analyse(scenario := model("S Sq I Iq R", flows, days=2000, initial={"I": 1}))
    assert theory.infected == ("I", "Iq")
    assert theory.final_size == pytest.approx(ode.solve(scenario).final("R")[0] / 1000)


def test_a_contact_that_leads_straight_to_immunity_is_in_doubt():
    scenario = with_flows(sir(), flow("S", "R", 0.1, contact={"I": 1}))
    theory = ode.analyse(scenario)
    assert (theory.r0, theory.final_size) == (pytest.approx(3), None)
    assert "enter R" in theory.notes[0]
    assert 0.5 < ode.analyse(scenario.replace(infected=["I"])).final_size < 0.75


def test_those_who_cure_by_contact_are_not_infected():
    theory = ode.analyse(model("S I R", [SPREAD, flow("I", "R", 0.15, contact={"S": 1})], initial={"I": 1}))
    assert (theory.infected, theory.fade_out) == (("I",), pytest.approx(0.5))


def test_both_endemic_states_of_a_backward_bifurcation():
    flows = [flow("S", "I", 3, contact={"I": 1}), flow("V", "I", 0.06, contact={"I": 1}), flow("I", "S", 0.1)]
    flows += [flow("S", "V", 0.1), flow("V", "S", 0.001)]
    scenario = model("S V I", flows, 100_000, 3000, initial={"I": 1000})
    table = ode.analyse(scenario).equilibria.sort_index()
    assert table.loc["endemic"].index.tolist() == ["stable", "unstable"]
    assert table.loc[("endemic", "stable"), "I"] == pytest.approx(ode.solve(scenario).final("I")[0])


def test_an_epidemic_too_slow_to_follow_has_no_final_size():
    theory = ode.analyse(sir(initial={"I": 1}).with_parameters(beta=3e-8, gamma=1e-8))
    assert theory.final_size is None
    assert "not over" in theory.undefined["final_size"]


@pytest.mark.parametrize(
    ("name", "reason"), [("siir", 'can reach "S" after an infection'), ("measles", "keeps adding people")]
)
def test_the_reason_for_no_final_size_is_the_one_that_applies(name, reason):
    theory = ode.analyse(ode.load(name))
    assert theory.final_size is None
    assert reason in theory.undefined["final_size"]
