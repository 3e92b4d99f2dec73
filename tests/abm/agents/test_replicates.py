"""An ensemble's run on `mesa` is that of a `Model`, with all its agents and steps."""

import typing

import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent

import abm
import ode
from tests.helpers import BOUND, flow, model, run, share_score, sir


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
