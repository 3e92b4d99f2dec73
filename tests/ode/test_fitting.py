import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import ode
from abm.forecasting.backtest import interval_score
from abm.forecasting.forecast import QUANTILES
from ode.fitting.fit import draw_from
from tests.helpers import BOUND, run, share_score, sir

TRUTH = sir(population=100_000, initial={"I": 50}, days=60)
GUESS = TRUTH.with_parameters(beta=0.5, gamma=0.2)


def dated(values):
    return pd.Series(np.asarray(values, float), pd.date_range("2021-01-01", periods=len(values)))


def reports(seed, scenario=TRUTH, variable="infection", share=1.0):
    """Return negative binomial reports about the ODE."""
    mean = share * ode.solve(scenario).mean[variable].to_numpy()
    return dated(np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean)))


def estimates(fitted):
    return fitted.estimates.set_index("parameter")["estimate"].to_dict()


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
@pytest.mark.smoke
def test_the_posterior_of_a_poisson_share_is_its_gamma_distribution():
    mean = ode.solve(TRUTH).mean["infection"]
    seen = dated(np.random.default_rng(1).poisson(0.3 * mean))
    fitted = ode.fit(
        TRUTH, {"infection": seen}, ["reporting"], noise="poisson", starts=1, posterior_steps=150
    )
    exact, samples = stats.gamma(seen.sum(), scale=1 / mean.sum()), fitted.samples["reporting"]
    effective = 100  # with fewer, the fit would have warned
    assert abs(samples.mean() - exact.mean()) < BOUND * exact.std() / np.sqrt(effective)
    assert abs(np.log(samples.std() / exact.std())) < BOUND / np.sqrt(2 * effective)


@pytest.mark.slow
def test_forecasts_cover_what_happens():
    inside = 0
    for seed in range(30):
        seen = reports(seed)
        fitted = ode.fit(TRUTH.replace(days=40), {"infection": seen[:41]}, ["beta", "gamma"], starts=1)
        last = abm.forecast(fitted, 7, replicates=60, seed=seed).iloc[-1]
        inside += last["q25"] <= seen[last["date"]] <= last["q75"]
    assert share_score(inside, 30, 0.5) < BOUND < share_score(30, 30, 0.5)


def test_a_forecast_stays_on_the_ridge_that_the_data_leave_open():
    """Only the product of the population and the share is known, but the reports need no more."""
    mean = 0.4 * ode.solve(TRUTH).mean["infection"]
    seen = dated(np.random.default_rng(1).poisson(mean[:46]))
    with pytest.warns(ode.InputWarning, match="cannot tell"):
        fitted = ode.fit(
            TRUTH, {"infection": seen}, ["population", "initial.I", "reporting"], noise="poisson", starts=1
        )
    with pytest.warns(ode.InputWarning, match="hardly settle population"):
        tomorrow = abm.forecast(fitted, 1, replicates=60, seed=1).iloc[0]
    for quantile in ("q25", "q50", "q75"):
        assert abs(tomorrow[quantile] - mean[46]) < BOUND * np.sqrt(mean[46])


def test_late_gaps_do_not_change_what_a_forecast_counts():
    seen = reports(1)
    seen.iloc[-6::2] = np.nan
    fitted = ode.fit(TRUTH, {"infection": seen}, ["beta"], starts=1)
    assert abm.forecast(fitted, 4, replicates=2, seed=1)["day"].tolist() == [61, 62, 63, 64]


def test_draws_from_a_well_settled_fit_spread_as_the_exact_posterior():
    mean = ode.solve(TRUTH).mean["infection"]
    seen = dated(np.random.default_rng(1).poisson(0.3 * mean))
    fitted = ode.fit(TRUTH, {"infection": seen}, ["reporting"], noise="poisson", starts=1)
    rng, count = np.random.default_rng(1), 300
    shares = np.exp([draw_from(fitted, rng)[0][0] for _ in range(count)])
    exact = stats.gamma(seen.sum(), scale=1 / mean.sum())
    assert abs(shares.mean() - exact.mean()) < BOUND * exact.std() / np.sqrt(count)
    assert abs(np.log(shares.std() / exact.std())) < BOUND / np.sqrt(2 * count)


def test_a_share_given_for_one_series_is_not_estimated_with_the_rest():
    curves = ode.solve(TRUTH).mean
    seen = {"infection": dated(0.4 * curves["infection"]), "I": dated(0.8 * curves["I"])}
    seen["I"].index += pd.to_timedelta(np.arange(61) % 24, "h")
    fitted = ode.fit(TRUTH, seen, ["reporting"], reporting={"I": 0.8}, starts=1)
    assert estimates(fitted) == pytest.approx({"reporting": 0.4}, rel=1e-3)


def test_a_backtest_never_sees_the_days_that_it_scores():
    seen = reports(1)
    changed = seen.where(seen.index <= seen.index[50], seen + 1)
    honest, other = (
        abm.backtest(ode.fit(TRUTH, {"infection": each}, ["beta"], starts=1), 10, 1, replicates=50, seed=1)
        for each in (seen, changed)
    )
    assert honest.forecasts[list(QUANTILES)].equals(other.forecasts[list(QUANTILES)])
    scores = honest.scores.set_index("method")["wis"]
    assert scores["model"] < scores["last week"]


def test_the_weighted_interval_score_is_as_defined():
    q, seen = np.arange(9.0), 6.5
    alphas = [0.05, 0.1, 0.2, 0.5]
    parts = [a / 2 * (q[8 - i] - q[i] + 2 / a * max(seen - q[8 - i], 0)) for i, a in enumerate(alphas)]
    assert interval_score(q[None], np.array([seen])) == pytest.approx(
        (abs(seen - q[4]) / 2 + sum(parts)) / 4.5
    )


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


def test_a_backtest_from_before_a_change_warns_and_keeps_the_scenarios_value():
    truth = TRUTH.replace(changes=[{"day": 45, "set": {"beta": 0.05}}]).with_parameters(beta=0.25)
    guess = truth.replace(changes=[{"day": 45, "set": {"beta": 0.1}}])
    seen = dated(ode.solve(truth).mean["infection"].round())
    fitted = ode.fit(guess, {"infection": seen}, ["beta", "beta@45"], starts=1, workers=1)
    with pytest.warns(ode.InputWarning, match='backtest from 2021-02-10: no data inform "beta@45"'):
        table = abm.backtest(fitted, 20, 1, replicates=30, seed=1, workers=1).forecasts
    median = table.query("method == 'model' and day == 50")["q50"].item()
    assert median == pytest.approx(ode.solve(guess).mean["infection"][50], rel=0.1)
