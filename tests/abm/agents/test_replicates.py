"""An ensemble's run, which takes many steps at a time and may make no agents, is that of a `Model`."""

import typing

import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent

import abm
import ode
from abm.agents.model import Replicate
from tests.helpers import BOUND, flow, model, run, share_score, sir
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


class Shielded(mesa.Agent):
    def __init__(self, model):
        super().__init__(model)
        self.susceptibility = 0


class Watchful(abm.Person):
    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        if name == "pos":
            self.susceptibility = 0


class Placed(abm.Person):
    pos = property(fset=lambda self, _: setattr(self, "susceptibility", 0))


class Shielding(type(abm.Person)):
    def __call__(cls, model):
        super().__call__(model).susceptibility = 0


@pytest.mark.parametrize(
    "kind", [type("Late", (abm.Person, Shielded), {}), Watchful, Placed, Shielding("Made", (abm.Person,), {})]
)
def test_code_is_run_wherever_a_class_has_it(kind):
    scenario = sir(population=200, days=5, initial={"I": 50})
    assert run(scenario, "mesa", agents=kind).values("infection").sum() == 0
    with pytest.raises(ode.InputError, match=f"{kind.__name__} has"):
        run(scenario, "counts", agents=kind)


def test_a_library_s_bases_leave_a_class_fixed():
    class Aged(typing.Protocol):
        age: int

    kind = type("Mine", (abm.Person, CellAgent, Aged), {"susceptibility": 0})
    assert run(sir(days=5), "counts", agents=kind).values("infection").sum() == 0
