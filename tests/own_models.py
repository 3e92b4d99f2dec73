"""SIR in Mesa as people write it, with no thought of epitwin."""

import math

import mesa


class Resident(mesa.Agent):
    def __init__(self, model, state):
        super().__init__(model)
        self.state = state

    def step(self):
        if self.state != "R" and self.random.random() < self.model.chances[self.state]:
            self.model.count_move("infection" if self.state == "S" else "recovery")
            self.state = "I" if self.state == "S" else "R"


class Naive(mesa.Model):
    """It takes rates for probabilities."""

    length = 1

    def __init__(self, scenario, rng=None):
        super().__init__(rng=rng)
        self.scenario, self.day, self.moves = scenario, 0, {}
        first = round(0.01 * scenario.population)
        for number in range(scenario.population):
            Resident(self, "I" if number < first else "S")

    def count_move(self, flow):
        self.moves[flow] = self.moves.get(flow, 0) + 1

    def chance(self, rate):
        return rate * self.length

    def step(self):
        share = sum(person.state == "I" for person in self.agents) / len(self.agents)
        rates = {"S": self.scenario.value("beta") * share, "I": self.scenario.value("gamma")}
        self.chances = {state: self.chance(rate) for state, rate in rates.items()}
        self.agents.do("step")
        self.day += self.length


class Fine(Naive):
    """Its steps are so short that it is nearly right."""

    length = 0.1

    def chance(self, rate):
        return 1 - math.exp(-rate * self.length)


class Uncounted(Naive):
    def __init__(self, scenario, seed=None):
        super().__init__(scenario, seed)
        self.moves = 0  # which means something else here

    def count_move(self, flow):
        self.moves += 1
