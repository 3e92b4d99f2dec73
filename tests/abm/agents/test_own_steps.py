"""Agents' own steps, one by one and on arrays."""

import mesa
import numpy as np
import pytest
from scipy import integrate

import abm
import ode
from abm.agents.activation import acts_alone
from tests.cautious import AllAtOnce, OneByOne, Worried
from tests.helpers import BOUND, flow, model, run, score, sir, with_flows

DOSED = with_flows(
    sir(population=1000, days=1, groups={"names": ["a", "b"], "shares": [0.5, 0.5]}),
    flow("S", "R", 0, name="dose"),
    flow("S", None, 0, name="leaving"),
)


def acting(step_all, **attributes):
    return type("Mine", (abm.Person,), {"step_all": staticmethod(step_all), **attributes})


def test_the_two_forms_give_the_same_runs():
    scenario = sir(population=2000, days=40)
    assert run(scenario, "mesa", 2, agents=AllAtOnce).runs.equals(
        run(scenario, "mesa", 2, agents=OneByOne).runs
    )


@pytest.mark.slow
def test_caution_matches_its_mean_field_and_the_verdict_says_when_it_acts():
    def left(cautious):
        worry = np.linspace(0.01, 0.05, 201)[1::2]
        state = np.append(np.full(100, 0.995 / 100), 0.005)
        for _ in range(30):
            rate = 0.3 * np.where(state[-1] > worry, cautious, 1)

            def slope(_, x, rate=rate):
                return np.append(-rate * x[:-1], rate @ x[:-1] - 0.1) * x[-1]

            state = integrate.solve_ivp(slope, (0, 1), state, rtol=1e-8, atol=1e-12).y[:, -1]
        return 20_000 * state[:-1].sum()

    scenario = sir(population=20_000, initial={"I": 100}, days=30)
    found = abm.compare(scenario, run(scenario, "mesa", 24, agents=AllAtOnce))
    assert score(found.ensemble.final("S"), left(0.3)) < BOUND < score(found.ensemble.final("S"), left(0.4))
    (change,) = found.changes.itertuples()
    assert (change.flow, found.class_comparison, change.last_day) == ("infection", None, 30)
    assert 4 < change.first_day < 10  # 1% are infected from day 3.5 on
    assert 0.28 < change.extreme_ratio < change.ratio < 0.7
    assert all(
        words in found.verdict for words in (f"from day {change.first_day} to day 30", "has a step_all")
    )


@pytest.mark.slow
def test_those_who_isolate_at_once_infect_almost_nobody():
    hasty = {"multipliers": {"recovery": 1000}}
    scenario = sir(population=100_000, initial={"I": 20_000}, days=3).with_parameters(beta=2)
    exact = ode.solve(abm.as_groups(scenario, {type("Fixed", (abm.Person,), hasty): 0.5})).final("S")[0]
    left = run(scenario, "mesa", 8, step=1, agents={acting(lambda people: None, **hasty): 0.5}).final("S")
    assert score(left, exact) < BOUND < score(left, 0.95 * exact)


def test_each_class_has_its_own_people_and_turns():
    calls = []

    class Weekly(abm.Person):
        step_every = 7

        @classmethod
        def step_all(cls, people):
            calls.append((cls.__name__, people.model.day, len(people)))

    class Often(Weekly):
        step_every = 7.5

    abm.Model(sir(population=100, days=15), agents={Weekly: 0.3, Often: 0.2}).run_model()
    assert sorted(calls) == [
        ("Often", 0, 20),
        ("Often", 7.5, 20),
        *[("Weekly", day, 30) for day in (0, 7, 14)],
    ]
    with pytest.raises(ode.InputError, match=r"Often\.step_every must be a whole number of steps of 1 days"):
        abm.Model(sir(), step=1, agents=Often)


def test_arrays_can_be_changed_in_place_and_people_moved():
    def step_all(people):
        people.tired += 0.5
        people.susceptibility[people.group == "a"] = 0
        people.multipliers["recovery"][people.in_state("I")] *= 2
        if not people.model.day:
            people.move("leaving", people.in_state("S") & (people.group == "b") & (people.number < 100))
            people.move("dose", people.in_state("S") & (people.number >= 900))
            people.infectiousness = 0

    kind = acting(step_all, tired=abm.Column(0), number=abm.Column(lambda rng, size: np.arange(size)))
    town = abm.Model(DOSED, seed=1, step=0.5, agents=kind)
    before = town.agents.get(["state", "group", "number"])
    totals = town.result().mean.sum()
    assert (
        totals["leaving"] == sum((state, group) == ("S", "b") and n < 100 for state, group, n in before) > 0
    )
    assert totals["dose"] == sum(state == "S" and number >= 900 for state, _, number in before) > 0
    assert (totals["infection"], len(town.agents)) == (0, 1000 - totals["leaving"])
    assert {tuple(row) for row in town.agents.get(["group", "susceptibility", "tired"])} == {
        ("a", 0, 1),
        ("b", 1, 1),
    }
    assert {person.multipliers["recovery"] for person in town.agents if person.state == "I"} == {4}


@pytest.mark.parametrize(
    ("step_all", "words"),
    [
        (lambda people: setattr(people, "susceptability", 0), 'Did you mean "susceptibility"'),
        (lambda people: people.age, r"write age = abm.Column"),
        (lambda people: setattr(people, "susceptibility", [1, 2]), "one for each of 1,000 people"),
        (lambda people: setattr(people, "susceptibility", np.nan), "finite number"),
        (lambda people: people.infectiousness.fill(-1), "finite number of zero or more, not -1"),
        (lambda people: setattr(people, "state", "R"), "Use people.move"),
        (lambda people: people.multipliers["recover"], 'Did you mean "recovery"'),
        (lambda people: people.doses.__setitem__(people.doses == 0, 0.5), "int64 cannot hold"),
        (lambda people: people.in_state("X"), "unknown compartment"),
        (lambda people: people.move("dose", np.arange(3)), "True or False for each"),
        (lambda people: people.move("dose", people.in_state("I")), "does not leave I"),
    ],
)
def test_mistakes_in_step_all_are_named(step_all, words):
    with pytest.raises(ode.InputError, match=words):
        abm.Model(DOSED, agents=acting(step_all, doses=abm.Column(lambda rng, size: [0] * size))).step()


def test_what_a_rule_cannot_do_is_said():
    with pytest.raises(ode.InputError, match="Pass it size"):
        abm.Model(DOSED, agents=acting(print, luck=abm.Column(lambda rng, size: rng.random())))
    with pytest.warns(ode.InputWarning, match="a result needs every day"):
        run(DOSED, "mesa", agents=acting(lambda people: setattr(people.model, "running", False)))
    with pytest.warns(ode.InputWarning, match=r"Late\.step has no effect"):
        abm.Model(DOSED, agents=type("Mine", (abm.Person, type("Late", (), {"step": print})), {}))
    water = [flow("S", "I", 1, contact={"W": 1}), flow(None, "W", 1, per=["I"]), flow("W", None, 1)]
    person = abm.Model(model("S I W", water, mixing=["S", "I"], initial={"I": 5})).agents[0]
    with pytest.warns(ode.InputWarning, match="shed into a reservoir"):
        person.infectiousness = 0
    with pytest.raises(ode.InputError, match="cannot change class"):
        person.__class__ = Worried


def test_an_error_shows_the_users_line():
    class Careless(abm.Person):
        def step(self):
            self.susceptibility = -1

    with pytest.raises(
        ode.InputError, match=r"test_own_steps.py, line \d+, in step: .*\n +self.susceptibility = -1"
    ):
        abm.Model(DOSED, agents=Careless).step()
    with pytest.raises(ode.InputError, match="@classmethod"):
        abm.Model(DOSED, agents=type("Mine", (abm.Person,), {"step_all": lambda cls, people: None}))


class Claimant(abm.Person):
    def step(self):
        if self.state == "S" and (used := getattr(self.model, "used", 0)) < 200:
            self.model.used = used + 1
            self.move("dose")


def first_come(people):
    if not people.model.day:
        people.move("dose", people.in_state("S") & (np.cumsum(people.in_state("S")) <= 200))


@pytest.mark.parametrize(
    ("by", "agents"),
    [
        ("group", Claimant),
        ("class", {Claimant: 0.5, type("Other", (Claimant,), {}): 0.5}),
        ("group", acting(first_come)),
    ],
)
def test_equals_share_a_scarce_thing(by, agents):
    doses = run(DOSED, "mesa", 10, agents=agents).by(by).query("day == 1 and variable == 'dose'")["mean"]
    assert doses.sum() == pytest.approx(200)
    assert abs(doses.iloc[0] - 100) < BOUND * (200 * 0.25 * 0.8 / 10) ** 0.5


def test_the_order_is_drawn_for_each_step_and_the_seed_repeats_it():
    def order(seed):
        seen = []
        kind = type("Mine", (abm.Person,), {"step": lambda self: seen.append(self.unique_id)})
        abm.Model(sir(population=600, days=1), seed=seed, step=0.5, agents=kind).run_model()
        return np.reshape(seen, (2, 600))

    first = order(1)
    assert (np.sort(first) == np.arange(1, 601)).all()
    assert (first == order(1)).all()
    others = (first[1], order(2)[0], np.arange(600))
    assert max(abs(np.corrcoef(first[0], other)[0, 1]) for other in others) < BOUND / 600**0.5


def test_only_a_step_that_keeps_to_itself_goes_unshuffled():
    def counts_on_the_model(self):
        self.model.worry = self.worry

    def through_a_name(self):
        town = self.model
        town.count += 1

    steps = [counts_on_the_model, through_a_name, Claimant.step, lambda self: self.rng.random()]
    steps += [lambda self: self.friend.worry, lambda self, seen=[]: seen, lambda self: BOUND, OneByOne.step]
    kinds = [type("Mine", (Worried,), {"step": step, "friend": abm.Column(None)}) for step in steps]
    classes = [abm.Model(sir(population=100), agents=kind)._registry.classes[kind] for kind in kinds]
    assert list(map(acts_alone, classes)) == [False] * 7 + [True]


def test_no_agent_acts_once_it_is_removed():
    acted = []

    class Duellist(mesa.Agent):
        def step(self):
            acted.append(self)
            self.model.agents.select(lambda other: other is not self).do("remove")

    class Fighter(abm.Person):
        step = Duellist.step

    for seed in range(6):
        town = abm.Model(model("A B", [flow("A", "B", 0)], 2), seed=seed, agents=Fighter)
        kept = list(Duellist.create_agents(town, 2))
        town.step()
        assert (len(acted), len(town.agents), len(kept)) == (seed + 1, 1, 2)
