"""What `Model` and `Person` inherit works as Mesa's documents say, on each supported version."""

import copy

import mesa
import numpy as np
import pytest
from mesa.discrete_space import OrthogonalMooreGrid

import abm
import ode
from tests.helpers import sir

SMALL = sir(population=500, initial={"I": 20}, days=5)
GRID = SMALL.replace(places={"grid": {"rows": 2, "columns": 3}})
NEWER = hasattr(mesa.Model, "run_until")


def ending(town):
    return tuple(town.result().values("infection")[0])


def test_every_public_method_that_we_inherit_has_been_considered():
    model = (
        "agents agent_types agents_by_type register_agent deregister_agent remove_all_agents run_model step"
    )
    model += " reset_rng reset_randomizer scenario time run_for run_until schedule_event schedule_recurring"
    model += " observe unobserve clear_all_subscriptions notify batch suppress observables"
    agent = "advance create_agents from_dataframe random rng remove step scenario"
    for kind, known in ((mesa.Model, model), (mesa.Agent, agent)):
        assert {name for name in dir(kind) if not name.startswith("_")} <= set(known.split())


def test_mesas_name_for_the_seed():
    assert (
        ending(abm.Model(SMALL, rng=1))
        == ending(abm.Model(SMALL, seed=1))
        == ending(abm.Model(SMALL, seed="1"))
    )
    for make in (np.random.default_rng, np.random.SeedSequence, np.random.PCG64, np.int64, lambda n: [n, 2]):
        one, again, other = (ending(abm.Model(SMALL, rng=make(seed))) for seed in (1, 1, 2))
        assert one == again != other
    assert abm.Model(SMALL, rng=1).rng.random() == np.random.default_rng(1).random()
    with pytest.raises(ode.InputError, match="not both"):
        abm.Model(SMALL, seed=1, rng=1)


@pytest.mark.parametrize("method", ["reset_rng", "reset_randomizer"])
@pytest.mark.parametrize("network", [None, {"kind": "random", "mean_degree": 6}])
def test_copies_with_new_seeds_have_their_own_futures(method, network):
    town, futures = abm.Model(SMALL.replace(network=network), seed=1), []
    while town.day < 1:
        town.step()
    for seed in (0, 1, 2, 2, None, None):
        getattr(branch := copy.deepcopy(town), method)(seed)
        futures.append(ending(branch))
    assert len(set(futures[:3])) == 3
    assert (futures[2], futures[4], len({future[:2] for future in futures})) == (futures[3], futures[5], 1)
    assert branch.result().seed is None


def test_what_is_done_by_hand_before_the_first_step_shows_on_day_0():
    town = abm.Model(SMALL.replace(initial={}), seed=1, agents={type("Mine", (abm.Person,), {}): 0.5})
    town.agents.select(at_most=10).set("state", "I")
    town.agents.select(lambda person: person.state == "S", at_most=3).do("move", "infection")
    abm.Person.create_agents(town, 5)
    result = town.result()
    assert result.mean.loc[0].tolist() == [492, 13, 0, 3, 0]
    assert result.by("class").query("day == 0").groupby("variable", sort=False)["mean"].sum().tolist()[
        :2
    ] == [492, 13]
    assert town.datacollector.get_model_vars_dataframe().loc[0].tolist() == [0, 492, 13, 0]
    assert (result.mean["S"].diff() + result.mean["infection"])[1:].abs().sum() == 0


def test_batch_run_takes_a_scenario_and_reaches_the_last_day():
    def rows(**options):
        return mesa.batch_run(
            abm.Model, {"scenario": SMALL, "rng": [1, 2]}, display_progress=False, **options
        )

    assert [(row["day"], row["R"]) for row in rows()] == [
        (5, abm.Model(SMALL, seed=seed).result().final("R")[0]) for seed in (1, 2)
    ]
    assert [row["day"] for row in rows(data_collection_period=4)] == [0, 1, 2, 3, 4, 5] * 2
    assert [row["day"] for row in rows(max_steps=8)] == [2, 2]


def test_moving_on_the_grid_is_moving_house():
    town = abm.Model(GRID, seed=1)
    person = town.grid[0, 0].agents[0]
    person.cell = town.grid[1, 2]
    assert (person.place, person in town.grid[1, 2].agents, person in town.grid[0, 0].agents) == (
        "r1c2",
        True,
        False,
    )
    person.move_to(town.grid[1, 1])
    person.move_relative((-1, 0))
    for cell in (None, OrthogonalMooreGrid((9, 9), random=town.random)[0, 0], (0, 0)):
        with pytest.raises(ode.InputError, match="cell of the scenario's grid"):
            person.cell = cell
    start = (
        town.result().by("place").query("day == 0 and variable in ('S', 'I')").groupby("place")["mean"].sum()
    )
    assert (person.place, start.tolist()) == ("r0c1", [len(cell.agents) for cell in town.grid.all_cells])


def test_a_space_of_the_users_own():
    town = abm.Model(SMALL, seed=1)
    space, person = OrthogonalMooreGrid((3, 3), random=town.random), town.agents[0]
    person.cell = space[0, 0]
    person.move_relative((1, 1))
    assert (list(space.agents), person.cell.coordinate) == ([person], (1, 1))
    person.remove()
    assert not list(space.agents)


def test_taking_agents_out_takes_people_out():
    town = abm.Model(GRID, seed=1)
    town.deregister_agent(person := town.agents[0])
    assert (sum(map(town.count, "SIR")), len(list(town.grid.agents)), person.state) == (499, 499, None)
    with pytest.raises(ode.InputError, match="cannot come back"):
        town.register_agent(person)
    town.remove_all_agents()
    assert not town.result().mean.to_numpy().any()


def test_the_scenario_is_the_setting():
    town = abm.Model(SMALL)
    assert town.setting is SMALL
    with pytest.raises(AttributeError, match=r"model\.setting"):
        _ = town.scenario
    town.scenario = "mine"
    assert town.scenario == "mine"


@pytest.mark.skipif(not NEWER, reason="Mesa 3.3 has no events")
def test_mesas_time_counts_steps():
    town, days = abm.Model(SMALL, seed=1), []

    def note():
        days.append(town.day)

    town.schedule_event(note, at=6.5)
    town.run_for(8)
    assert (town.day, days) == (2, [1.5])
    town.run_until(20)
    assert (town.running, ending(town)) == (False, ending(abm.Model(SMALL, seed=1)))


class Wrapped(abm.Model):
    def __init__(self, beta=0.3, **kwargs):
        super().__init__(SMALL.with_parameters(beta=beta), **kwargs)


@pytest.mark.filterwarnings("ignore")  # Solara's own
@pytest.mark.parametrize(("kind", "parameters"), [(abm.Model, {"scenario": SMALL}), (Wrapped, {"beta": 0.5})])
def test_solaraviz_steps_and_resets(kind, parameters):
    solara, widgets = pytest.importorskip("solara"), pytest.importorskip("ipyvuetify")
    from mesa.visualization.solara_viz import ModelController

    shown = solara.reactive(first := kind(**parameters))
    settings = {"render_interval": solara.reactive(1), "use_threads": solara.reactive(False)}
    _, page = solara.render(
        ModelController(shown, model_parameters=parameters, **settings), handle_error=False
    )
    for label in ("Step", "Reset"):
        page.find(widgets.Btn, children=[label]).widget.click()
    page.close()
    assert (first.day, shown.value.day, shown.value.setting) == (0.25, 0, first.setting)
