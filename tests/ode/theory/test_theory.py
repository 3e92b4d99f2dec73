import json

import numpy as np
import pytest
from scipy import optimize

import ode
from tests.helpers import flow, model, sir, town, with_flows


def test_sir_closed_forms():
    theory = ode.analyse(sir(population=10**8, initial={"I": 3}))
    assert (theory.r0, theory.growth_rate) == pytest.approx((3, 0.2))
    assert theory.doubling_time == pytest.approx(np.log(2) / 0.2)
    assert theory.herd_immunity == theory.critical_vaccination == pytest.approx(2 / 3)
    assert theory.fade_out == pytest.approx(1 / 27)
    assert theory.final_size == pytest.approx(optimize.brentq(lambda z: z + np.expm1(-3 * z), 0.1, 1))


def test_rt_is_r0_times_the_susceptible_share():
    scenario = sir(changes=[{"day": 30, "set": {"beta": 0.15}}])
    expected = np.where(np.arange(81) < 30, 3, 1.5) * ode.solve(scenario).mean["S"] / scenario.population
    assert ode.analyse(scenario).rt.to_numpy() == pytest.approx(expected)


def test_siir():
    theory = ode.analyse(ode.load("siir"))
    matrix = [[0.2 - 0.2, 0.2], [0.14, -1 / 17]]
    assert theory.r0 == pytest.approx(3.38)
    assert theory.growth_rate == pytest.approx(np.linalg.eigvals(matrix).max())
    assert theory.siir_paper.presymptomatic_r0 == pytest.approx(0.9996)
    assert theory.siir_paper.threshold_susceptible == pytest.approx(0.2959, abs=1e-4)
    assert theory.siir_paper.threshold_dead == pytest.approx(0.0422, abs=1e-4)
    assert theory.siir_paper.threshold_worst_b1 == pytest.approx(0.1354, abs=1e-4)


@pytest.mark.parametrize(("first", "chance"), [("I1", 0.2976), ("I2", 0.2951)])
def test_fade_out(first, chance):
    scenario = ode.load("siir").replace(initial={first: 1})
    assert ode.analyse(scenario).fade_out == pytest.approx(chance, abs=1e-4)


def test_linear_noise():
    sd = ode.analyse(ode.load("siir").replace(population=10**6)).noise_sd / 1000
    assert (sd["S"][57], sd["I1"][40]) == pytest.approx((13.452, 2.698), abs=1e-3)
    assert sd["R3"][200] == pytest.approx(0.2342, abs=1e-4)


def test_a_linear_model_has_exact_noise_and_no_correction():
    theory = ode.analyse(model("A B", [flow("A", "B", 0.2)]))
    staying = np.exp(-0.2 * np.arange(11))
    assert theory.noise_sd["A"].to_numpy() ** 2 == pytest.approx(1000 * staying * (1 - staying), abs=1e-3)
    assert theory.mean_correction.abs().to_numpy().max() < 1e-6


def test_sirs_equilibria():
    flows = [flow("S", "I", 0.3, contact={"I": 1}), flow("I", "R", 0.1), flow("R", "S", 0.02)]
    table = ode.analyse(model("S I R", flows, initial={"I": 1})).equilibria
    assert table.index.tolist() == [("disease-free", "unstable"), ("endemic", "stable")]
    assert table.to_numpy() == pytest.approx(np.array([[9, 0, 0], [3, 1, 5]]) * 1000 / 9, abs=1e-4)


def test_r0_of_groups_is_the_leading_eigenvalue():
    contacts = [[2, 0.5], [2, 1]]
    theory = ode.analyse(sir(groups={"names": ["a", "b"], "shares": [0.8, 0.2], "contacts": contacts}))
    assert theory.r0 == pytest.approx(3 * np.linalg.eigvals(contacts).max())


def test_superspreading_raises_fade_out_as_its_generating_function_says():
    scenario = sir(initial={"I": 1}, individuals={"infectiousness": {"cv": 2}})
    strength = np.random.default_rng(1).gamma(1 / 4, 4, 400_000)
    expected = optimize.brentq(lambda q: np.mean(1 / (1 + 3 * strength * (1 - q))) - q, 0, 0.99)
    assert ode.analyse(scenario).fade_out == pytest.approx(expected, abs=0.005)


def test_what_is_undefined_has_a_reason():
    theory = ode.analyse(model("A B", [flow("A", "B", 0.2)]))
    assert (theory.r0, theory.fade_out, theory.siir_paper) == (None, None, None)
    assert set(theory.undefined) == {"r0", "fade_out", "siir_paper"}
    subcritical = ode.analyse(sir().with_parameters(beta=0.05))
    assert (subcritical.doubling_time, subcritical.fade_out) == (None, 1)


@pytest.mark.parametrize("name", [*sorted(set(ode.models()) - {"measles", "town"}), "everything"])
@pytest.mark.slow
def test_every_model_gives_plain_json(name):
    scenario = (town() if name == "everything" else ode.load(name)).replace(days=60)
    assert json.loads(json.dumps(ode.analyse(scenario).to_dict(), allow_nan=False))["r0"] > 1


def test_the_endemic_state_keeps_a_population_whose_births_balance_its_deaths():
    vital = [flow(None, "S", 0.02, per=["S", "I", "R"]), *(flow(name, None, 0.02) for name in "SIR")]
    table = ode.analyse(with_flows(sir(population=1000), *vital)).equilibria
    assert table.loc["endemic", "stable"].tolist() == pytest.approx([400, 100, 500])


def test_the_final_size_counts_people_however_they_are_infected():
    assert ode.analyse(with_flows(sir(), flow("S", "I", 0.01))).final_size == pytest.approx(1)
    second = [flow("R", "J", 0.5, contact={"J": 1}), flow("J", "Z", 0.1)]
    assert ode.analyse(with_flows(sir(), *second, compartments=list("SIRJZ"))).final_size is None


def test_a_reservoir():
    shedding = [flow(None, "W", 1, per=["I"]), flow("W", None, 2)]
    flows = [flow("S", "I", 1, contact={"W": 1}), flow("I", "R", 0.2), *shedding]
    theory = ode.analyse(model("S I R W", flows, initial={"I": 1}, mixing=["S", "I", "R"]))
    assert (theory.r0, theory.critical_vaccination) == pytest.approx((2.5, 1 - 1 / 2.5))
