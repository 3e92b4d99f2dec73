"""The compiled integrator, against exact curves and LSODA."""

import numpy as np
import pytest

import ode
from ode.mean_field.engines import MeanField, Restarting
from ode.mean_field.solver import mean_field
from ode.scenario.scenario import tables_of
from ode.tables.course import Course
from tests.helpers import flow, model, python, sir
from tests.properties.generator import draw

SEASON = [{"parameter": "k", "amplitude": 0.5, "period": 365, "peak": 0}]
LIVE = ["written_out", "saturation", "dirty_water", "memory", "forcing"]


def factors(days):
    return 1 + 0.5 * np.cos(2 * np.pi * (np.arange(days) + 0.5) / 365)


def test_years_of_seasonal_decay_are_exact():
    scenario = model("A B", [flow("A", "B", "k")], days=3650, parameters={"k": 0.002}, seasons=SEASON)
    assert isinstance(mean_field(tables_of(scenario), False), Restarting)
    exact = 1000 * np.exp(-0.002 * factors(3650).cumsum())
    np.testing.assert_allclose(ode.solve(scenario).mean["A"][1:], exact, rtol=1e-11)


@pytest.mark.scenarios(18)
def test_it_gives_what_lsoda_does(seed):
    draft = draw(seed, always=["seasons"], never=LIVE)
    tables = tables_of(draft.scenario(days=25))
    for by_cell in (True, False):
        ours, theirs = (
            Course(tables, kind(tables, False, 1e-12), None, by_cell=by_cell).run()
            for kind in (Restarting, MeanField)
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8, err_msg=str(draft.features))


def test_lsoda_takes_over_where_rates_become_stiff():
    flows = [flow("A", "B", "k"), flow("B", "C", "fast"), flow("C", "B", "fast")]
    keys = {"parameters": {"k": 0.002, "fast": 1}, "changes": [{"day": 690.5, "set": {"fast": 1e6}}]}
    curves = ode.solve(model("A B C", flows, days=730, seasons=SEASON, **keys)).mean
    exact = 1000 * np.exp(-0.002 * factors(730).cumsum())
    np.testing.assert_allclose(curves["A"][1:], exact, rtol=1e-9)
    np.testing.assert_allclose(curves["C"][692:], (1000 - exact[691:]) / 2, rtol=1e-7)


def test_runaway_growth_is_still_refused():
    scenario = model("A", [flow(None, "A", "k", per=["A"])], days=900, parameters={"k": 0.5}, seasons=SEASON)
    with pytest.raises(ode.InputError, match="runaway growth"):
        ode.solve(scenario)


def test_a_bad_rate_late_in_a_series_is_named_with_its_day():
    series = [{"parameter": "beta", "values": [0.3] * 900 + [-0.1] * 100}]
    with pytest.raises(ode.InputError, match=r"from day 900.*negative"):
        sir(days=1000, series=series)


@pytest.mark.smoke
@pytest.mark.slow
def test_a_plain_solve_does_not_load_the_compiler():
    code = (
        "import sys, ode\n"
        "season = [{'parameter': 'beta', 'amplitude': 0.2, 'period': 365, 'peak': 0}]\n"
        "for days in (365, 3650):\n"
        "    ode.solve(ode.load('sir').replace(days=days, seasons=season))\n"
        "    print('numba' in sys.modules)"
    )
    assert python("-c", code).split() == ["False", "True"]
