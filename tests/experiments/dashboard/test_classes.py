"""Users' classes on the dashboard, and the panels of the agents themselves."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import abm
import ode
from experiments.dashboard import dots
from experiments.dashboard.live import Live
from tests.browser import CHROMIUM, dashboard, expect, press
from tests.helpers import flow, sir, town, with_flows

GRID = {"grid": {"rows": 2, "columns": 3, "travel": 0.2}}
PEOPLE = """\
import abm

class Fragile(abm.Person):
    def __init__(self, model):
        super().__init__(model)
        if model.setting.population == 1300:
            raise ValueError("<b>unlucky</b>")

    def step(self):
        if self.model.day >= 1:
            self.worry = 1 / 0
"""


class Shielded(abm.Person):
    susceptibility = 0.3


def watch(scenario, agents=None, days=0):
    live = Live(scenario, 1, agents=agents)
    for _ in range(days):
        live.step()
    assert not live.problem
    return live


def spots(artists):
    return {tuple(spot) for line in artists for spot in line.get_xydata()}


def test_fixed_factors_are_shown_over_their_own_ode():
    scenario, agents = town(population=2500, days=45), {Shielded: 0.4}
    live, grouped = watch(scenario, agents, days=2), abm.as_groups(scenario, agents)
    assert live.ode_baseline.theory.r0 == ode.analyse(grouped).r0 < ode.analyse(scenario).r0
    assert "Shielded 40%, Person 60%" in live.ode_baseline.note
    assert live.ode_baseline.record.parts["group"][0].sum(axis=1) == pytest.approx([2000, 500])
    assert live.ode_baseline.record.parts["class"][0].sum(axis=1) == pytest.approx([1000, 1500])


def test_each_run_keeps_what_it_assigns_to_a_class_to_itself():
    class Tiring(abm.Person):
        multipliers = {"infection": 1.0}

        @classmethod
        def step_all(cls, people):
            cls.susceptibility *= 0.9
            cls.multipliers["infection"] *= 0.9

    scenario, agents = sir(population=2000, days=6), {Tiring: 1.0}
    runs = [watch(scenario, agents), watch(scenario, agents)]
    for live in runs * 6:
        live.step()
    assert (Tiring.susceptibility, Tiring.multipliers["infection"]) == (1, 1)
    alone = abm.Model(scenario, seed=1, agents=agents).result().runs.to_dict()
    assert [live.snapshot().record.table(None, ()).to_dict() for live in runs] == [alone, alone]


def test_dots_follow_people_who_move_are_born_or_leave():
    live = watch(sir(population=300, places=GRID), {Shielded: 0.5})
    update = dots.on_grid(Figure().add_subplot(), live, live.setting.places.grid)
    before, (mover, leaver, *_) = spots(update(live.snapshot())), live.agents
    mover.cell, mover.state = live.grid[1 - mover.cell.coordinate[0], 0], "R"
    Shielded(live).cell = live.grid[1, 2]
    leaver.remove()
    lines = update(live.snapshot())
    assert len(before - spots(lines)) == len(spots(lines) - before) == 2
    for marker, kind in (("o", Shielded), ("^", abm.Person)):
        drawn = [(round(y), round(x)) for x, y in spots(x for x in lines if x.get_marker() == marker)]
        assert sorted(drawn) == sorted(x.cell.coordinate for x in live.agents_by_type[kind])
    ((x, y),) = spots(line for line in lines if line.get_color() == "#009E73")
    assert (round(y), round(x)) == mover.cell.coordinate


def test_a_sample_is_stable_and_thins_as_people_are_born(monkeypatch):
    monkeypatch.setattr(dots, "MOST_DOTS", 50)
    live = watch(with_flows(sir(population=200, places=GRID), flow(None, "S", 300)))
    update = dots.on_grid(plot := Figure().add_subplot(), live, live.setting.places.grid)
    before = spots(update(live.snapshot()))
    assert (len(before), "1 agent in 4" in plot.get_title()) == (50, True)
    live.step()
    assert (len(before & spots(update(live.snapshot()))), "1 agent in 8" in plot.get_title()) == (25, True)


def test_a_small_network_is_drawn_and_a_large_one_is_not():
    scenario = sir(population=100, network={"kind": "random", "mean_degree": 4})
    live = watch(scenario)
    update = dots.on_contacts(Figure().add_subplot(), live)
    max(live.agents, key=lambda person: len(person.neighbours)).remove()
    edges, *nodes = update(live.snapshot())
    assert len(spots(nodes)) == 99
    assert np.isfinite(edges.get_xdata()).sum() == sum(len(person.neighbours) for person in live.agents)
    assert not dots.too_large(live)
    assert "501 people" in dots.too_large(watch(scenario.replace(population=501)))


def test_an_error_at_start_up_ends_the_command(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("os.environ", {})
    (path := tmp_path / "people.py").write_text(PEOPLE)
    status, _, error = cli(
        "dashboard", "sir", "--population", 1300, "--agents", f"{path}:Fragile", "--no-browser"
    )
    assert (status, f"{path}, line 7, in __init__: ValueError" in error) == (2, True)


def test_a_reset_that_fails_keeps_the_error():
    class Broken(abm.Person):
        def __init__(self, model):
            raise ode.InputError("not today")

    live = Live(sir(population=100), 1, agents={Broken: 1.0})
    live.step()
    assert (live.has_begun, live.is_over) == (False, True)
    assert live.problem.startswith(f"{__file__}, line ")


@pytest.mark.skipif(CHROMIUM is None, reason="the dashboard's tests need Chromium on the PATH")
@pytest.mark.slow
def test_a_visit_with_a_class_that_fails(tmp_path):
    (path := tmp_path / "people.py").write_text(PEOPLE)
    with dashboard("sir", "--population", 1000, "--days", 9, "--agents", f"{path}:Fragile=0.3") as open_tab:
        page = open_tab()
        status, problem = page.locator(".status"), page.locator(".problem")
        expect(page.locator(".classes")).to_contain_text("Fragile 30%, Person 70%")
        press(page, "▶")
        expect(problem).to_contain_text(f"{path}, line 11, in step: ZeroDivisionError")
        expect(problem).to_contain_text("self.worry = 1 / 0")
        expect(page.get_by_role("button", name="▶")).to_be_disabled()
        press(page, "Reset")
        expect(status).to_contain_text("run 2: day 0 of")
        expect(problem).to_have_count(0)
        page.get_by_role("textbox", name="population").fill("1300")
        expect(problem).to_contain_text("line 7, in __init__: ValueError: <b>unlucky</b>")

        page.locator(".inputs .v-select").click()
        page.get_by_role("option", name="sirv", exact=True).click()
        expect(status).to_contain_text("SIRV, run 3")
        expect(page.get_by_text("runs without your agent classes")).to_be_visible()
        expect(page.locator(".classes, .problem")).to_have_count(0)
