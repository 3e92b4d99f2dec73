"""A page's runs, one after another: starting the next, or finding the box that prevents it."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import ode
from experiments.dashboard.choices import Choices, Offer
from experiments.dashboard.live import Live, cause_of
from experiments.dashboard.record import Record
from experiments.report.wording import joined
from ode.errors import InputError, quietly
from ode.scenario.scaling import formulas_in
from ode.schema.expressions import Expression, rewritten


@dataclass(frozen=True)
class Ghost:
    """An earlier run, which is drawn faintly under the present one."""

    number: int
    choices: Choices
    record: Record


@dataclass(frozen=True, eq=False)
class Run:
    """A model, with what it was made from. `notes` are the warnings that making it gave."""

    offer: Offer
    choices: Choices
    live: Live
    notes: list[str] = field(default_factory=list)
    number: int = 1
    ghost: Ghost | None = None

    def after(self, last: "Run") -> "Run":
        """Return this run as the next. The last becomes its ghost, if it had other values and ran at all."""
        ghost = last.ghost if last.choices.model == self.choices.model else None
        if last.choices.model == self.choices.model and last.choices != self.choices and last.live.days_run:
            ghost = Ghost(last.number, last.choices, last.live.snapshot().record)
        return replace(self, number=last.number + 1, ghost=ghost)

    @property
    def ghost_note(self) -> str:
        """Which run the ghost is, and how its values differ."""
        if not self.ghost:
            return ""
        first = {"population": self.offer.scenario.population, **self.offer.sliders}
        then, now = (
            {box: f"{value:.15g}" for box, value in first.items()} | dict(choices.typed)
            for choices in (self.ghost.choices, self.choices)
        )
        changed = [f"{box} at {text}" for box, text in then.items() if text != now[box]]
        return f"Run {self.ghost.number}, drawn faintly, had {joined(changed or ['the same values'])}."


def start(offer: Offer, choices: Choices, step: float | None) -> Run:
    """Return a run on day 0. A bad value is raised, and an error in the user's class is kept by the model."""
    with quietly() as notes:
        live = Live(choices.scenario(offer), choices.seed(), step, offer.agents)
    return Run(offer, choices, live, list(notes))


def attempt(offer: Offer, choices: Choices, step: float | None) -> Run | str:
    """Return a run that can begin, or else the reason why not."""
    try:
        run = start(offer, choices, step)
    except InputError as error:
        return cause_of(error, offer.scenario)
    return run.live.problem or run


def problems(offer: Offer, wanted: Choices, good: Choices, step: float | None) -> dict[str, str]:
    """Return the boxes that keep the wanted choices from running, each with its reason.

    The changes since the good choices are tried in the order in which they were made. So of two values that
    do not suit each other, the later is blamed.
    """
    found = {}
    for box, text in wanted.typed.items():
        if text == good.typed.get(box):
            continue
        trial = good.enter(box, text)
        if isinstance(reason := attempt(offer, trial, step), Run):
            good = trial
            continue
        plainer = attempt(Offer(_written_out(offer.scenario)), trial, step)
        found[box] = f"{box} = {text}: {plainer if isinstance(plainer, str) else reason}"
    return found


def _written_out(scenario: ode.Scenario) -> ode.Scenario:
    """Return the scenario with formulas in place of its derived parameters, so that errors name the boxes."""
    for name in [name for name, value in scenario.parameters.items() if isinstance(value, str)]:
        keys = scenario.to_dict()
        keys.pop("labels", None)
        formula = keys["parameters"].pop(name)
        for table, key in formulas_in(keys):
            table[key] = _substituted(table[key], name, formula)
        with suppress(InputError), quietly():  # a parameter that a policy or a season sets has to stay
            scenario = scenario.replace(**keys)
    return scenario


def _substituted(expression: Expression, name: str, formula: str) -> Expression:
    if expression == name:
        return formula
    return rewritten(expression, lambda _, text: f"({formula})" if text == name else text)
