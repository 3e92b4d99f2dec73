"""An ensemble's run on `mesa` is that of a `Model`, with all its agents and steps."""

import typing
from unittest import mock

import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent

import abm
import ode
from abm.agents import recording
from tests.helpers import BOUND, flow, model, run, share_score, sir


def count_agents(monkeypatch):
    """Return a list that gets the agents and the steps of each model."""
    made, step = [], abm.Model.step

    def counted(self):
        if not self.day:
            made.append([sum(isinstance(x, mesa.Agent) for x in self.agents), 0])
        made[-1][1] += 1
        step(self)

    monkeypatch.setattr(abm.Model, "step", counted)
    return made


@pytest.mark.parametrize("agents", [None, {type("Frail", (abm.Person,), {"susceptibility": 2}): 0.3}])
def test_every_run_has_its_agents_and_its_steps(monkeypatch, agents):
    made = count_agents(monkeypatch)
    scenario, options = sir(population=300, days=5), {"agents": agents, "engine": "mesa", "workers": 1}
    abm.simulate(scenario, **options)
    abm.sweep(scenario, {"beta": [0.2, 0.3]}, **options)
    abm.contrast(scenario, {"x": scenario}, replicates=2, **options)
    assert made == [[300, 20]] * 7


def test_a_run_is_set_up_once_and_counts_the_moves_made_while_it_was_built(monkeypatch):
    class Early(abm.Model):
        def __init__(self, scenario, rng):
            super().__init__(scenario, rng=rng)
            self.agents.select(lambda person: person.state == "I", at_most=3).do("move", "recovery")

    monkeypatch.setattr(recording, "Course", course := mock.Mock(wraps=recording.Course))
    runs = run(sir(population=300, days=2, initial={"I": 20}), "mesa", model=Early)
    assert (course.call_count, runs.values("recovery")[0, 0], runs.values("R")[0, 0]) == (1, 3, 3)


@pytest.mark.slow
def test_the_main_job_has_two_million_agents(monkeypatch, cli):
    made = count_agents(monkeypatch)
    status, out, _ = cli("compare", "siir", "--workers", 1, "--seed", 1)
    assert (status, "Engine mesa: 40 runs of 50,000" in out, made) == (0, True, [[50_000, 800]] * 40)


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
