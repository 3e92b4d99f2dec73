"""Particle MCMC, against the exact likelihood on a grid."""

import numpy as np
import pytest
from scipy import stats

import abm
import ode
from tests.exact import daily, exact_log_likelihood, grid_quantiles, outbreak, school_reports
from tests.helpers import BOUND, run, share_score

SMALL, SEEN = outbreak(50, 1.0, 0.5), [2, 3, 8, 14, 19, 12, 11, 5]
LEVELS = [0.5, 0.05, 0.95]
BRIEF = {"scatter": 20, "chains": 2, "particles": 32, "starts": 1, "workers": 1}


def assert_agrees(fitted, exact):
    """Each exact quantile has its share of the samples below it."""
    effective = fitted.diagnostics.set_index("parameter")["effective_samples"]
    for name, quantiles in zip(["beta", "gamma"], exact, strict=True):
        for level, quantile in zip(LEVELS, quantiles, strict=True):
            below = (fitted.samples[name] < quantile).mean()
            assert share_score(below * effective[name], effective[name], level) < BOUND
    assert fitted.estimates.iloc[:, 1:].to_numpy() == pytest.approx(
        fitted.samples.iloc[:, :2].quantile(LEVELS).T, 1e-3
    )


@pytest.mark.slow
def test_the_posterior_is_that_of_the_exact_likelihood_and_the_priors():
    prior = stats.gamma(20, scale=0.03)

    def log_density(beta, gamma):
        return exact_log_likelihood(50, beta, gamma, SEEN) + prior.logpdf(gamma) + np.log(gamma * beta)

    fitted = abm.fit(SMALL, {"I": daily(SEEN)}, {"beta": (0, 6), "gamma": prior}, scatter=20, workers=1)
    assert_agrees(fitted, grid_quantiles(log_density, [(0.3, 6), (0.15, 1.3)], 15, LEVELS))
    assert fitted.scenario.value("beta") == pytest.approx(fitted.estimates["estimate"][0])
    assert fitted.diagnostics["prior"].tolist() == ["uniform, 0 to 6", "gamma(20, scale=0.03)"]


@pytest.mark.slow
def test_the_boarding_schools_posterior(real_data):
    seen, ranges = school_reports(real_data), {"beta": (0.5, 5), "gamma": (0.1, 2)}
    assert exact_log_likelihood(763, 1.9, 0.48, seen) == pytest.approx(-60.94794, abs=1e-4)
    exact = grid_quantiles(
        lambda *x: exact_log_likelihood(763, *x, seen), [(1.2, 2.9), (0.35, 0.72)], 7, LEVELS
    )
    fitted = abm.fit(outbreak(763, 1, 0.3), {"I": daily(seen)}, ranges, scatter=20)
    print(exact, fitted, fitted.diagnostics)
    assert_agrees(fitted, exact)


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
@pytest.mark.slow
def test_resumed_chains_are_those_of_an_unbroken_run(tmp_path):
    def stop(done, planned):
        raise KeyboardInterrupt(done, planned)

    def fit(**options):
        return abm.fit(SMALL, {"I": daily(SEEN[:4])}, ["beta"], **BRIEF | {"samples": 60} | options)

    with pytest.raises(KeyboardInterrupt, match="100, 200"):
        fit(checkpoint=tmp_path, progress=stop)
    calls = []
    assert fit(checkpoint=tmp_path, progress=lambda *x: calls.append(x)).samples.equals(fit().samples)
    assert calls == [(200, 200)]
    with pytest.raises(ode.InputError, match="different scenario, reports, seed"):
        fit(checkpoint=tmp_path, seed=5)
    (tmp_path / "chains.npz").write_bytes(b"PK")
    with pytest.raises(ode.InputError, match="damaged"):
        fit(checkpoint=tmp_path)


@pytest.mark.slow
def test_short_chains_warn_and_are_the_same_on_two_workers():
    found = []
    for workers in (1, 2):
        with pytest.warns(ode.InputWarning, match="Use more samples"):
            options = BRIEF | {"samples": 10, "workers": workers, "scatter": None, "reporting": 0.9}
            found.append(abm.fit(SMALL, {"I": daily(SEEN)}, ["beta", "gamma"], **options))
    assert found[0].samples.equals(found[1].samples)
    assert list(found[0].samples) == ["beta", "gamma", "scatter.I"]
    assert list(found[0].diagnostics)[1:] == ["prior", "r_hat", "effective_samples", "tail_effective_samples"]
    assert found[0].scenario.reporting == {"I": 0.9}


@pytest.mark.parametrize(
    ("scenario", "seen", "estimate", "words"),
    [
        (SMALL, [2, 3], ["beta"], "too few"),
        (SMALL, [0] * 5, ["beta"], "no reports above zero"),
        (SMALL.replace(initial={}), SEEN, ["beta"], "cannot produce these reports.*no particle has any"),
        (SMALL, SEEN, {"beta": stats.poisson(3)}, "continuous distribution"),
    ],
)
def test_bad_input_is_refused(scenario, seen, estimate, words):
    with pytest.raises(ode.InputError, match=words):
        abm.fit(scenario, {"I": daily(seen)}, estimate, **BRIEF)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_intervals_cover_the_truth_in_small_outbreaks(monkeypatch):
    """Exact runs of 300 people, of which those count whose reports reach 15.

    The chains are short. That blurs the intervals' ends, which costs about a point of coverage.
    """
    monkeypatch.setattr("abm.filtering.posterior._CURVES", 2)  # which are not looked at
    truth, ranges = outbreak(300, 1.0, 0.4, first=3), {"beta": (0.1, 10), "gamma": (0.04, 4)}
    ill = run(truth, "events", 150).values("I")[:, 1:]
    seen = np.random.default_rng(1).negative_binomial(20, 20 / (20 + ill))
    covered = np.zeros((2, 2), int)
    for seed, values in enumerate(seen[seen.max(axis=1) >= 15][:100]):
        options = {"chains": 2, "samples": 100, "starts": 1, "seed": seed, "workers": 1}
        fitted = abm.fit(truth.with_parameters(beta=0.7, gamma=0.3), {"I": daily(values)}, ranges, **options)
        covered += [
            (x["low"] < [1.0, 0.4]) & (x["high"] > [1.0, 0.4])
            for x in (fitted.estimates, fitted.ode.estimates)
        ]
    print(f"Of {seed + 1}, beta and gamma are covered in {covered[0]}, and by the ODE in {covered[1]}.")
    assert seed == 99
    assert all(83 <= count <= 97 for count in covered[0])
