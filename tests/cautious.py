"""One rule in both of its forms, for the tests and the benchmark."""

import numpy as np

import abm


class Worried(abm.Person):
    worry = abm.Column(lambda rng, size: rng.uniform(0.01, 0.05, size))
    step_every = 1


class AllAtOnce(Worried):
    @classmethod
    def step_all(cls, people):
        people.susceptibility = np.where(people.model.share("I") > people.worry, 0.3, 1.0)


class OneByOne(Worried):
    def step(self):
        self.susceptibility = 0.3 if self.model.share("I") > self.worry else 1.0
