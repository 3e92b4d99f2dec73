"""The observation model, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from ode.fitting.reporting import Reporting
from tests.helpers import BOUND, score

COUNTS = np.arange(400.0)


def rounded(mean, variance):
    return np.diff(stats.norm.cdf(COUNTS + 0.5, mean, variance**0.5), prepend=0)


CASES = {
    "negative binomial": (Reporting(scatter=5.0, share=0.5), 60, stats.nbinom.pmf(COUNTS, 5, 5 / 35)),
    "in doubt": (
        Reporting(scatter=10.0, completeness=0.5, doubt=0.1),
        60,
        stats.nbinom.pmf(COUNTS, 5, 5 / 35),
    ),
    "poisson": (Reporting("poisson", completeness=0.25), 60, stats.poisson.pmf(COUNTS, 15)),
    "poisson in doubt": (Reporting("poisson", doubt=0.2), 30, stats.nbinom.pmf(COUNTS, 5, 5 / 35)),
    "rounded": (Reporting("rounded-normal", 0.2, share=0.4), 100, rounded(40, 40 * (0.6 + 0.04 * 40))),
    "rounded near zero": (
        Reporting("rounded-normal", 0.5, share=0.4),
        2,
        rounded(0.8, 0.8 * (0.6 + 0.25 * 0.8)),
    ),
    "survey": (
        Reporting("binomial", trials=200.0, sensitivity=0.8, specificity=0.95),
        0.3,
        stats.binom.pmf(COUNTS, 200, 0.3 * 0.8 + 0.7 * 0.05),
    ),
}


@pytest.mark.parametrize(("how", "true", "exact"), CASES.values(), ids=CASES)
def test_densities_and_draws_are_those_of_the_distribution(how, true, exact):
    mean, possible = how.mean(np.array(float(true))), exact > 1e-12
    assert np.exp(how.log_densities(COUNTS[possible], mean)) == pytest.approx(
        exact[possible], rel=1e-4, abs=1e-14
    )
    draws, centre = how.draw(np.random.default_rng(1), np.full(20_000, mean)), exact @ COUNTS
    assert (
        score(draws, centre) < BOUND and score((draws - centre) ** 2, exact @ (COUNTS - centre) ** 2) < BOUND
    )


@pytest.mark.parametrize("how", [*(x[0] for x in CASES.values()), Reporting("least-squares", 3.0, doubt=0.1)])
def test_the_search_minimises_what_the_likelihood_maximises(how):
    seen, rng = np.array([0.0, 1, 7, 40, 180, 200]), np.random.default_rng(2)
    means = rng.uniform(0.01, 199, (20, len(seen)))
    totals = [
        np.square(how.residuals(seen, x)).sum() + how.remainder(seen, x) + 2 * how.log_likelihood(seen, x)
        for x in means
    ]
    assert np.ptp(totals) < 1e-3


@pytest.mark.parametrize("how", [x[0] for x in CASES.values()], ids=CASES)
def test_a_mean_of_zero_gives_only_zero(how):
    assert how.log_densities(np.array([0.0, 3.0]), np.zeros(2)) == pytest.approx([0, -np.inf], abs=1e-5)


def test_the_rounded_normal_keeps_its_far_tails():
    how = Reporting("rounded-normal", 0.1, share=0.5)
    assert how.log_densities(2000.0, np.array([100.0])) == pytest.approx(
        stats.norm.logsf(1999.5, 100, 150**0.5)
    )
