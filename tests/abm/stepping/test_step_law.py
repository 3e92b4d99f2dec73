"""The step law with very many people, against the ODE and exact noise."""

import numpy as np
import pytest
from scipy import stats

import abm
import ode
from tests.helpers import BOUND, flow, model, run, share_score


def test_counts_has_binomial_noise_in_a_trillion_people():
    left = run(model("A B", [flow("A", "B", 0.1)], 10**12, 1), "counts", 2000).final("A")
    p = np.exp(-0.1)
    assert abs(np.sqrt(1000) * (left.var(ddof=1) / (1e12 * p * (1 - p)) - 1)) < BOUND


MIXED = [name for name in ode.models() if name != "town"]


def largest_gap(result):
    scenario = result.scenario
    gap = result.mean - ode.solve(scenario, whole_people=True).mean
    return gap[list(scenario.compartments)].abs().max(axis=None) / scenario.population


@pytest.mark.parametrize("name", MIXED)
def test_the_default_step_with_infinitely_many_people(name):
    assert largest_gap(abm.step_limit(ode.load(name).replace(noise=[]), whole_people=True)) < 1e-6


@pytest.mark.parametrize(("step", "gap"), [(1, 5.4e-2), (0.25, 1.3e-2)])
def test_the_textbook_law_fails_the_same_check(step, gap):
    found = largest_gap(abm.step_limit(ode.load("siir"), step=step, law="textbook"))
    assert found > 1e-4
    assert found == pytest.approx(gap, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in MIXED if name != "sirv"])
@pytest.mark.slow
def test_counts_with_a_trillion_people(name):
    assert (
        largest_gap(
            run(ode.load(name).replace(population=10**12, noise=[]), "counts", 2 if name == "measles" else 8)
        )
        < 1e-4
    )


@pytest.mark.slow
def test_the_predicted_band_covers_nine_runs_in_ten():
    scenario = ode.load("siir").replace(population=10**6, days=100)
    runs, curve = run(scenario, "events", 150).values("S"), ode.solve(scenario).mean["S"]
    spread = ode.analyse(scenario).noise_sd["S"]
    for day in (40, 57, 100):
        inside = (np.abs(runs[:, day] - curve[day]) < stats.norm.ppf(0.95) * spread[day]).sum()
        assert share_score(inside, 150, 0.9) < BOUND
        assert abs(np.log(runs[:, day].std(ddof=1) / spread[day])) < BOUND / np.sqrt(2 * 149)
