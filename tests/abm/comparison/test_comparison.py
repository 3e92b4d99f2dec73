import numpy as np
import pytest

import abm
import ode
from abm import died_out
from abm.comparison.gaps import beyond_step
from abm.comparison.verdict import arithmetic
from tests.helpers import BOUND, flow, run, share_score, sir, with_flows


def test_correct_agents_agree(engine):
    scenario = sir(population=10_000)
    found = abm.compare(scenario, run(scenario, engine, 20))
    assert (found.agrees, found.died_out) == (True, 0)
    assert "agree with the ODE" in found.verdict
    assert (found.gaps["gap"].abs() < found.gaps["sampling_error"]).all()
    assert found.outcomes.loc["I", "ode_peak_day"] == round(ode.peak(scenario, "I").day)


@pytest.mark.parametrize("settings", [{"beta": 0.22}, {"beta": 0.18}, {"t2": 18.7}])
def test_a_rate_that_is_ten_percent_off_is_called_out(settings):
    scenario = ode.load("siir")
    found = abm.compare(scenario, run(scenario.with_parameters(**settings), "events", 40))
    assert (found.agrees, found.cause) == (False, "unexplained")
    assert "NOT agree" in found.verdict


@pytest.mark.slow
def test_false_alarms_are_rare():
    scenario = sir(population=20_000, days=40)
    alarms = sum(not abm.compare(scenario, run(scenario, "counts", 10, seed)).agrees for seed in range(40))
    assert alarms <= 3  # at the stated 1%, four or more have a chance of 0.0007


def test_one_first_case_is_put_down_to_the_finite_population():
    scenario = ode.load("siir").replace(population=3000)
    found = abm.compare(scenario, engine="events", replicates=400, seed=1)
    assert found.ode.mean["I1"][0] == 1
    assert (found.cause, found.predicted_sd) == ("finite population", None)
    assert abs(found.died_out - 0.2976) < BOUND * np.sqrt(0.21 / 400)
    assert found.took_off_mean["R3"][200] == pytest.approx(
        found.ensemble.mean["R3"][200] / (1 - found.died_out), 0.01
    )
    assert "first cases" in arithmetic(found.findings)


@pytest.mark.slow
def test_the_predicted_correction_explains_a_resolved_gap():
    found = abm.compare(sir(population=2000, days=40), engine="events", replicates=4000, seed=1)
    assert found.cause == "finite population"
    assert "Theory predicts" in arithmetic(found.findings)
    assert found.findings.gap.control is None


def test_the_gap_to_an_approximate_ode_is_put_down_to_structure():
    scenario = sir(population=5000, network={"kind": "small_world", "mean_degree": 4})
    found = abm.compare(scenario, engine="events", replicates=10, seed=1)
    assert found.cause == "structure"
    assert "no clusters" in found.notes[0]
    assert "The ODE is not exact for the network" in found.verdict


def test_too_few_replicates_give_no_verdict():
    assert abm.compare(sir(population=500), replicates=2, seed=1).cause == "too few replicates"


@pytest.mark.slow
def test_pairing_cuts_the_variance_without_bias():
    base, vaccine = (
        ode.load(name).replace(population=20_000, initial={"I1": 40}) for name in ("siir", "siir-vaccine")
    )
    found = abm.contrast(base, {"vaccine": vaccine}, replicates=60, seed=1, workers=1)
    deaths = found.table.set_index("outcome").loc["deaths averted"]
    assert found.paired
    assert deaths["pairing_gain"] > 3
    for result in found.results.values():
        theory, dead = ode.analyse(result.scenario), result.final("R3")
        expected = ode.solve(result.scenario).final("R3")[0] + theory.mean_correction["R3"][200]
        assert abs(dead.mean() - expected) < BOUND * theory.noise_sd["R3"][200] / np.sqrt(60)
        assert abs(np.log(dead.std(ddof=1) / theory.noise_sd["R3"][200])) < BOUND / np.sqrt(2 * 59)


def test_a_flow_that_nobody_takes_averts_exactly_nothing():
    base = sir(population=2000)
    table = abm.contrast(base, with_flows(base, flow("S", "R", 0)), replicates=5, seed=1).table
    assert table[["effect", "low", "high"]].to_numpy().tolist() == [[0, 0, 0]] * 3


@pytest.mark.slow
def test_exact_runs_of_a_fast_small_outbreak_are_not_called_wrong():
    scenario = sir(population=300, initial={"I": 1}, days=10).with_parameters(beta=3, gamma=2)
    assert (
        abm.compare(scenario, engine="events", replicates=5000, seed=1, workers=1).cause
        == "finite population"
    )


@pytest.mark.slow
def test_five_runs_without_an_epidemic_do_not_agree():
    scenario = sir(population=10**6, initial={"I": 30}, days=40)
    assert not abm.compare(scenario, run(scenario.with_parameters(beta=0), "counts", 5)).agrees


def test_an_epidemic_that_a_trigger_starts_has_not_died_out():
    trigger = {"name": "opening", "watch": "R", "above": 50, "set": {"beta": 0.6}}
    scenario = sir(population=2000, initial={"I": 200}, days=200, triggers=[trigger]).with_parameters(
        beta=0.05
    )
    assert abm.compare(scenario, engine="events", replicates=5, seed=1).died_out == 0


def test_where_the_immune_prevent_an_epidemic_every_run_dies_out():
    scenario = sir(population=20_000, initial={"I": 10, "R": 16_000}, days=300)
    lockdown = scenario.replace(changes=[{"day": 5, "set": {"beta": 0.2}}])
    for each in (scenario, lockdown):
        found = abm.compare(each, engine="events", replicates=50, seed=1)
        assert (found.died_out, found.theory.fade_out, found.took_off_mean) == (1, 1, None)


def test_a_run_that_ends_after_a_full_wave_took_off():
    endemic = with_flows(sir(population=500, initial={"I": 20}, days=20_000), flow("R", "S", 0.002))
    runs = run(endemic, "events", 5)
    assert not runs.final("I").any()
    assert not died_out(runs).any()


def test_an_infection_needs_no_contact():
    base = with_flows(sir(population=1000, days=2000), flow("S", "I", 0.01))
    table = abm.contrast(base, {"same": base}, engine="ode").table.set_index("outcome")
    assert table.loc["infections averted", "base"] == pytest.approx(990)
    assert ode.analyse(base).final_size == pytest.approx(1)


def test_a_run_that_no_case_reached_did_not_take_off():
    keys = {"parameters": {"imports": 0}, "changes": [{"day": 10, "until": 11, "set": {"imports": 1}}]}
    scenario = with_flows(sir(population=2000, days=200, initial={}), flow(None, "I", "imports"), **keys)
    assert share_score(died_out(run(scenario, "events", 400)).sum(), 400, np.exp(-2 / 3)) < BOUND


def test_runs_that_cut_their_first_steps_have_only_the_steps_error():
    scenario = ode.load("seir").replace(population=10**12, initial={"E": 10**11}, stages={"E": 8}, days=30)
    gaps = (found := abm.compare(scenario, engine="counts", replicates=20, seed=1)).daily_gaps
    assert found.cause == "negligible"
    assert (abs(beyond_step(gaps["gap"], gaps["step_error"])) <= gaps["sampling_error"]).all()


@pytest.mark.parametrize(
    ("runs", "words"), [(sir, "expected a Result"), (lambda: ode.solve(sir()), "the ODE")]
)
def test_only_agents_can_die_out(runs, words):
    with pytest.raises(ode.InputError, match=words):
        died_out(runs())
