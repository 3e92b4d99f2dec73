"""Class and instance attributes follow Python's rules, though the values live in arrays."""

import abc
import copy
import typing
from unittest import mock

import cloudpickle
import mesa
import numpy as np
import pytest
from mesa.discrete_space import CellAgent

import abm
import ode
from tests.helpers import flow, model, run, sir

SMALL = sir(population=200, initial={"I": 20}, days=5)


def someone(kind, scenario=SMALL):
    return abm.Model(scenario, seed=1, agents=kind).agents[0]


@pytest.mark.parametrize("engine", ["mesa", "counts"])
def test_a_factor_set_after_the_class_is_made_counts(engine):
    class Shielded(abm.Person):
        susceptibility = 1.0

    class Child(Shielded):
        pass

    assert run(SMALL, engine, agents=Child).values("infection").sum() > 0
    Shielded.susceptibility = 0.0
    assert run(SMALL, engine, agents=Child).values("infection").sum() == 0


def test_bases_are_searched_in_pythons_order():
    class Mixin:
        infectiousness = 3

    class Left(abm.Person):
        susceptibility = 0.5

    class Right(abm.Person):
        susceptibility, multipliers = 0.1, {"recovery": 2}

    class Both(Mixin, Left, Right):
        susceptibility = 4 * Left.susceptibility

    Mixin.infectiousness, Both.multipliers["recovery"] = 5, 7
    person = someone(Both)
    assert (person.susceptibility, person.infectiousness, person.multipliers["recovery"]) == (2, 5, 7)
    del Both.susceptibility
    assert (person.susceptibility, Both.susceptibility, abm.Person.susceptibility) == (0.5, 0.5, 1)
    with mock.patch.object(Left, "susceptibility", 0.25):
        assert someone(cloudpickle.loads(cloudpickle.dumps(Both))).susceptibility == 0.25
    assert person.susceptibility == 0.5
    with pytest.warns(ode.InputWarning, match="Mixin.infectiousness has no effect"):
        someone(type("Last", (abm.Person, Mixin), {}))


def test_a_change_in_mid_run_reaches_all_but_those_with_their_own():
    class Mine(abm.Person):
        pass

    town = abm.Model(SMALL.with_parameters(beta=200), seed=1, agents=Mine)
    own, again = town.agents.select(lambda person: person.state == "S", at_most=2)
    own.susceptibility = again.susceptibility = 1.0
    own.multipliers["recovery"] = 1
    Mine.susceptibility, Mine.multipliers = 0, {"recovery": 0}
    del again.susceptibility
    assert (own.multipliers["recovery"], again.multipliers["recovery"]) == (1, 0)
    assert town.result().values("infection").sum() == 1
    assert (own.state != "S", again.state, town.count("R") <= 1) == (True, "S", True)


def test_a_classs_factor_multiplies_the_draws_whenever_it_is_set():
    class Mine(abm.Person):
        susceptibility = 0

    varied = SMALL.replace(individuals={"susceptibility": {"cv": 1}})
    town, Mine.susceptibility = abm.Model(varied, seed=1, agents=Mine), 2
    drawn = abm.Model(varied, seed=1).agents.get("susceptibility")
    assert town.agents.get("susceptibility") == pytest.approx(2 * np.array(drawn))


def test_what_a_run_sets_on_its_class_does_not_reach_the_next():
    class Mine(abm.Person):
        @classmethod
        def step_all(cls, people):
            if people.model.day == 2:
                cls.susceptibility = 0

    infections = run(SMALL, "mesa", 3, agents=Mine).values("infection")
    assert (infections[:, :3].sum(axis=1).all(), infections[:, 3:].any(), Mine.susceptibility) == (
        True,
        False,
        1,
    )


def test_other_bases_can_be_mixed_in():
    class Aged(typing.Protocol):
        age: int

    for bases in (
        (abm.Person, Aged),
        (abc.ABC, abm.Person),
        (CellAgent, abm.Person),
        (abm.Person, CellAgent),
    ):
        grid = SMALL.replace(places={"grid": {"rows": 2, "columns": 2}})
        person = someone(type("Mine", bases, {"susceptibility": 0.5}), grid)
        assert (person.susceptibility, person in person.cell.agents) == (0.5, True)
        person.remove()
        assert (person.cell, len(list(person.model.grid.agents))) == (None, 199)


def test_settings_that_would_do_nothing_are_refused_or_questioned():
    class Mine(abm.Person):
        pass

    with pytest.raises(ode.InputError, match="cannot be a property"):
        Mine.susceptibility = property(print)
    with pytest.raises(ode.InputError, match="Set susceptibility on a subclass"):
        abm.Person.susceptibility = 0.5
    with pytest.raises(ode.InputError, match="every person has a group"):
        Mine.group = abm.Column("old")
    with pytest.warns(ode.InputWarning, match="Did you mean infectiousness"):
        Mine.infectiousnes = 2
    with pytest.warns(ode.InputWarning, match="no effect on one agent"):
        someone(Mine).step_every = 2
    with pytest.warns(ode.InputWarning, match="has no step"):
        someone(type("Idle", (abm.Person,), {"step_every": 1}))
    with pytest.raises(ode.InputError, match=r"needs an abm\.Model"):
        Mine(mesa.Model())


def test_columns_are_attributes_that_mesa_sees():
    class Mine(abm.Person):
        age = abm.Column(lambda rng, size: rng.integers(90, size=size))
        masked, mood = abm.Column(False), abm.Column("calm")

        def __init__(self, model):
            super().__init__(model)
            self.masked = self.age > 60

    class Baby(Mine):
        age = 0

    town = abm.Model(SMALL, seed=1, agents={Mine: 0.9, Baby: 0.1})
    collector = mesa.DataCollector(agent_reporters={name: name for name in ("age", "masked", "mood")})
    collector.collect(town)
    table = collector.get_agent_vars_dataframe()
    assert (table["masked"] == (table["age"] > 60)).all()
    assert 0 < len(town.agents.select(lambda person: person.masked)) == table["masked"].sum()
    assert set(town.agents_by_type[Baby].get("age")) == {0}
    person = town.agents_by_type[Mine][0]
    assert (type(person.age), type(person.masked)) == (int, bool)
    person.age, person.mood = 0.5, "a longer word"
    twin = copy.deepcopy(person)
    twin.age += 1
    twin.susceptibility = 0.25
    person.remove()
    Mine(town)  # who takes over the row
    assert (person.age, person.mood, twin.age, twin.susceptibility) == (0.5, "a longer word", 1.5, 0.25)
    Mine.doses = abm.Column(2)
    assert set(town.agents.get("doses")) == {2}


def test_newcomers_draw_their_own_columns_and_factors():
    class Mine(abm.Person):
        luck = abm.Column(lambda rng, size: rng.random(size))
        multipliers = {"A_to_outside": abm.Column(lambda rng, size: rng.uniform(1, 2, size))}

    town = abm.Model(model("A", [flow(None, "A", 100), flow("A", None, 0.5)], 20), seed=1, agents=Mine)
    town.run_model()
    assert len(set(town.agents.get("luck"))) == len(town.agents) > 100
    assert len({person.multipliers["A_to_outside"] for person in town.agents}) == len(town.agents)
