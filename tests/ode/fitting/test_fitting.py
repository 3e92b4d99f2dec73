import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ode
from ode.fitting.fit import solution_of
from tests.helpers import BOUND, run
from tests.reports import GUESS, TRUTH, dated, estimates, reports


@pytest.mark.parametrize("noise", ["negative-binomial", "poisson", "least-squares"])
def test_exact_reports_give_the_true_values_whatever_day_0_says(noise):
    seen = dated(ode.solve(TRUTH).mean["infection"])
    seen.iloc[0] = 5000
    fitted = ode.fit(GUESS, {"infection": seen}, ["beta", "gamma"], noise=noise, starts=1)
    assert estimates(fitted) == pytest.approx({"beta": 0.3, "gamma": 0.1}, rel=1e-3)
    assert run(fitted.scenario, "events").mean["I"][0] == 50


def test_every_kind_of_unknown_from_weekly_and_prevalence_series():
    truth = TRUTH.replace(changes=[{"day": 20, "set": {"beta": 0.2}}], days=84)
    curves = ode.solve(truth).mean
    seen = {"infection": dated(0.4 * curves["infection"].rolling(7).sum())[7::7], "I": dated(curves["I"])}
    guess = truth.replace(population=300_000, initial={"I": 10}, changes=[{"day": 20, "set": {"beta": 0.3}}])
    expected = {"beta@20": 0.2, "population": 100_000, "initial.I": 50, "reporting.infection": 0.4}
    assert estimates(ode.fit(guess, seen, list(expected), starts=1)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_intervals_cover_the_truth_nine_times_in_ten():
    covered = np.zeros(2)
    for seed in range(100):
        table = ode.fit(GUESS, {"infection": reports(seed)}, ["beta", "gamma"], starts=1).estimates
        covered += (table["low"] < [0.3, 0.1]) & (table["high"] > [0.3, 0.1])
    assert all(83 <= count <= 97 for count in covered)


@pytest.mark.slow
def test_one_worker_and_two_agree():
    one, two = (
        ode.fit(GUESS, {"infection": reports(1)}, ["beta", "gamma"], seed=4, workers=n) for n in (1, 2)
    )
    assert one.estimates.equals(two.estimates)


def test_parameters_that_cannot_be_told_apart_get_a_warning():
    scenario = TRUTH.replace(
        parameters={"beta": "contacts * risk", "contacts": 10, "risk": 0.03, "gamma": 0.1}
    )
    with pytest.warns(ode.InputWarning, match='cannot tell "contacts" and "risk" apart'):
        ode.fit(scenario, {"infection": reports(1)}, ["contacts", "risk"], starts=1)


@pytest.mark.slow
def test_the_posterior_of_a_poisson_share_is_its_gamma_distribution():
    mean = ode.solve(TRUTH).mean["infection"]
    seen = dated(np.random.default_rng(1).poisson(0.3 * mean))
    fitted = ode.fit(
        TRUTH, {"infection": seen}, ["reporting"], noise="poisson", starts=1, posterior_steps=400
    )
    exact, samples = stats.gamma(seen.sum(), scale=1 / mean.sum()), fitted.samples["reporting"]
    effective = 200  # with fewer, the fit would have warned
    assert abs(samples.mean() - exact.mean()) < BOUND * exact.std() / np.sqrt(effective)
    assert abs(np.log(samples.std() / exact.std())) < BOUND / np.sqrt(2 * effective)


def test_draws_from_a_well_settled_fit_spread_as_the_exact_posterior():
    mean = ode.solve(TRUTH).mean["infection"]
    seen = dated(np.random.default_rng(1).poisson(0.3 * mean))
    fitted = ode.fit(TRUTH, {"infection": seen}, ["reporting"], noise="poisson", starts=1)
    rng, count = np.random.default_rng(1), 300
    shares = np.exp([solution_of(fitted).draw(rng)[0][0] for _ in range(count)])
    exact = stats.gamma(seen.sum(), scale=1 / mean.sum())
    assert abs(shares.mean() - exact.mean()) < BOUND * exact.std() / np.sqrt(count)
    assert abs(np.log(shares.std() / exact.std())) < BOUND / np.sqrt(2 * count)


def test_a_share_given_for_one_series_is_not_estimated_with_the_rest():
    curves = ode.solve(TRUTH).mean
    seen = {"infection": dated(0.4 * curves["infection"]), "I": dated(0.8 * curves["I"])}
    seen["I"].index += pd.to_timedelta(np.arange(61) % 24, "h")
    fitted = ode.fit(TRUTH, seen, ["reporting"], reporting={"I": 0.8}, starts=1)
    assert estimates(fitted) == pytest.approx({"reporting": 0.4}, rel=1e-3)


TWO = {"names": ["a", "b"], "shares": [0.5, 0.5], "parameters": {"beta": [0.2, 0.4]}}


def test_first_cases_keep_their_proportions():
    def seeded(scale):
        parts = [{"people": 5 * scale, "group": "a"}, {"people": 95 * scale, "group": "b"}]
        return TRUTH.replace(groups={**TWO, "contacts": np.eye(2)}, initial={"I": parts})

    seen = dated(ode.solve(seeded(1)).mean["infection"])
    fitted = ode.fit(seeded(3), {"infection": seen}, ["initial.I"], starts=1)
    assert [part.people for part in fitted.scenario.initial["I"]] == pytest.approx([5, 95], rel=1e-3)


def test_a_change_that_differs_by_group_is_no_one_number():
    scenario = TRUTH.replace(groups=TWO, changes=[{"day": 20, "set": {"beta": "0.7 * beta"}}])
    with pytest.raises(ode.InputError, match="a parameter of its own"):
        ode.fit(scenario, {"infection": reports(1)}, ["beta@20"])


@pytest.mark.slow
def test_the_search_crosses_the_steps_that_a_trigger_makes():
    lockdown = {"name": "lockdown", "watch": "I", "above": 3000, "below": 500, "set": {"beta": "0.2 * beta"}}
    truth = TRUTH.replace(initial={"I": 20}, days=50, triggers=[lockdown]).with_parameters(beta=0.25)
    seen = dated(ode.solve(truth).mean["infection"].round())
    row = ode.fit(truth.with_parameters(beta=0.27), {"infection": seen}, ["beta"], workers=1).estimates.iloc[
        0
    ]
    assert row["low"] < 0.25 < row["high"] < 0.251


def test_r_squared():
    assert ode.r_squared([1, 2, 6], pd.Series([2, 2, 5])) == pytest.approx(1 - 2 / 14)
    assert np.isnan(ode.r_squared([0.1, 0.1, 0.1], [0.1, 0.2, 0.1]))
    for pair in (([1, 2], [[2], [2]]), (np.eye(2), np.eye(2)), (None, None), ([], []), (["a", 1], [1, 2])):
        with pytest.raises(ode.InputError, match="R² needs"):
            ode.r_squared(*pair)


@pytest.mark.parametrize("days", [0, -3, 2.5, "a week"])
def test_a_table_s_reports_cover_whole_days(days):
    table = pd.DataFrame({"value": reports(1), "days": days})
    with pytest.raises(ode.InputError, match="Give whole numbers from 1"):
        ode.fit(GUESS, {"infection": table}, ["beta"])
