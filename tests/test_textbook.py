"""The field's models, against values from independent solvers: DOP853, or the renewal equation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import abm
import ode
from tests import textbook
from tests.helpers import ROOT, run
from tests.textbook import MODELS

CURVES = json.loads((ROOT / "tests" / "textbook_curves.json").read_text()) | {
    "hiv": {
        "day": [1825, 3650, 7300, 18250],
        "S": [101688.8, 94208.23, 77021.18, 58491.59],
        "I1 + I2 + I3 + I4": [1580.935, 9869.751, 14814.53, 8643.097],
        "A1 + A2 + A3 + A4": [260.7329, 2560.011, 11983.49, 9377.166],
    },
    "awareness": {
        "day": [50, 100, 200, 400],
        "S": [9972870, 9519544, 8851450, 7652044],
        "I": [10513.71, 24223.77, 39545.16, 33996.48],
        "D": [24.49801, 3587.266, 10040.24, 22226.17],
    },
    "power law": {
        "day": [10, 25, 50, 100, 200],
        "S": [98457.73, 48841.9, 5530.786, 3225.973, 3182.303],
        "I": [1239.024, 31290.77, 10952.77, 172.3341, 0.1167891],
    },
}


@pytest.mark.parametrize("name", CURVES)
def test_curves(name):
    curves = ode.solve(MODELS[name]()).mean
    for variable, expected in pd.DataFrame(CURVES[name]).set_index("day").items():
        found = curves[variable.split(" + ")].sum(axis=1)
        assert (found[expected.index] - expected).abs().max() < 1e-5 * found.max(), variable


def test_school_years():
    result, days = ode.solve(textbook.school_years()), [180, 900, 1800, 3600]
    susceptible = result.by("group").query("variable == 'S'").pivot_table("mean", "day", "group", sort=False)
    expected = [
        [53680.86, 9079.107, 9447.86, 7499.71],
        [43158.78, 11508.44, 9597.072, 6566.265],
        [48725.81, 14401.44, 11163.79, 6577.741],
        [47428.32, 15211.46, 13162.18, 7166.154],
    ]
    np.testing.assert_allclose(susceptible.loc[days], expected, rtol=1e-5)
    np.testing.assert_allclose(result.mean["I"][days], [54.79352, 680.2248, 497.5396, 110.541], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "susceptible", "peak", "day"),
    [
        ("gamma stay", [705.320, 270.646, 200.351], 222.901, 14),
        ("narrow lognormal stay", [651.068, 241.768, 199.979], 250.180, 13),
        ("wide lognormal stay", [775.559, 360.874, 210.819], 168.976, 15),
    ],
)
@pytest.mark.slow
def test_shaped_stays(name, susceptible, peak, day):
    curves = ode.solve(MODELS[name]()).mean
    np.testing.assert_allclose(
        [*curves["S"][[10, 20, 40]], curves["I"][day]], [*susceptible, peak], atol=0.01 * peak
    )


@pytest.mark.slow
def test_a_fixed_stay_gets_the_nearest_chain_and_a_warning():
    with pytest.warns(ode.InputWarning, match="198 stages.* a fixed stay by 5.67%.*not close"):
        scenario = textbook.shaped(cv=0)
    assert ode.solve(scenario).mean["I"][12] == pytest.approx(308.558, rel=0.013)


def test_infectiousness_by_time_since_infection():
    scenario = textbook.profile()
    curves, theory = ode.solve(scenario).mean, ode.analyse(scenario)
    np.testing.assert_allclose(curves["S"][[20, 40, 60, 80]], [97393.8, 67634.9, 24600.3, 20443.6], rtol=0.01)
    assert curves["S_to_I"].max() == pytest.approx(3117.4, rel=0.01)
    assert (theory.r0, theory.growth_rate) == pytest.approx((2, 0.144980), rel=0.005)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("saturating", {"r0": 3}),
        ("cholera", {"r0": 1 / 0.66}),
        ("density", {"r0": 4.984935634}),
        ("term time", {"r0_year_mean": 16.98789903}),
        ("pulses", {"r0": 9.969871268}),
        ("water", {"r0": 6, "final_size": 0.9974835377, "fade_out": 1 / 36, "critical_vaccination": 5 / 6}),
        ("hiv", {"r0": 4.079364}),
        ("awareness", {"r0": 3, "fade_out": 1 / 3}),
    ],
)
def test_theory(name, expected):
    theory = ode.analyse(MODELS[name]())
    assert {key: getattr(theory, key) for key in expected} == pytest.approx(expected, rel=1e-6)


def test_the_endemic_state_of_density_dependent_spread():
    endemic = ode.analyse(textbook.density()).equilibria.loc["endemic", "stable"]
    assert (endemic["S"], endemic["I"]) == pytest.approx((200604.3956, 109.4762537), rel=1e-6)


def test_a_power_below_one_has_no_r0():
    theory = ode.analyse(textbook.power_law())
    assert (theory.r0, theory.growth_rate, theory.fade_out) == (None, None, None)
    assert "infinite" in theory.undefined["r0"]


def mosquitoes(t, y):
    sh, ih, _, sv, ev, iv = y
    people, vectors = 0.15 * sh * iv / 40_000, 0.15 * sv * ih / 40_000
    hatching = 8000 * (1 + np.sin(2 * np.pi * t / 365) / 2)
    return [
        -people,
        people - 0.14 * ih,
        0.14 * ih,
        hatching - vectors - sv / 10,
        vectors - ev / 5,
        (ev - iv) / 10,
    ]


def bacteria(t, y):
    s, i, _, b = y
    return [-s * b / (1e6 + b), s * b / (1e6 + b) - i / 5, i / 5, 3 * i - 0.33 * b]


def care(t, y):
    s, e, i, r, h, _ = y
    new = 0.5 * s * i / (s + e + i + r) / (1 + (h / 280) ** 2)
    return [-new, new - e / 2, e / 2 - i / 6, 0.99 * i / 6, i / 600 - h / 14, h / 14]


@pytest.mark.parametrize(
    ("name", "slope"), [("vector-borne", mosquitoes), ("cholera", bacteria), ("awareness", care)]
)
def test_built_in_models(name, slope):
    scenario = ode.load(name)
    curves = ode.solve(scenario).mean[[*scenario.compartments, *scenario.environment]]
    exact = solve_ivp(
        slope, (0, scenario.days), curves.iloc[0], "DOP853", curves.index, rtol=1e-10, atol=1e-10
    )
    np.testing.assert_allclose(curves, exact.y.T, rtol=1e-6, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:.*rounds to nobody")
def test_agents_follow_the_rates(name):
    scenario = MODELS[name]()
    for engine in ("counts", "events"):
        assert abm.compare(scenario, run(scenario, engine, 4)).follows_rates is True, engine
