"""A scenario in ordinary Mesa, to read and to copy. It uses only epitwin's public names.

In each step, the model turns the flows' hazards into transition probabilities, and each agent then draws
their own next state. Everyone faces the same probabilities, so the order of the agents does not matter.
"""

import math
from collections import Counter, defaultdict
from typing import Any

import mesa

from abm.flows import Flows
from ode import Scenario

Status = tuple[str | None, str, str]  # a compartment, a group and a place. None is outside the population
Move = tuple[str, str | None]  # a flow's name, and the compartment that it leads to
Table = dict[Status, dict[Move, float]]


class PlainPerson(mesa.Agent):  # type: ignore[misc]
    """One person, who is in a compartment, a group and a place."""

    def __init__(self, model: "PlainModel", state: str | None, group: str, place: str) -> None:
        super().__init__(model)
        self.state, self.group, self.place = state, group, place

    def step(self) -> None:
        """Draw the next state. Whoever moves has half a step left on average, and may move again in it."""
        moved = self.draw(self.model.whole_step)
        while moved:
            moved = self.draw(self.model.half_step)

    def draw(self, probabilities: Table) -> bool:
        """Take one of the flows out of this state, or none. Say whether they may move again."""
        chance = self.random.random()
        for (flow, target), probability in probabilities[self.state, self.group, self.place].items():
            chance -= probability
            if chance < 0:
                self.take(flow, target)
                return target is not None
        return False

    def take(self, flow: str, target: str | None) -> None:
        """Move along a flow, and be counted in it."""
        self.state = target
        self.model.moves[flow] += 1
        self.model.local_moves[flow, self.group, self.place] += 1
        if target is None:
            self.remove()


class PlainModel(mesa.Model):  # type: ignore[misc]
    """A scenario in ordinary Mesa, where each agent's own `step` draws their next state.

    It runs groups, places, births, deaths and changes, and refuses what `Flows` does.

    Args:
        scenario: What to run.
        rng: The seed.
        step: The days that one `step()` takes. By default 0.25, or less if the rates are fast.

    Attributes:
        day: The time, in days.
        moves: By flow, the people who have taken it so far.
        local_moves: The same, by flow, group and place.
        whole_step: By state, group and place, the probability of taking each flow in this step.
        half_step: The same, in half of it.
    """

    def __init__(self, scenario: Scenario, rng: Any = None, step: float | None = None) -> None:
        super().__init__(rng=rng)
        self.setting, self.flows = scenario, Flows(scenario, step)
        self.day = 0.0
        self.moves = {flow.name: 0 for flow in scenario.flows}
        self.local_moves = Counter[tuple[str, str, str]]()
        for (state, group, place), people in self.flows.first_people(self.rng).items():
            for _ in range(people):
                self.new_person(state, group, place)

    def new_person(self, state: str | None, group: str, place: str) -> PlainPerson:
        """Add an agent. Override this to use a class of your own."""
        return PlainPerson(self, state, group, place)

    def step(self) -> None:
        """Work out this step's transition probabilities, and have every agent draw from them."""
        days = self.flows.step
        hazards = self.hazards_at_midpoint(days)
        self.whole_step = transition_probabilities(hazards, days)
        self.half_step = transition_probabilities(hazards, days / 2)
        self.agents.do("step")
        self.add_newcomers(hazards, days)
        self.day = self.steps / round(1 / days)
        self.running = self.day < self.setting.days

    def hazards_at_midpoint(self, days: float) -> Table:
        """Return the hazards for the counts that are expected halfway through the step.

        In SIR, they are beta * I / N for someone in S, and gamma for someone in I. Those of the step's start
        would miss that I grows within it, and so would slow the epidemic.
        """
        counts = Counter((person.state, person.group, person.place) for person in self.agents)
        halfway = defaultdict[Status, float](float, counts)
        for (state, group, place), exits in self.flows.hazards(counts, self.day).items():
            for (_, target), hazard in exits.items():
                movers = hazard * days / 2 * (1 if state is None else counts[state, group, place])
                halfway[state, group, place] -= movers
                halfway[target, group, place] += movers
        return self.flows.hazards(halfway, self.day)

    def add_newcomers(self, hazards: Table, days: float) -> None:
        """Add those who are born or arrive. They too have half a step left."""
        for (state, group, place), inflows in hazards.items():
            if state is None:
                for (flow, target), people_a_day in inflows.items():
                    for _ in range(self.rng.poisson(people_a_day * days)):
                        person = self.new_person(target, group, place)
                        person.take(flow, target)
                        while person.draw(self.half_step):
                            pass


def transition_probabilities(hazards: Table, days: float) -> Table:
    """Return the chance that each flow is the first that someone takes, within so many days.

    A rate is no probability. The chance of taking any flow is 1 - exp(-total hazard * days), and the flows
    share that in proportion to their hazards.
    """
    probabilities: Table = {}
    for status, exits in hazards.items():
        total = sum(exits.values())
        leaving = 1 - math.exp(-total * days)
        probabilities[status] = {move: leaving * hazard / total for move, hazard in exits.items()}
    return probabilities
