"""The theory of live rates, moves and pulses: against closed forms, and the same model written plainly."""

import math

import numpy as np
import pytest

import ode
from ode.scenario.scenario import tables_of
from ode.theory.analysis import NUMBERS
from ode.theory.infection_free import naive_state
from tests.helpers import flow, model

RECOVERY, AGES = flow("I", "R", 0.2), {"names": ["young", "old"], "shares": [0.5, 0.5]}


def sir(*flows, **keys):
    return ode.analyse(model("S I R", list(flows), 10_000, 40, **{"initial": {"I": 3}, **keys}))


@pytest.mark.parametrize(
    "keys",
    [{}, {"groups": AGES, "stages": {"I": 2}}, {"individuals": {"susceptibility": {"cv": 1}}}],
    ids=["plain", "groups", "individuals"],
)
def test_a_contact_written_out_has_the_same_theory(keys):
    written = sir(flow("S", "I", "0.6 * I / (S + I + R) / (1 + I / 500)"), RECOVERY, **keys)
    contact = sir(flow("S", "I", "0.6 / (1 + I / 500)", contact={"I": 1}), RECOVERY, **keys)
    assert (written.r0, written.infected) == (pytest.approx(3), ("I",))
    for name in set(NUMBERS) - {"r0_year_mean", "r_star"}:
        assert getattr(written, name) == pytest.approx(getattr(contact, name), rel=1e-5), name
    np.testing.assert_allclose(written.rt, contact.rt, rtol=1e-6)


def test_rt_is_one_where_infection_has_settled():
    flows = [flow("S", "I", "0.6 * I / (1e4 + 5 * I) + 0.1 * W / (50 + W)"), flow("I", "S", 0.2)]
    scenario = model(
        "S I", flows, 10_000, 300, initial={"I": 3}, environment={"W": {"change": "0.01 * I - W"}}
    )
    assert ode.analyse(scenario).rt.iloc[-1] == pytest.approx(1)


@pytest.mark.parametrize("keys", [{}, {"groups": AGES}])
def test_taking_care_is_no_herd_immunity(keys):
    theory = sir(flow("S", "I", "0.6 * I / (S + I + R) / (1 + I / 100)"), RECOVERY, **keys)
    assert theory.herd_immunity == pytest.approx(2 / 3, rel=1e-4)


def test_no_critical_share_where_immunity_changes_the_rate_itself():
    theory = sir(flow("S", "I", "0.6 * I / (S + I + R / 2)"), RECOVERY)
    assert (theory.r0, theory.critical_vaccination, theory.herd_immunity) == (pytest.approx(3), None, None)


def test_a_power_above_one_cannot_invade():
    assert sir(flow("S", "I", "5 * (I / 1e4)^1.1"), RECOVERY).r0 == 0


def test_a_rate_that_jumps_with_the_first_case_has_no_r0():
    theory = sir(flow("S", "I", "ifelse(I > 0, 0.01, 0)"), RECOVERY)
    assert theory.r0 is None
    assert theory.noise_sd is None


def test_no_fading_out_is_claimed_where_the_first_cases_pass_a_threshold():
    keys = {"environment": {"W": {"change": "I - W"}}, "initial": {"I": 50}}
    theory = sir(flow("S", "I", "ifelse(W > 5, 6e-5 * W, 0)"), RECOVERY, **keys)
    assert (theory.r0, theory.fade_out) == (0, None)


def test_vectors_written_out_and_their_season():
    flows = [flow("Sh", "Ih", "0.15 * Iv / N"), flow("Sv", "Iv", "0.15 * Ih / N"), flow("Ih", "Rh", 0.1)]
    flows += [
        flow(None, "Sv", "2000 * (1 - 0.9 * cos(2 * pi * t / 730))"),
        flow("Sv", None, 0.1),
        flow("Iv", None, 0.1),
    ]
    keys = {"initial": {"Ih": 5, "Sv": 20_000}, "parameters": {"N": "Sh + Ih + Rh"}}
    seasonal = model("Sh Ih Rh Sv Iv", flows, 30_000, **keys)
    assert ode.analyse(seasonal).r0_year_mean == pytest.approx(math.sqrt(4.5))
    flows[3]["rate"] = 2000
    assert ode.analyse(seasonal.replace(flows=flows)).critical_vaccination == pytest.approx(1 - 1 / 4.5)


def test_a_population_that_starts_empty():
    flows = [
        flow(None, "S", 100),
        flow("S", None, 0.01),
        flow("S", "I", 0.6, contact={"I": 1}),
        flow("I", None, 0.2),
    ]
    theory = ode.analyse(model("S I", flows, 0))
    assert (math.isnan(theory.rt[0]), theory.rt[5]) == (True, pytest.approx(3))
    assert "endemic" in theory.equilibria.index


@pytest.mark.parametrize("divisor", ["I", "max(I, 1)", "(I + 1e-9)"])
def test_recovery_that_is_a_limit_where_nobody_is_ill(divisor):
    assert sir(
        flow("S", "I", 0.6, contact={"I": 1}), flow("I", "R", f"0.2 * min(I, 50) / {divisor}")
    ).r0 == pytest.approx(3)


def test_shielding_as_deaths_rise_is_no_infection():
    flows = [flow("S", "I", "6e-5 * I"), flow("I", "D", 0.2), flow("S", "Q", "1e-5 * D"), flow("Q", "S", 0.1)]
    theory = ode.analyse(model("S I Q D", flows, 10_000, initial={"I": 3}))
    assert (theory.infected, theory.r0) == (("I",), pytest.approx(3))


def test_spillover_beside_transmission_keeps_arriving():
    theory = sir(flow("S", "I", "1e-4 + 6e-5 * I"), RECOVERY)
    assert (theory.r0, theory.fade_out) == (pytest.approx(3), None)


def test_a_reservoir_that_starts_dirty():
    theory = sir(
        flow("S", "I", "6e-5 * W"), RECOVERY, initial={}, environment={"W": {"initial": 2, "change": "I - W"}}
    )
    assert theory.fade_out == pytest.approx(math.exp(-2 * 0.6 * (1 - 1 / 3)))


def test_r0_is_taken_once_a_memory_of_cases_has_faded():
    memory = {"M": {"initial": 50, "change": "0.1 * (I - M)"}}
    theory = sir(flow("S", "I", "0.6 / (1 + M / 50)", contact={"I": 1}), RECOVERY, environment=memory)
    assert (theory.r0, theory.growth_rate, theory.infected) == (pytest.approx(3), pytest.approx(0.1), ("I",))


@pytest.mark.parametrize(
    ("births", "people"),
    [("0.01 * N", 10_000), ("0.02 * N", 10_000), ("0.02 * N * (1 - N / 5e4)", 25_000), ("50 + 0 * t", 5000)],
)
def test_r0_is_at_the_steady_state_of_live_births_or_else_the_starting_size(births, people):
    flows = [flow("S", "I", "6e-5 * I"), flow("I", "R", 0.2), flow(None, "S", births), flow("S", None, 0.01)]
    assert sir(*flows, parameters={"N": "S + I + R"}).r0 == pytest.approx(3e-4 * people)


@pytest.mark.parametrize("death", [0.01, "0.01 + 0 * t"], ids=["plain", "live"])
def test_groups_with_births_of_their_own_keep_their_starting_sizes(death):
    flows = [
        flow("S", "I", "risk * I"),
        RECOVERY,
        flow(None, "S", "birth", per=["S"]),
        flow("S", None, death),
    ]
    groups = AGES | {"parameters": {"risk": [1e-4, 2e-5], "birth": [0.01, 0.03]}}
    assert sir(*flows, groups=groups).r0 == pytest.approx((1e-4 + 2e-5) * 5000 / 0.2)


@pytest.mark.parametrize(
    ("rate", "keys", "vital"),
    [
        (0.1, {}, [flow(None, "S", 0.5), flow("S", None, 1e-9), flow("H", None, 1e-9)]),
        (0.1, {}, [flow(None, "S", 5)]),
        ("0.1 + 0 * S", {"groups": AGES}, []),
    ],
    ids=["stiff", "growing", "live"],
)
def test_those_who_switch_between_two_risks_settle(rate, keys, vital):
    flows = [flow("S", "I", 0.3, contact={"I": 1}), flow("H", "I", 0.9, contact={"I": 1}), RECOVERY]
    flows += [flow("S", "H", rate), flow("H", "S", 0.3), *vital]
    scenario = model("S H I R", flows, initial={"I": 1}, susceptible=["S", "H"], **keys)
    assert ode.analyse(scenario).r0 == pytest.approx((0.75 * 0.3 + 0.25 * 0.9) / 0.2)


def test_of_two_groups_that_crowd_each_other_the_more_fertile_is_left():
    vital = flow(None, "S", "birth", per=["S"]), flow("S", None, "1e-6 * S")
    groups = AGES | {"parameters": {"risk": [1e-4, 2e-5], "birth": [0.01, 0.03]}}
    theory = sir(flow("S", "I", "risk * I"), RECOVERY, *vital, groups=groups)
    assert theory.r0 == pytest.approx(2e-5 * 30_000 / 0.2)


@pytest.mark.parametrize("death", [0.01, "0.01 + 0 * t"], ids=["plain", "live"])
@pytest.mark.parametrize(("birth", "people"), [(0.006, 20 / 0.004), (0.01, 10_000), (0.02, 10_000)])
def test_immigrants_beside_births_give_a_steady_state_or_else_the_starting_size(death, birth, people):
    inflows = flow(None, "S", birth, per=["S"], name="births"), flow(None, "S", 20, name="immigration")
    theory = sir(flow("S", "I", "6e-5 * I"), RECOVERY, flow("S", None, death), *inflows)
    assert theory.r0 == pytest.approx(3e-4 * people)


@pytest.mark.parametrize("ageing", [{"rate": 0.01}, {"share": 0.1, "day": 10, "every": 10}])
def test_r0_is_at_the_steady_ages(ageing):
    flows = [flow("S", "I", "risk * I"), RECOVERY, flow(None, "S", 30, groups="young"), flow("S", None, "mu")]
    groups = AGES | {"parameters": {"risk": [1e-4, 2e-5], "mu": [0, 0.005]}}
    theory = sir(*flows, groups=groups, moves=[{"from": "young", "to": "old", **ageing}])
    assert theory.r0 == pytest.approx((1e-4 * 3000 + 2e-5 * 6000) / 0.2)


@pytest.mark.parametrize("places", [2, 120])
def test_the_infected_carry_on_where_they_move_to(places):
    """Those who leave the first place are ill for longer, and still infect there."""
    names = [f"p{number}" for number in range(places)]
    theory = sir(
        flow("S", "I", "6e-5 * total(I)"),
        flow("I", "R", "gamma"),
        parameters={"gamma": 0.2},
        stages={"I": 2},
        places={"names": names, "shares": [1, *[0] * (places - 1)]},
        changes=[{"day": 0, "set": {"gamma": 0.05}, "places": names[1:]}],
        moves=[{"from": "p0", "to": "p1", "rate": 0.1, "compartments": "I"}],
    )
    first_stage, second_stage = 1 / 0.5 + 0.2 * 20, 1 / 0.5 + 0.2 * 10
    assert theory.r0 == pytest.approx(0.6 * (first_stage + 0.8 * second_stage))


@pytest.mark.parametrize(
    ("rate", "keys"),
    [
        ("beta * (1 + 0.5 * cos(2 * pi * t / 365))", {}),
        ("beta", {"seasons": [{"parameter": "beta", "amplitude": 0.5}]}),
        ("0.75 * beta", {"changes": [{"day": 0, "until": 2, "every": 6, "set": {"beta": "2 * beta"}}]}),
    ],
)
def test_r0_of_the_mean_rates(rate, keys):
    for infection in (flow("S", "I", rate, contact={"I": 1}), flow("S", "I", f"{rate} * I / 1e4")):
        theory = sir(infection, RECOVERY, parameters={"beta": 0.6}, **keys)
        assert (theory.r0, theory.r0_year_mean) == (pytest.approx(4.5, rel=1e-4), pytest.approx(3))


def test_the_spread_of_moves_and_pulses_is_binomial():
    flows = [flow("A", "B", "k * t"), flow("A", "C", share=0.3, day=1.5, every=2)]
    keys = {"groups": {"names": ["a", "b"], "shares": [1, 0], "parameters": {"k": [0.1, 0.1]}}}
    theory = ode.analyse(model("A B C", flows, days=4, moves=[{"from": "a", "to": "b", "rate": 1}], **keys))
    left = math.exp(-0.8) * 0.7**2
    assert theory.noise_sd["A"][4] == pytest.approx(math.sqrt(1000 * left * (1 - left)), rel=1e-5)


def test_people_who_catch_a_disease_of_animals_are_not_immune_animals():
    flows = [flow("S", "I", "6e-5 * I"), flow("I", None, 0.2), flow(None, "S", 10), flow("S", None, 0.001)]
    flows += [
        flow(None, "Sh", 500),
        flow("Sh", "Eh", "1e-9 * I"),
        flow("Eh", "Sh", 0.1),
        flow("Eh", None, 0.1),
    ]
    assert ode.analyse(model("S I Sh Eh", flows, 10**6, initial={"I": 1, "Sh": 990_000})).r0 == pytest.approx(
        3
    )


@pytest.mark.parametrize(("rate", "noted"), [("0.0003 * I", True), ("0.3 * I / (S + I)", False)])
def test_a_note_says_if_r0_is_for_another_size_than_the_start(rate, noted):
    flows = [flow("S", "I", rate), flow("I", None, 0.1), flow(None, "S", 1), flow("S", None, 0.01)]
    theory = ode.analyse(model("S I", flows, initial={"I": 1}))  # 1,000 people, who would settle at 100
    assert theory.r0 == pytest.approx(0.3 if noted else 3)
    assert any(note.endswith("starting size, it would be 3.") for note in theory.notes) == noted


def test_each_place_settles_on_its_own_and_one_that_cannot_keeps_its_start():
    """Births stop at 25,000 in the first place, outrun deaths in the second, and are too few in the third."""
    flows = [flow("S", "I", "6e-5 * I"), RECOVERY, flow(None, "S", "birth * S * (1 - crowding * S) + 1e-12")]
    keys = {"parameters": {"birth": 0.02, "crowding": 2e-5}}
    keys["places"] = {"names": ["a", "b", "c"], "shares": [0.2, 0.3, 0.5]}
    keys["changes"] = [
        {"day": 0, "places": "b", "set": {"crowding": 0}},
        {"day": 0, "places": "c", "set": {"birth": 0.005}},
    ]
    tables = tables_of(sir(*flows, flow("S", None, 0.01), **keys).scenario)
    assert naive_state(tables, {"S"})[:, 0] == pytest.approx([25_000, 3000, 5000])


def test_a_population_that_grows_for_ever_has_no_equilibrium():
    flows = [flow("S", "I", 2, contact={"I": 1}), RECOVERY, flow(None, "S", 4e-5, per=["S", "I", "R"])]
    flows += [flow(None, "I", 0.02), *(flow(name, None, 4e-5) for name in "SIR")]
    assert sir(*flows).equilibria is None


THRESHOLDS = ("critical_vaccination", "herd_immunity")
EARLY = ("growth_rate", "doubling_time", "fade_out")


@pytest.mark.parametrize(
    ("spread", "recovery", "keys", "withheld"),
    [
        ("0.16 + 4e-3 * I", 0.2, {"initial": {"I": 100}}, THRESHOLDS + EARLY),
        ("0.3 + 4e-4 * I", 0.2, {}, THRESHOLDS),
        (0.3, "0.2 / (1 + I / 200)", {}, THRESHOLDS),
        ("0.3 + 1e-3 * M", 0.2, {"environment": {"M": {"change": "I - M"}}}, THRESHOLDS),
        ("0.6 / (1 + I / 500)", 0.2, {}, ()),
        ("0.6 * 1e4 / (S + I)", 0.2, {"susceptible": ["S"]}, THRESHOLDS),  # here immunity changes the rate
    ],
)
def test_what_assumes_that_cases_do_not_help_each_other_is_withheld(spread, recovery, keys, withheld):
    theory = sir(flow("S", "I", spread, contact={"I": 1}), flow("I", "R", recovery), **keys)
    assert tuple(name for name in THRESHOLDS + EARLY if getattr(theory, name) is None) == withheld
    if "initial" in keys:
        assert "take Rt to 2.77, where a few would have 0.8" in theory.undefined["herd_immunity"]
    assert ("help each other" in str(theory.undefined)) == (bool(withheld) and "susceptible" not in keys)


def test_no_threshold_where_reinfection_keeps_a_disease_going_below_an_r0_of_one():
    flows = [flow("S", "E", 1, contact={"I": 1}), flow("E", "I", 0.01), flow("E", "S", 0.09)]
    flows += [flow("E", "I", 5, contact={"I": 1}, name="again"), flow("I", "S", 0.2)]
    theory = ode.analyse(model("S E I", flows, days=100, initial={"I": 100}))
    assert (theory.r0, theory.critical_vaccination) == (pytest.approx(0.5), None)
    assert "help each other" in theory.undefined["critical_vaccination"]


def test_deaths_and_isolation_that_shrink_the_denominator_leave_the_threshold():
    flows = [flow("S", "I", "0.6 * I / (S + I + R)"), RECOVERY, flow("I", "Q", 0.05), flow("Q", None, 0.1)]
    theory = ode.analyse(model("S I Q R", flows, days=100, initial={"I": 3}))
    assert theory.critical_vaccination == pytest.approx(1 - 0.25 / 0.6)
