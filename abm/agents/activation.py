"""Calling the agents' own steps: which are due, and in what order."""

import numbers
from typing import Any

import mesa
import numpy as np

from abm.agents.independence import acts_alone
from abm.agents.members import Members
from abm.agents.person import Person, step_each
from abm.agents.registry import Registry
from ode.errors import InputError

_BLOCK = 256  # agents, who are fetched from memory together
_MOST_ROUNDS = 100  # of moves that are made in answer to others


def has_step(kind: Any) -> bool:
    """Say whether a class has a `step` of its own."""
    return kind.step is not mesa.Agent.step


def has_step_all(kind: Any) -> bool:
    """Say whether a class of people has a `step_all` of its own."""
    own = next(vars(base)["step_all"] for base in kind.__mro__ if "step_all" in vars(base))
    if getattr(getattr(own, "__code__", None), "co_argcount", 1) != 1:
        raise InputError(f"{kind.__name__}.step_all acts on the whole class. Put @classmethod above it.")
    return own is not vars(Person)["step_all"]


def steps_between(kind: Any, steps_a_day: int) -> int:
    """Return the steps from one of a class's turns to the next."""
    if (days := kind.step_every) is None:
        return 1
    steps = float(days) * steps_a_day if isinstance(days, numbers.Real) and 0 < float(days) < np.inf else 0
    if not round(steps) or abs(steps - round(steps)) > 1e-3:
        raise InputError(
            f"{kind.__name__}.step_every must be a whole number of steps of {1 / steps_a_day:g} days, "
            f"and not {days!r}. Change it, or the step."
        )
    return round(steps)


def has_steps(model: mesa.Model, registry: Registry) -> bool:
    """Say whether any of a model's agents has a `step` or a `step_all`."""
    return any(map(has_step, model.agent_types)) or any(map(has_step_all, registry.cohorts))


def activate(
    model: mesa.Model, registry: Registry, tick: int, steps_a_day: int, rng: np.random.Generator
) -> None:
    """Call `step_all` for each class that is due, and then `step` for each agent, both in a random order."""
    due = [x for x in registry.cohorts.values() if not tick % steps_between(x.kind, steps_a_day)]
    together = [cohort for cohort in due if has_step_all(cohort.kind)]
    for index in rng.permutation(len(together)) if together else ():
        if len((cohort := together[index]).rows):
            with Members(model, registry, cohort) as people:
                cohort.kind.step_all(people)
    singly = [cohort for cohort in due if has_step(cohort.kind)]
    others = [
        _Other(agent)
        for kind, agents in model.agents_by_type.items()
        if not issubclass(kind, Person) and has_step(kind)
        for agent in agents
    ]
    if singly or others:
        # A copy, so that a newcomer never takes the turn of someone who has left.
        agents = np.fromiter(registry.agents + others, object)
        order = np.concatenate([*(x.rows for x in singly), np.arange(len(registry.agents), len(agents))])
        if registry.leaving:
            order = order[~np.isin(order, list(registry.leaving))]
        if others or not all(map(acts_alone, singly)):
            rng.shuffle(order)
        for first in range(0, len(order), _BLOCK):
            step_each(agents.take(order[first : first + _BLOCK]).tolist())


def announce_moves(registry: Registry) -> None:
    """Call `on_move` for each new move, and for any made in answer. Then remove those who have left."""
    histories = registry.histories
    for _ in range(_MOST_ROUNDS):
        histories.catch_up()
        moves, histories.pending_moves = histories.pending_moves, []
        if not moves:
            for agent in list(registry.leaving.values()):
                agent.remove()
            return
        for agent, flow in moves:
            agent.on_move(flow)
    raise InputError(
        f"{type(agent).__name__}.on_move answers each move with another, {_MOST_ROUNDS} times in one step. "
        "Have it check the flow's name."
    )


class _Other:
    """A Mesa agent who is no person, in the queue with those who are."""

    _row = 0

    def __init__(self, agent: mesa.Agent) -> None:
        self._agent = agent

    def step(self) -> None:
        if self._agent in self._agent.model.agents:
            self._agent.step()
