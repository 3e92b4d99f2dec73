"""The recipe for closing contacts does what it says."""

import re
import tomllib

import numpy as np
import pytest

import ode
from tests.helpers import ROOT

PAGE = (ROOT / "docs" / "recipes.md").read_text("utf-8")


def recipe(title, values, **keys):
    """The recipe, with these values for the children from day 0."""
    written = tomllib.loads(re.search(f'title="{title}"\n(.*?)```', PAGE, re.DOTALL)[1])
    return ode.Scenario(**written | {"changes": [{"day": 0, "groups": "child", "set": values}], **keys})


def infections(scenario, group):
    rows = ode.solve(scenario).by("group")
    flows = [flow.name for flow in scenario.flows if flow.contact]
    return rows.loc[(rows["group"] == group) & rows["variable"].isin(flows), "mean"].sum()


def test_a_change_of_the_rate_alone_leaves_children_infecting_adults():
    scenario = recipe("school.toml", {"beta": 0}, initial={"I": {"people": 50, "group": "child"}})
    assert infections(scenario, "child") == 0 < 1e6 < infections(scenario, "adult")


@pytest.mark.parametrize(("ill", "spared"), [("child", "adult"), ("adult", "child")])
def test_a_change_of_the_rate_and_the_weight_acts_both_ways(ill, spared):
    start = {"I": {"people": 50, "group": ill}}
    assert infections(recipe("closing.toml", {"at_school": 0, "out": 0}, initial=start), spared) == 0


@pytest.mark.parametrize(("at_school", "out"), [(1, 1), (0, 1), (0, 0.5)])
def test_a_factor_counts_once_for_each_person(at_school, out):
    contacts = 0.3 * np.outer([out, 1], [out, 1]) + np.diag([1.5 * at_school, 0])
    exact = np.linalg.eigvals(contacts * [0.2, 0.8] / 0.2).max()
    assert ode.analyse(recipe("closing.toml", {"at_school": at_school, "out": out})).r0 == pytest.approx(
        exact
    )
