"""Agents who go to another place for a part of each day."""

import numpy as np
import pytest

import abm
from experiments.report.maps import place_shares
from ode.results.result import part_means
from tests.helpers import flow, sir, with_flows

TOWN = sir(population=600, days=60, places={"grid": {"rows": 1, "columns": 3}}).with_parameters(beta=0.6)
MIXED = [{"name": name, "kind": "mixed", "weight": 0.5} for name in ("street", "shop")]
HOMES = [MIXED[0], {"name": "home", "kind": "cliques", "size": 3}]


def commuter(step_at_work):
    class Commuter(abm.Person):
        def step(self):
            self.home = getattr(self, "home", self.cell)
            at_work = round(4 * self.model.day) % 4 == step_at_work
            self.cell = self.model.grid[0, 1] if at_work else self.home

    return Commuter


def by_place(scenario, agents):
    means = part_means(result := abm.Model(scenario, seed=1, agents=agents).result(), "place")
    return result, dict(zip(scenario.variables, np.moveaxis(means, 2, 0), strict=True))


@pytest.mark.parametrize(
    "scenario, step",
    [
        (TOWN, 0),
        (TOWN.replace(layers=MIXED, stages={"I": 2}, groups={"names": ["a", "b"], "shares": [0.5, 0.5]}), 2),
        (with_flows(TOWN, flow("I", None, 0.05, name="death")), 1),
        pytest.param(TOWN.replace(layers=HOMES, days=25), 1, marks=pytest.mark.slow),
    ],
)
def test_a_places_flows_are_those_of_its_residents(scenario, step):
    result, places = by_place(scenario, commuter(step))
    assert (places["infection"].sum(axis=0) > 100).all()
    np.testing.assert_array_equal(-np.diff(places["S"], axis=0), places["infection"][1:])
    change = places["infection"] - places["recovery"] - places.get("death", 0)
    np.testing.assert_array_equal(np.diff(places["I"], axis=0), change[1:])
    days = (200 - places["S"] >= 50).argmax(axis=0)
    assert result.arrivals(50)["q50"].tolist() == days.tolist()
    if scenario.layers:
        layers = part_means(result, "layer")[..., scenario.variables.index("infection")]
        assert layers.sum() == places["infection"].sum()


def test_those_who_are_at_work_at_the_days_end_are_counted_there():
    result, places = by_place(TOWN, commuter(3))
    so_far, now = place_shares(TOWN, part_means(result, "place"))
    assert so_far[-1, 1] == pytest.approx(1 - places["S"][-1, 1] / 600)
    assert now[:, 1].max() == places["I"][:, 1].max() / 600


def test_a_move_of_house_counts_from_when_it_is_made():
    class Mover(abm.Person):
        def step(self):
            if self.model.day == 10:
                self.place = "r0c2"

    infections = by_place(TOWN, Mover)[1]["infection"]
    assert infections[10].all() and infections[11, 2] and not infections[11:, :2].any()
