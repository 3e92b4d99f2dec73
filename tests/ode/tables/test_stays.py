"""A shaped stay's chain, against the distribution itself."""

import numpy as np
import pytest
from scipy import special, stats

import abm
import ode
from ode.scenario.scenario import tables_of
from tests.helpers import BOUND, flow, model, run, score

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


def ward(leaving=0.1, *more, **keys):
    """1,000 are ill, and as many fall ill each day as recover."""
    flows = [flow(None, "I", 100), flow("I", "R", leaving), *more]
    return model("S I R", flows, 2000, 12, **{"initial": {"I": 1000}, "stages": {"I": 10}, **keys})


def test_a_start_in_the_first_stage_is_stated_with_the_key_that_spreads_it(cli):
    ward().save("ward.toml")
    assert ode.solve(ward()).mean["I"].max() == pytest.approx(1510, abs=1)
    for command in (("analyse",), ("run", "--engine", "ode")):
        assert 'steady_start = ["I"]' in cli(*command, "ward.toml")[1]
    assert "first stage" not in str(ode.analyse(ward(steady_start="I")).notes)


SURVIVING = (1 / 1.05) ** 10  # ten stages at a rate of 1, against deaths at 0.05


@pytest.mark.parametrize(
    ("flows", "keys", "ill"),
    [
        ([0.1], {}, 1000),
        ([0.1], {"stages": {"I": {"distribution": "lognormal", "cv": 0.8, "stages": 6}}}, 1000),
        ([0.1, flow("I", None, 0.05, any_stage=True)], {}, 2000 * (1 - SURVIVING)),
        (["0.1 + 0 * R", flow("I", None, "0.05 + 0 * t", any_stage=True)], {}, 2000 * (1 - SURVIVING)),
    ],
)
def test_a_steady_start_stays_steady(flows, keys, ill):
    scenario = ward(*flows, steady_start="I", initial={"I": ill}, **keys)
    np.testing.assert_allclose(ode.solve(scenario).mean["I"], ill, rtol=1e-9)


def test_a_steady_start_on_every_engine(engine):
    """Of 1,000 spread over four stages of five days, the share who recover in five days is known."""
    scenario = model("S I R", [flow("I", "R", 0.05)], 1000, 5, initial={"I": 1000}, stages={"I": 4})
    recovered = run(scenario.replace(steady_start="I"), engine, 10).final("R")
    expected = 250 * stats.poisson(1).sf(range(4)).sum()
    assert score(recovered, expected) < BOUND < score(recovered, 1.15 * expected)


def test_the_lone_cases_of_many_places_are_spread_over_the_stages():
    scenario = ward(steady_start="I", places={"grid": {"rows": 25, "columns": 40}})
    ill = tables_of(scenario).start(whole=True)[:, 1:11]
    assert (ill.sum(axis=1) == 1).all()
    np.testing.assert_allclose(ill.sum(axis=0), 100, atol=2)


def test_classes_keep_a_steady_start():
    class Old(abm.Person):
        group = "old"

    scenario = ward(steady_start="I", groups={"names": ["young", "old"], "shares": [0.7, 0.3]})
    grouped = abm.as_groups(scenario, {Old: 0.2})
    np.testing.assert_allclose(ode.solve(grouped).mean["I"], 1000)
    assert tables_of(grouped).start(whole=True).sum(axis=0)[1:11] == pytest.approx(100)
