"""An ensemble's run, which takes many steps at a time and may make no agents, is that of a `Model`."""

import numpy as np
import pytest

import abm
from abm.agents.model import Replicate
from tests.helpers import BOUND, flow, model, run, share_score
from tests.properties.generator import draw


class Frail(abm.Person):
    susceptibility = 1.5
    multipliers = {"recovery": 0.5}


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
@pytest.mark.scenarios(12)
def test_without_agents_the_run_is_the_same(seed):
    scenario = draw(seed).scenario(days=10, initial={"I": 40})
    options = {"seed": seed, "step": (0.25, 0.5)[seed % 2], "agents": None if seed % 3 else {Frail: 0.3}}
    unseen, seen = (Replicate(scenario, True, embodied, **options) for embodied in (False, True))
    ours, theirs = unseen.run(), seen.run()
    assert len(unseen.agents) == 0 < len(seen.agents)
    np.testing.assert_allclose(ours.totals, theirs.totals, rtol=1e-12)
    assert ours.parts.keys() == theirs.parts.keys()
    for name, values in ours.parts.items():
        np.testing.assert_allclose(values, theirs.parts[name], rtol=1e-12)


@pytest.mark.parametrize("most", [3, 1e4])
def test_one_person_s_huge_multiplier_changes_nobody_else_s_chances(most):
    hasty = type("Hasty", (abm.Person,), {"susceptibility": most})
    flows = [flow("S", "R", 0.4, contact={"I": 1})]
    scenario = model("S I R", flows, 40_000, 3, initial={"I": 20_000})
    by_class = run(scenario, "mesa", agents={hasty: 0.00005}).by("class")
    left = by_class.query("day == 3 and variable == 'S' and `class` == 'Person'")["mean"].item()
    assert share_score(left, 19_999, np.exp(-0.6)) < BOUND
