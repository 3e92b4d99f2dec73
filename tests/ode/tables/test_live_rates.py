"""Rates that use the counts, the time and the environment, in the ODE."""

import math

import numpy as np
import pytest

import ode
from ode.scenario.scaling import scaled
from ode.scenario.scenario import tables_of
from tests.helpers import flow, model, sir

GROUPS = {"names": ["young", "20-64"], "shares": [0.25, 0.75]}
PLACES = {"names": ["a", "b"], "shares": [0.1, 0.9]}


def decay(rate, days=10, **keys):
    return model("A B", [flow("A", "B", rate)], days=days, **keys)


def hazard(scenario):
    """Return the hazard that A has met by each day."""
    return -np.log(ode.solve(scenario).mean["A"].to_numpy() / scenario.population)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2 / 2**8", 2),
        ("-2^2 + 5", 1),
        ("exp(log(3)) * sqrt(4) + abs(-1)", 7),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("sin(pi / 2) + cos(0)", 2),
        ("floor(2.7) + mod(-1, 7)", 8),
        ("ifelse(1 < 2, 3, 1 / 0)", 3),
        ("ifelse(1 < 3 <= 2, 3, 4)", 4),
        ("ifelse(1 > 2 or 2 >= 2 and 1 != 2, 5, 6)", 5),
        ("2 * (1 == 1)", 2),
        ("exp * exp(0)", 4),
    ],
)
def test_functions_and_conditions(formula, value):
    assert decay(0.1, parameters={"x": formula, "exp": 4}).value("x") == pytest.approx(value)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("0.02 * t", lambda t: 0.01 * t**2),
        ("0.1 * (1 + sin(20 * t))", lambda t: 0.1 * (t + (1 - np.cos(20 * t)) / 20)),
        ("ifelse(t < 2.3, 0.1, 0.3)", lambda t: 0.1 * t + 0.2 * np.maximum(t - 2.3, 0)),
        ("ifelse(mod(t, 3) < 0.001, 100, 0)", lambda t: 0.1 * np.ceil(t / 3)),
        ("0.01 * floor(t)", lambda t: 0.005 * t * (t - 1)),
        ("exp(-((t - 7.5) / 0.05)^2)", lambda t: 0.05 * math.sqrt(math.pi) * (t > 7.5)),
    ],
)
def test_time(rate, integral):
    np.testing.assert_allclose(hazard(decay(rate)), integral(np.arange(11.0)), atol=1e-6)


def test_a_jump_in_time_follows_the_parameters():
    scenario = decay(
        "ifelse(t < end, 0.1, 0)", parameters={"end": 2.5}, changes=[{"day": 5, "set": {"end": 6.25}}]
    )
    assert tables_of(scenario).breaks == [0, 2.5, 5, 6.25]
    assert hazard(scenario)[-1] == pytest.approx(0.375)


def test_a_name_is_the_own_places_people_over_all_groups():
    inflows = [
        flow(None, "X", "A"),
        flow(None, "Y", "A[20-64]"),
        flow(None, "Z", "total(N)"),
        flow(None, "T", "t"),
    ]
    scenario = model(
        "A X Y Z T", inflows, days=2, groups=GROUPS, places=PLACES, parameters={"N": "A + 2 * A[young]"}
    )
    table = ode.solve(scenario).by("place").query("day == 2").pivot_table("mean", "place", "variable")
    np.testing.assert_allclose(
        table[["X", "Y", "Z", "T"]], [[200, 150, 3000, 0.2], [1800, 1350, 3000, 1.8]], 1e-6
    )


LAYERS = {
    "changes": [
        {"day": 5, "ramp": 4, "set": {"beta": "0.5 * beta"}},
        {"day": 12, "until": 14, "every": 7, "set": {"beta": "2 * beta"}, "places": "a"},
    ],
    "seasons": [{"parameter": "beta", "amplitude": 0.3, "period": 20}],
    "triggers": [{"name": "x", "watch": "I", "above": 2000, "below": 1000, "set": {"beta": "0.3 * beta"}}],
    "places": PLACES,
}


def test_a_live_parameter_takes_every_layer_that_a_plain_one_does():
    def solved(factor):
        groups = GROUPS | {"parameters": {"beta": [f"0.3{factor}", f"0.5{factor}"]}}
        return ode.solve(sir(groups=groups, **LAYERS)).by("place")["mean"]

    np.testing.assert_allclose(solved(" * (S + I + R) / (R + I + S)"), solved(""), rtol=1e-7, atol=1e-6)


def test_a_change_can_make_a_parameter_live():
    scenario = decay("k", parameters={"k": 0.1}, changes=[{"day": 4, "set": {"k": "k * t"}}])
    assert hazard(scenario)[-1] == pytest.approx(0.4 + 0.05 * (100 - 16))
    with pytest.raises(ode.InputError, match="no one number"):
        scenario.value("k")


def test_a_threshold_can_hold_the_ode():
    flows = [flow("S", "I", "ifelse(I > 100, 0.05, 0.5)", contact={"I": 1}), flow("I", "R", 0.1)]
    curve = ode.solve(model("S I R", flows, 10_000, 100, initial={"I": 10})).mean["I"]
    np.testing.assert_allclose(curve[10:], 100, rtol=1e-5)


def test_the_environment_is_a_real_number_in_each_place():
    environment = {"X": {"initial": {"a": 2}, "change": "Y"}, "Y": {"change": "-X"}, "C": {"change": "A"}}
    result = ode.solve(decay(0, environment=environment, groups=GROUPS, places=PLACES))
    assert result.scenario.variables == ("A", "B", "X", "Y", "C", "A_to_B")
    np.testing.assert_allclose(result.mean["X"], 2 * np.cos(range(11)), atol=1e-8)
    last = result.by("place").query("day == 10").pivot_table("mean", "place", "variable")
    np.testing.assert_allclose(last[["Y", "C"]], [[-2 * math.sin(10), 1000], [0, 9000]], atol=1e-7)
    assert set(result.by("group")["variable"]) == {"A", "B", "A_to_B"}


def test_a_rate_may_come_to_rest_at_zero():
    scenario = model("N", [flow(None, "N", "2 * N * (1 - N / 1e6)")], 10, 200)
    assert ode.solve(scenario).mean["N"].iloc[-1] == pytest.approx(1e6)


def test_a_rate_that_nobody_faces_may_have_no_value():
    flows = [flow("I", "R", "min(I, 5) / I"), flow("S", "I", 0.1, contact={"I": 1})]
    assert ode.solve(model("S I R", flows)).mean["S"].iloc[-1] == 1000


def test_a_scaled_scenario_has_the_same_curves():
    flows = [flow("S", "I", "1e-4 * (I[young] + W) / (1 + total(I) / 500)"), flow(None, "S", "0.01 * I")]
    keys = {"environment": {"W": {"initial": 3, "change": "I - W"}}, "groups": GROUPS, "places": PLACES}
    scenario = model("S I", flows, 10_000, 30, initial={"I": 20}, **keys)
    small, large = (ode.solve(each).mean for each in (scenario, scaled(scenario, 70_000)))
    np.testing.assert_allclose(large[["S", "I", "W"]], small[["S", "I", "W"]] * [7, 7, 1], rtol=1e-8)


def test_a_parameter_hides_a_compartment_or_the_time():
    with pytest.warns(ode.InputWarning, match='"B" hides the compartment'):
        scenario = decay("B * t", parameters={"B": 0.1, "t": 2})
    assert hazard(scenario)[-1] == pytest.approx(2)


def test_what_acts_only_through_a_contact_says_so():
    flows = [flow("S", "I", "0.3 * I / 1000"), flow("I", "R", 0.1)]
    with pytest.warns(
        ode.InputWarning, match='travel can act only through a "contact", and so not on "S_to_I"'
    ):
        model("S I R", flows, places=PLACES | {"travel": [[0.9, 0.1], [0, 1]]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate": "tanh(A)"}, 'unknown function "tanh"'),
        ({"rate": "min(A)"}, "min takes 2 or more"),
        ({"rate": "ifelse(A, 1, 2)"}, "must compare"),
        ({"rate": "A.real"}, "not arithmetic"),
        ({"rate": "A[young]"}, 'unknown group "young"'),
        ({"rate": "t[young]", "groups": GROUPS}, "no compartment"),
        ({"rate": "total(A * B)"}, "adds up compartments"),
        ({"rate": "total(3)"}, "adds up compartments"),
        ({"rate": "(t > 2020-03-01)"}, "takes no date"),
        ({"rate": "C"}, 'unknown parameter "C"'),
        ({"rate": "A / 0"}, "never finite"),
        ({"rate": "x", "parameters": {"x": "y * A", "y": "x + 1"}}, "in a circle"),
        ({"rate": "floor(10 * t)", "days": 36_500}, "more often than the limit"),
        ({"rate": 1, "initial": {"B": "x"}, "parameters": {"x": "A / 2"}}, 'cannot use "x"'),
        ({"rate": "W", "environment": {"W": {"change": 1}}, "parameters": {"W": 1}}, "both a parameter"),
        ({"rate": 1, "environment": {"A": {"change": 1}}}, "used twice"),
        (
            {
                "rate": 1,
                "environment": {"W": {"change": "k"}},
                "groups": GROUPS | {"parameters": {"k": [1, 2]}},
            },
            "differs by group",
        ),
        ({"rate": 1, "stages": {"A": {"cv": 1, "distribution": "normal"}}}, "stages.A.distribution"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ode.InputError, match=words):
        decay(**keys)


def test_an_instant_gets_a_warning():
    with pytest.warns(ode.InputWarning, match="only for an instant"):
        decay("(mod(t, 7) == 0)")


@pytest.mark.parametrize("days", [2, 100])
@pytest.mark.slow
def test_an_environment_that_blows_up(days):
    with pytest.raises(ode.InputError, match=r'environment "W".* turns infinite .*on day 1.57'):
        ode.solve(sir(days=days, environment={"W": {"change": "W^2 + 1"}}))


def test_weights_must_match_the_stages():
    with pytest.raises(ode.InputError, match='2 weights for "I", which has 3'):
        model("S I", [flow("S", "I", 1, contact={"I": [1, 2]}), flow("I", "S", 1)], stages={"I": 3})
