"""Engines that run through a season or a series in one call, against exact answers."""

import numpy as np
import pytest

import abm
from abm.comparison.flows import check_flows
from abm.events.lean import Lean
from abm.stepping.counts import Counts
from ode.scenario.scenario import tables_of
from ode.tables.daily_factors import spans_of
from tests.helpers import BOUND, endemic, flow, model, run, share_score, sir

WEEKLY = {"parameter": "k", "amplitude": 0.9, "period": 7, "peak": 2}
GROUPS = {"names": ["a", "b"], "shares": [0.5, 0.5], "parameters": {"own": [0.01, 0.03]}}


def leaving(rate="k", **keys):
    keys = {"parameters": {"k": 0.02}, "seasons": [WEEKLY], **keys}
    return model("A B", [flow("A", "B", rate)], population=10**6, days=40, **keys)


def days_in_spans(scenario):
    return len(spans_of(tables_of(scenario)))


@pytest.mark.parametrize(("name", "replicates"), [("events", 1), ("counts", 1), ("counts", 8)])
def test_each_day_has_its_own_rate(name, replicates):
    scenario = leaving(changes=[{"day": 20.5, "set": {"k": 0.04}}])
    assert days_in_spans(scenario) == 39
    days = np.arange(40)
    hazard = np.interp(days, [19, 21], [0.02, 0.04]) * (1 + 0.9 * np.cos(2 * np.pi * (days + 0.5 - 2) / 7))
    left = run(scenario, name, replicates).values("A").sum(axis=0)
    scores = [share_score(left[day] - left[day + 1], left[day], -np.expm1(-hazard[day])) for day in days]
    assert max(scores) < BOUND


@pytest.mark.parametrize("name", ["events", "counts"])
@pytest.mark.parametrize(("rate", "days"), [("k * own", 40), ("k + own", 0), ("own / (1 + k * B / 1e3)", 0)])
def test_the_rates_are_followed_whether_or_not_they_differ_by_a_factor(name, rate, days):
    scenario = leaving(rate, groups=GROUPS, parameters={"k": 0.02, "own": 0})
    assert days_in_spans(scenario) == days
    assert check_flows(scenario, runs := run(scenario, name)).follows_rates
    assert not check_flows(scenario.replace(seasons=[WEEKLY | {"peak": 3}]), runs).follows_rates


@pytest.mark.parametrize("name", ["events", "counts"])
def test_a_trigger_changes_the_rates_within_a_span(name):
    scenario = leaving(triggers=[{"name": "half", "watch": "B", "above": 200_000, "set": {"k": 0.01}}])
    left = (runs := run(scenario, name)).values("A")[0]
    days = np.arange(40)
    hazard = np.where(left[:-1] < 800_000, 0.01, 0.02) * (1 + 0.9 * np.cos(2 * np.pi * (days + 0.5 - 2) / 7))
    assert left[5] > 800_000 > left[20]
    assert max(share_score(left[x] - left[x + 1], left[x], -np.expm1(-hazard[x])) for x in days) < BOUND
    assert check_flows(scenario, runs).follows_rates


def test_lanes_give_the_runs_that_one_at_a_time_would():
    scenario = sir(population=3000, seasons=[WEEKLY | {"parameter": "beta"}])
    alone = run(scenario, "counts", 2).values("S")
    assert np.array_equal(
        abm.simulate(scenario, engine="counts", replicates=256, seed=1).values("S")[:2], alone
    )


@pytest.mark.parametrize(("name", "engine_class"), [("events", Lean), ("counts", Counts)])
def test_a_season_does_not_stop_an_engine_each_day(name, engine_class, monkeypatch):
    calls, advance = [], engine_class.advance
    monkeypatch.setattr(engine_class, "advance", lambda *arguments: calls.append(advance(*arguments)))
    run(endemic(days=730), name)
    assert len(calls) == 1
