"""Forecasts from a fit, and backtests of them."""

import numpy as np
import pytest

import abm
import ode
from abm.forecasting.futures import QUANTILES
from abm.forecasting.scores import interval_score
from tests.helpers import BOUND, share_score
from tests.reports import TRUTH, dated, reports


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


def test_a_forecast_warns_of_an_estimate_that_the_data_leave_open_in_any_range():
    for span in ((1e4, 1e6), (1e5, 5e5)):
        with pytest.warns(ode.InputWarning):
            fitted = ode.fit(TRUTH, {"infection": reports(1)[:8]}, {"population": span}, starts=1)
        with pytest.warns(ode.InputWarning, match="hardly settle population.*Fix them"):
            abm.forecast(fitted, 1, replicates=2)


def test_too_many_backtests_are_refused_with_a_number_that_works():
    fitted = ode.fit(TRUTH, {"infection": reports(1)[:21]}, ["beta"], starts=1)
    with pytest.raises(ode.InputError, match="Use at most 1, or a shorter"):
        abm.backtest(fitted, 10, 2)
    assert abm.backtest(fitted, 10, 1, replicates=2).forecasts["origin"].nunique() == 1
    with pytest.raises(ode.InputError, match="Use a shorter horizon"):
        abm.backtest(fitted, 30, 1)


def test_late_gaps_do_not_change_what_a_forecast_counts():
    seen = reports(1)
    seen.iloc[-6::2] = np.nan
    fitted = ode.fit(TRUTH, {"infection": seen}, ["beta"], starts=1)
    assert abm.forecast(fitted, 4, replicates=2, seed=1)["day"].tolist() == [61, 62, 63, 64]


@pytest.mark.slow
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
    q, seen = np.arange(23.0), 16.5
    alphas = [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    parts = [a / 2 * (q[22 - i] - q[i] + 2 / a * max(seen - q[22 - i], 0)) for i, a in enumerate(alphas)]
    assert interval_score(q[None], np.array([seen])) == pytest.approx(
        (abs(seen - q[11]) / 2 + sum(parts)) / 11.5
    )


def test_a_backtest_from_before_a_change_warns_and_keeps_the_scenarios_value():
    truth = TRUTH.replace(changes=[{"day": 45, "set": {"beta": 0.05}}]).with_parameters(beta=0.25)
    guess = truth.replace(changes=[{"day": 45, "set": {"beta": 0.1}}])
    seen = dated(ode.solve(truth).mean["infection"].round())
    fitted = ode.fit(guess, {"infection": seen}, ["beta", "beta@45"], starts=1, workers=1)
    with pytest.warns(ode.InputWarning, match='backtest from 2021-02-10: no data inform "beta@45"'):
        table = abm.backtest(fitted, 20, 1, replicates=30, seed=1, workers=1).forecasts
    median = table.query("method == 'model' and day == 50")["q50"].item()
    assert median == pytest.approx(ode.solve(guess).mean["infection"][50], rel=0.1)
