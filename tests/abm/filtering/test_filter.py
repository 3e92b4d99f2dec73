"""The particle filter, against exact likelihoods and against the `events` engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import abm
import ode
from abm.filtering.particles import Particles
from ode.scenario.scenario import tables_of
from tests.exact import daily, exact_log_likelihood, outbreak, school_reports
from tests.helpers import BOUND, flow, model, run, score, sir
from tests.properties.generator import draw

SMALL, SEEN = outbreak(50, 1.2, 0.4), [2, 3, np.nan, 14, 19, 12, 11, 5]


def is_unbiased(exact, *arguments, **options):
    logs = np.array(
        [abm.log_likelihood(*arguments, **{"particles": 2000} | options, seed=x) for x in range(12)]
    )
    return score(np.exp(logs - exact), 1) < BOUND and logs.std() < 0.25


def test_the_boarding_school(real_data):
    seen, school = {"I": daily(school_reports(real_data))}, outbreak(763, 1.9, 0.48)
    logs = [abm.log_likelihood(school, seen, scatter=20, particles=10_000, seed=seed) for seed in range(5)]
    assert np.mean(logs) == pytest.approx(-60.94794, abs=0.1)


@pytest.mark.smoke
def test_a_gap_and_an_outlier_have_their_exact_likelihood():
    assert is_unbiased(exact_log_likelihood(50, 1.2, 0.4, SEEN, 8), SMALL, {"I": daily(SEEN)}, scatter=8)
    wild = [*SEEN, 90, 2]
    exact = exact_log_likelihood(50, 1.2, 0.4, wild, outliers=0.05)
    assert is_unbiased(exact, SMALL, {"I": daily(wild)}, outliers=0.05)


def test_series_with_periods_of_their_own_have_their_exact_likelihood():
    """Poisson arrivals, with Poisson reports of them: each period is a compound of its own."""
    flows = [flow(None, "A", 2, name="one"), flow(None, "B", 0.5, name="two")]
    scenario = model("A B", flows, 0, 3, start="2020-12-31", reporting={"one": 0.4})
    weeks = pd.Series([4, np.nan, 9], pd.date_range("2021-01-09", periods=3, freq="7D"))
    months = pd.Series([12, 19], pd.period_range("2021-01", periods=2, freq="M"))
    counts = np.arange(200)
    exact = sum(
        np.log(stats.poisson.pmf(counts, mean) @ stats.poisson.pmf(value, share * counts))
        for value, mean, share in [(4, 14, 0.4), (9, 14, 0.4), (12, 15.5, 1), (19, 14, 1)]
    )
    assert is_unbiased(exact, scenario, {"one": weeks, "two": months}, noise="poisson", particles=500)


def test_a_walk_has_its_exact_likelihood():
    noise = [{"parameter": "k", "kind": "walk", "sd": 0.3}]
    scenario = model(
        "A", [flow(None, "A", "k", name="in")], 0, parameters={"k": 1e9}, noise=noise, reporting={"in": 1e-8}
    )

    def density(second, third):
        reports = stats.poisson.pmf([10, 18, 25], 10 * np.exp([0, second, third]))
        return reports.prod() * stats.norm.pdf([second, third - second], scale=0.3).prod()

    axis = np.linspace(-0.5, 2, 30)
    exact = np.log(
        integrate.trapezoid(integrate.trapezoid([[density(a, b) for b in axis] for a in axis], axis), axis)
    )
    assert is_unbiased(exact, scenario, {"in": daily([10, 18, 25])}, noise="poisson")


def test_weekday_effects_are_found_and_none_is_made_up():
    scenario = model("A", [flow(None, "A", 200, name="in")], 0)
    rng, week = np.random.default_rng(1), np.tile([2.2, 1.2, 1.2, 1.2, 1.2, 0, 0], 10)
    for factors, least in ((week, 150), (np.ones(70), -3)):
        seen = {"in": daily(rng.poisson(rng.poisson(200, 70) * factors))}
        options = {"particles": 200, "seed": 1, "outliers": 0.01}
        gain = abm.log_likelihood(scenario, seen, weekdays=True, **options) - abm.log_likelihood(
            scenario, seen, **options
        )
        assert least < gain < 10 * abs(least)


@pytest.mark.scenarios(10)
def test_particles_run_any_scenario_as_the_exact_engine_does(seed):
    draft = draw(seed, never=["individuals"])
    noise = [
        {"parameter": name, "kind": kind, "sd": 0.2} for name, kind in (("beta", "white"), ("gamma", "walk"))
    ]
    scenario = draft.scenario(days=12, initial={"I": 60}, noise=noise[: seed % 3])
    particles = Particles(tables_of(scenario), 256, 4, np.random.default_rng(seed))
    particles.run(12)
    runs = run(scenario, "events", 30)
    for column, name in enumerate(scenario.variables):
        ours, exact = particles.total(column), runs.values(name)
        exact = exact.sum(axis=1) if name in [each.name for each in scenario.transfers] else exact[:, -1]
        error = np.hypot(ours.std() / 16, max(exact.std(), ours.std()) / np.sqrt(30))
        assert abs(ours.mean() - exact.mean()) <= BOUND * error + 1e-6, (name, draft.features)


def test_each_particle_has_its_own_triggers_and_doses():
    flows = [flow("A", "B", "k", name="go"), flow("C", "D", daily="doses", name="dose")]
    trigger = {"name": "alarm", "watch": "go", "above": 0.5, "set": {"k": 0, "doses": 2.5}}
    scenario = model(
        "A B C D", flows, 101, 4, initial={"C": 100}, parameters={"k": 0.5, "doses": 0}, triggers=[trigger]
    )
    particles = Particles(tables_of(scenario), 4000, 4, np.random.default_rng(1))
    particles.run(2)
    particles.keep(np.arange(4000)[::-1])
    particles.run(4)
    doses, chances = particles.total(3), -np.diff(np.exp(-0.5 * np.arange(4)))
    assert set(doses) == {0, 2, 5, 7}
    assert all(
        score(doses == count, chance) < BOUND for count, chance in zip((7, 5, 2), chances, strict=True)
    )


@pytest.mark.parametrize(
    ("seen", "options", "words"),
    [
        ([2, 3, 400], {}, "2021-01-04.*far above"),
        (
            [np.nan] * 7 + [300],
            {"noise": "least-squares", "scatter": 0.01},
            "wide for the reports",
        ),
    ],
)
def test_a_collapse_is_dated_and_explained(seen, options, words):
    with pytest.warns(ode.InputWarning, match=f"collapsed on .*{words}"):
        abm.log_likelihood(
            SMALL.replace(population=5000), {"I": daily(seen)}, particles=128, seed=1, **options
        )


def test_reports_that_cannot_arise_have_no_likelihood():
    with pytest.warns(ode.InputWarning, match='2021-01-03.*no particle has any "infection"'):
        assert (
            abm.log_likelihood(SMALL.with_parameters(beta=0), {"infection": daily([0, 1])}, seed=1) == -np.inf
        )


@pytest.mark.parametrize(
    ("scenario", "seen", "options", "words"),
    [
        (SMALL, [0, 0], {}, "no reports above zero"),
        (SMALL, [1], {"particles": 0}, "particles must be"),
        (SMALL, [1], {"scatter": -1}, "above 0"),
        (SMALL, [1], {"outliers": 3}, "share of the reports"),
        (SMALL, [1], {"weekdays": True}, "three weeks"),
        (SMALL, [1], {"noise": "least-squares"}, "standard deviation"),
        (sir(individuals={"susceptibility": {"cv": 1}}), [1], {}, "counts engine.*individuals"),
        (model("S I", [flow("S", "I", "1 - I / 20.5")]), [1, 1], {}, "turns negative.*I = "),
    ],
)
def test_bad_input_is_refused(scenario, seen, options, words):
    with pytest.raises(ode.InputError, match=words):
        abm.log_likelihood(scenario, {"I": daily(seen)}, **options)


def test_the_most_particles_that_are_advised_are_allowed(monkeypatch):
    def make(count):
        return Particles(tables_of(sir()), count, 1, np.random.default_rng(1))

    monkeypatch.setattr("abm.filtering.particles._MOST_NUMBERS", 1234)
    with pytest.raises(ode.InputError, match=r"Use at most \d+\.$") as caught:
        make(1000)
    most = int(str(caught.value).split()[-1].rstrip("."))
    assert make(most).count == most
