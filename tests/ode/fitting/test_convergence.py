"""The checks that every sampler shares."""

import re

import numpy as np
import pytest
from scipy import signal

import ode
from ode.fitting.convergence import convergence_note, diagnose
from tests.helpers import BOUND
from tests.reports import TRUTH, reports

pytestmark = pytest.mark.smoke


def correlated(correlation, shape):
    """Return points by chain, step and unknown."""
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(1).normal(size=shape), axis=1)


def note_on(chains):
    return convergence_note(diagnose(chains, ["beta"]), "samples", chains.shape[1])


def test_the_diagnostics_of_chains_whose_worth_is_known():
    table = diagnose(chains := correlated(0.6, (4, 2000, 30)))
    found = table["effective_samples"] / (8000 * 0.4 / 1.6)
    assert abs(found.mean() - 1) < BOUND * found.std() / np.sqrt(30) < 0.1
    assert (table["r_hat"].max() < 1.01, note_on(chains[..., :1])) == (True, None)
    chains, last = chains[..., :1], np.array([0, 0, 0, 1])[:, None, None]
    for odd in (chains + 2 * last, chains * (1 + 3 * last)):
        assert "disagree on beta" in note_on(odd)


def test_chains_that_linger_in_a_tail_are_doubted_though_their_bulk_is_sound():
    chains = correlated(0, (4, 2000, 1))
    chains[:, 400:450] += 10
    chains[:, 1400:1450] += 10
    (row,) = diagnose(chains).itertuples()
    assert (row.r_hat < 1.05, row.effective_samples > 200, row.tail_effective_samples < 200) == (True,) * 3
    assert f"only {row.tail_effective_samples:.0f} effective samples" in note_on(chains)


@pytest.mark.parametrize("points", [[1, 1], [1, 2]])
def test_chains_that_never_moved_are_worth_only_their_points(points):
    chains = np.ones((2, 500, 1)) * np.array(points)[:, None, None]
    (row,) = diagnose(chains).itertuples()
    assert (row.r_hat > 100, max(row[-2:]) <= len(set(points))) == (True, True)
    assert "(they have hardly moved)" in note_on(chains)
    assert note_on(chains).code == "chains-disagree"


@pytest.mark.parametrize("length", [50, 300])
def test_the_length_that_is_advised_is_enough(length):
    chains = correlated(0.85, (4, 2000, 1))
    advised = int(re.search(r"such as (\d+)", note_on(chains[:, :length]))[1])
    assert (advised <= 2000, note_on(chains[:, :advised])) == (True, None)


@pytest.mark.parametrize("steps", [30, pytest.param(100, marks=pytest.mark.slow)])
def test_a_short_posterior_of_the_ode_is_doubted(steps):
    seen = {"infection": reports(1)[:15]}
    with pytest.warns(ode.InputWarning, match=r"R-hat up to 1\.\d+\).*Use more posterior steps, such as \d+"):
        fitted = ode.fit(TRUTH, seen, ["beta"], starts=1, posterior_steps=steps)
    assert fitted.diagnostics["parameter"].tolist() == ["beta", "scatter.infection"]
    assert fitted.diagnostics.notna().all(axis=None)
