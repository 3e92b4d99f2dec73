"""The ODE against values from an independent solver (DOP853, relative tolerance 1e-11), and closed forms."""

import numpy as np
import pytest

import ode
from tests.helpers import flow, model, sir, town


def digits(text):
    """Match a printed number to one unit in its last digit."""
    return pytest.approx(float(text), abs=10.0 ** -len(text.partition(".")[2]) * 1.0001)


def unit(scenario):
    return 1 if scenario.name.startswith("SIRDVS") else 100 / scenario.population


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("siir", {}, {"R3": "5.8977"}),
        ("siir-waning", {}, {"R3": "9.065"}),
        ("siir-delta", {}, {"R3": "5.985"}),
        ("siir-delta", {"d1": 0.003}, {"R3": "6.147"}),
        ("siir-vaccine", {}, {"R3": "4.898"}),
        ("siir-vaccine", {"v1": 0.00196}, {"R3": "5.19"}),
        ("sirv", {}, {"R": "94.048", "V": "0.000000"}),
        ("sirv-uptake", {}, {"R": "90.559", "V": "6.685"}),
        ("sirdvs-1", {}, {"D": "208638"}),
        ("sirdvs-2", {}, {"S": "56961", "I": "333780", "R": "405631", "D": "209397"}),
        ("sirdvs-3", {}, {"D": "164179", "V": "647840"}),
        ("sirdvs-3", {"alpha": 0}, {"D": "322132"}),
        ("sir", {}, {"R": "94.055"}),
        ("seir", {}, {"R": "94.045"}),
    ],
)
def test_final_sizes(name, settings, expected):
    scenario = ode.load(name).with_parameters(**settings)
    last = ode.solve(scenario).mean.iloc[-1] * unit(scenario)
    assert {key: last[key] for key in expected} == {key: digits(text) for key, text in expected.items()}


@pytest.mark.parametrize(
    ("name", "settings", "compartment", "options", "height", "day"),
    [
        ("siir", {}, "I1", {}, "13.862", 56.9),
        ("siir", {}, "I2", {}, "23.07", 67.9),
        ("siir", {}, "R1", {}, "9.89", 67.9),
        ("siir", {}, "R2", {}, "84.45", 147.3),
        ("siir", {}, "S", {"lowest": True}, "6.59", 110.8),
        ("siir-waning", {}, "I1", {"after": 250}, "1.67", 403.8),
        ("siir-waning", {}, "I2", {"after": 250}, "3.79", 420.2),
        ("siir-delta", {}, "I1", {}, "23.66", 26.6),
        ("sirv", {}, "I", {}, "30.046", 94.8),
        ("sirv-uptake", {}, "I", {}, "28.816", 26.9),
        ("sirdvs-1", {}, "I", {}, "620692", 436.4),
        ("sirdvs-2", {}, "I", {}, "622242", 437.1),
        ("sirdvs-3", {}, "I", {}, "393526", 119.5),
        ("sirdvs-3", {"alpha": 0}, "I", {}, "692132", 172.0),
        ("sirdvs-3", {"alpha": 0, "delta": 0.01}, "I", {}, "342753", 152.3),
        ("sirdvs-3", {"alpha": 0.02, "delta": 0.01}, "I", {}, "178896", 66.8),
        ("sir", {}, "I", {}, "30.080", 38.4),
        ("seir", {}, "I", {}, "19.667", 74.3),
    ],
)
def test_peaks(name, settings, compartment, options, height, day):
    scenario = ode.load(name).with_parameters(**settings)
    found = ode.peak(scenario, compartment, **options)
    assert found.people * unit(scenario) == digits(height)
    assert found.day == pytest.approx(day, abs=0.1)


def test_town():
    shares = ode.solve(town()).mean / 500
    found = [shares.loc[key] for key in ((40, "S"), (40, "I1"), (200, "S"), (200, "R3"))]
    assert found == [digits(text) for text in ("42.4041", "12.3382", "25.8502", "4.7100")]


def test_stiff_rates():
    scenario = model("A B C", [flow("A", "B", 0.1), flow("B", "C", 1e7)], days=50)
    assert ode.solve(scenario).mean["C"].to_numpy() == pytest.approx(
        -1000 * np.expm1(-0.1 * np.arange(51)), abs=1e-3
    )


def test_a_brief_change_is_not_stepped_over():
    changes = [{"day": 50.25, "until": 50.26, "set": {"r": 100}}]
    scenario = model("A B", [flow("A", "B", "r")], days=100, parameters={"r": 0}, changes=changes)
    result = ode.solve(scenario).mean
    assert result["A"][[50, 51, 100]].tolist() == pytest.approx([1000, 1000 / np.e, 1000 / np.e])
    assert result["A_to_B"][51] == pytest.approx(1000 - 1000 / np.e)


def test_runaway_growth_stops():
    with pytest.raises(ode.InputError, match="runaway growth"):
        ode.solve(model("A", [flow(None, "A", 5, per=["A"])], days=1000))


def test_stages_give_an_erlang_stay():
    t = 0.3 * np.arange(21)
    scenario = model("A B", [flow("A", "B", 0.1)], days=20, stages={"A": 3})
    assert ode.solve(scenario).mean["A"].to_numpy() == pytest.approx(1000 * np.exp(-t) * (1 + t + t**2 / 2))


@pytest.mark.parametrize(("cv", "size"), [(0, "0.9405"), (0.5, "0.8646"), (1, "0.6667"), (2, "0.3299")])
def test_gamma_susceptibility(cv, size):
    scenario = sir(
        population=10**9, initial={"I": 100}, days=1000, individuals={"susceptibility": {"cv": cv}}
    )
    assert ode.solve(scenario).final("R")[0] / 1e9 == digits(size)
    assert ode.analyse(scenario).herd_immunity == pytest.approx(1 - 3 ** (-1 / (1 + cv**2)), abs=1e-4)


def test_random_graph_final_size():
    network = {"kind": "random", "mean_degree": 10}
    z = ode.solve(sir(population=10**7, initial={"I": 1}, days=1000, network=network)).final("R")[0] / 1e7
    assert z > 0.5
    assert z == pytest.approx(1 - np.exp(-10 * z * 0.03 / 0.13), abs=1e-6)


def test_risk_groups_that_mix_evenly_die_as_one_group_does():
    plain = ode.load("siir").with_parameters(d1=0)
    groups = {"names": ["low", "high"], "shares": [0.8, 0.2], "parameters": {"fatal": [0.1, 0.6]}}
    result = ode.solve(plain.replace(groups=groups))
    assert result.final("R3") == pytest.approx(ode.solve(plain).final("R3"))
    low, high = result.by("group").query("day == 200 and variable == 'R3'")["mean"]
    assert high / low == pytest.approx(0.2 * 0.6 / (0.8 * 0.1))


@pytest.mark.parametrize(
    "keys",
    [
        {"groups": {"names": ["a", "b"], "shares": [0.3, 0.7]}},
        {"groups": {"names": ["a", "b"], "shares": [0.3, 0.7], "contacts": [[0.3, 0.7], [0.3, 0.7]]}},
        {"groups": {"names": ["a", "empty"], "shares": [1, 0], "contacts": [[1, 1], [1, 1]]}},
        {"places": {"names": ["x", "y"], "shares": [0.2, 0.8], "travel": [[0.5, 0.5], [0.1, 0.9]]}},
        {"places": {"names": ["x", "empty"], "shares": [1, 0]}},
        {"places": {"grid": {"rows": 3, "columns": 4, "travel": 0.2}}},
        {"individuals": {"infectiousness": {"cv": 3}}},
    ],
)
def test_structure_without_differences_changes_nothing(keys):
    assert ode.solve(sir(**keys)).mean.to_numpy() == pytest.approx(ode.solve(sir()).mean.to_numpy(), abs=1e-4)


def test_the_ode_rounds_only_when_asked():
    scenario = ode.load("siir").replace(population=6000)
    assert ode.solve(scenario).mean["I1"][0] == pytest.approx(2.4)
    assert ode.solve(scenario, whole_people=True).mean["I1"][0] == 2


def test_a_rate_that_jumps_to_and_fro_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr("ode.mean_field.integration._MOST_STEPS_AN_INTERVAL", 1000)
    sir = ode.load("sir").replace(population=1000, initial={"I": 10}, days=20)
    with pytest.raises(ode.InputError, match=r"jumps to and fro.*ifelse\(I > 100"):
        ode.solve(sir.with_parameters(gamma=0.1, beta="ifelse(floor(I / 100) >= 1, 0.1, 0.3)"))
    held = ode.solve(sir.with_parameters(gamma=0.1, beta="ifelse(I > 100, 0.1, 0.3)"))
    assert held.mean["I"][20] == pytest.approx(100)
