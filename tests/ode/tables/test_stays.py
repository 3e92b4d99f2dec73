"""A shaped stay's chain, against the distribution itself."""

import numpy as np
import pytest
from scipy import special, stats

import ode
from tests.helpers import flow, model

SIGMA = np.sqrt(np.log(1 + 0.8**2))


@pytest.mark.parametrize(
    "stay",
    [
        ("gamma", stats.gamma(0.6, scale=10 / 0.6)),
        ("lognormal", stats.lognorm(SIGMA, scale=10 * np.exp(-(SIGMA**2) / 2))),
        ("weibull", stats.weibull_min(2, scale=10 / special.gamma(1.5))),
    ],
    ids=lambda stay: stay[0],
)
@pytest.mark.slow
def test_the_chain_has_the_mean_the_shares_and_the_shape(stay):
    name, exact = stay
    flows = [flow("A", "B", 0.075), flow("A", "C", 0.025)]
    scenario = model("A B C", flows, 1, 500, stages={"A": {"distribution": name, "cv": exact.std() / 10}})
    curves = ode.solve(scenario.replace(environment={"days": {"change": "A"}})).mean
    assert tuple(curves.iloc[-1][["days", "B"]]) == pytest.approx((10, 0.75), rel=1e-4)
    gap = abs(curves["A"] - exact.sf(curves.index)).sum() / 10
    (note,) = (note for note in ode.analyse(scenario).notes if "chain" in note)
    assert gap < 0.002
    assert float(note.split(" by ")[1].split("%")[0]) / 100 == pytest.approx(gap, abs=3e-4)


def test_a_whole_gamma_shape_is_the_same_as_stages():
    shaped, staged = (ode.load("sir").replace(stages={"I": stay}) for stay in ({"cv": 0.5}, 4))
    assert ode.solve(shaped).mean.equals(ode.solve(staged).mean)


def test_too_few_stages_get_a_warning():
    with pytest.warns(ode.InputWarning, match="3 stages.*not close.*at least 0.58"):
        ode.load("sir").replace(stages={"I": {"cv": 0.2, "stages": 3}})
