"""The model that a page watches, and the ODE that it is shown against."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import abm
import ode
from abm.agents.attributes import Stored, restoring
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from abm.population.networks import Contacts
from experiments.report.figures import by_group_and_class
from ode.arrays import Array, Floats
from ode.mean_field.solver import omissions, reference
from ode.scenario.scenario import tables_of

_IDLE_SECONDS = 0.25
_POLL_SECONDS = 0.005
_ONE_AT_A_TIME = threading.Lock()  # for the users' classes


@dataclass(eq=False)
class Recipe:
    """What one page's next run is made of. SolaraViz hands it to the model on a reset.

    Attributes:
        drawing: Says whether a thread is drawing the page.
        closed: Set once the page has gone.
    """

    scenario: ode.Scenario
    seed: int
    step: float | None
    drawing: Callable[[], bool] = lambda: False
    agents: Mapping[type[abm.Person], float] | None = None
    closed: threading.Event = field(default_factory=threading.Event)
    runs: int = field(default=0, init=False)


class Snapshot(NamedTuple):
    """A run at one moment.

    Attributes:
        record: The finished days, by day, group, place and variable.
        by_class: The same, by day, class and variable.
        rows: The population's row for each person who is present. It is theirs for as long as they stay.
        compartment: The number of each one's compartment. `place` and `agent_class` are numbers too.
    """

    record: Floats
    by_class: Floats
    rows: Array
    compartment: Array
    place: Array
    agent_class: Array


class Baseline:
    """The ODE and the theory of a run. They allow for its classes, if those can be written as groups.

    Attributes:
        names: The classes' names; none for a run without classes.
        has_classes: Whether the ODE and the theory allow for the classes.
        obstacle: Why they do not, if there are classes.
        notes: What else the ODE leaves out.
    """

    def __init__(self, scenario: ode.Scenario, profiles: Sequence[Profile]) -> None:
        grouped = grouping(scenario, profiles) if profiles else ""
        self._profiles, self.names = profiles, [each.name for each in profiles]
        self.has_classes = not isinstance(grouped, str)
        solved, self.obstacle = (scenario, grouped) if isinstance(grouped, str) else (grouped, "")
        self.theory, self.curves = ode.analyse(solved), reference(solved, whole=True)
        self.notes = omissions(tables_of(solved))

    @property
    def question(self) -> str:
        """The figure's title."""
        if self.obstacle:
            return "What do the classes change?"
        return f"Do the agents follow {'the ODE of their classes' if self.has_classes else 'their ODE'}?"

    @property
    def label(self) -> str:
        """What a legend calls the ODE."""
        return "The classes' ODE" if self.has_classes else "ODE without classes" if self.obstacle else "ODE"

    @property
    def note(self) -> str:
        """The classes with their shares, and which ODE is shown."""
        if not self.names:
            return ""
        shares = ", ".join(f"{each.name} {100 * each.share:.4g}%" for each in self._profiles)
        whose = "those of the classes' own ODE, as their factors are fixed"
        if self.obstacle:
            whose = f"those of the scenario without classes. The classes have no ODE, as {self.obstacle}"
        return f"Classes: {shares}. The dashed lines, the band, R0 and the chance of fading out are {whose}."

    def by_group(self) -> Floats:
        """Return the ODE by day, group of the plain scenario, and variable."""
        classes = len(self.names) if self.has_classes else 1
        return np.asarray(by_group_and_class(self.curves, classes).sum(axis=2))


class Turns:
    """Lets runs share the user's classes. What one assigns to their factors holds only during its turns."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._classes = tuple(classes)
        self._stored: list[tuple[type, str, Stored]] = []
        self._tables: list[tuple[dict[str, Any], dict[str, Any]]] = []  # which can be changed in place

    @contextmanager
    def take(self) -> Iterator[None]:
        """Put the classes as this run last left them, and afterwards as they were written."""
        if not self._classes:
            yield
            return
        with _ONE_AT_A_TIME, restoring(self._classes):
            self._resume()
            yield
            self._remember()

    def _resume(self) -> None:
        for base, name, stored in self._stored:
            if vars(base).get(name) is not stored:
                setattr(base, name, stored)
        for table, content in self._tables:
            table.clear()
            table.update(content)

    def _remember(self) -> None:
        bases = {base for each in self._classes for base in each.__mro__}
        self._stored = [
            (base, name, x) for base in bases for name, x in vars(base).items() if isinstance(x, Stored)
        ]
        self._tables = [(x.value, dict(x.value)) for _, _, x in self._stored if isinstance(x.value, dict)]


class Live(abm.Model):
    """A model that one thread can step while another reads it.

    A bad value, or an error in the user's class, is kept and not raised: Mesa's buttons create and step the
    model, and an exception there would break the page.

    Attributes:
        number: Which of its page's runs this is.
        stopped_by: The error that stopped it, if one did.
        has_begun: Whether it got as far as day 0. If not, there is nothing to read.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.stopped_by: Exception | None = None
        self.has_begun, self._lock, self._page = False, threading.Lock(), recipe
        self.setting, self._turns = recipe.scenario, Turns(recipe.agents or ())
        with self._keeping_errors():
            with self._turns.take():
                super().__init__(recipe.scenario, seed=recipe.seed, step=recipe.step, agents=recipe.agents)
            self.ode_baseline, self.has_begun = Baseline(recipe.scenario, self._profiles), True
        recipe.runs = self.number = recipe.runs + 1

    @property
    def problem(self) -> str:
        """The error's message, with the user's own line if their class raised it; or nothing."""
        return str(getattr(self.stopped_by, "users_line", self.stopped_by or ""))

    @property
    def network_contacts(self) -> Contacts:
        """The network, which no run changes."""
        return self._individuals.contacts

    def step(self) -> None:
        """Advance by a whole day. Once the run is over, only wait, so that the next run plays on."""
        # A day that ends during a redraw starts it again, and Solara gives up on the page after 100 of those.
        while self._page.drawing():
            time.sleep(_POLL_SECONDS)
        if self.stopped_by or self.day >= self.setting.days:
            time.sleep(_IDLE_SECONDS)
        else:
            self._advance()
        # False disables Mesa's buttons for good, but only that ends its play thread, even after Ctrl-C.
        self.running = threading.main_thread().is_alive() and not self._page.closed.is_set()

    def _advance(self) -> None:
        with self._lock, self._keeping_errors(), self._turns.take():
            for _ in range(self._steps_a_day * (not self.stopped_by and self.day < self.setting.days)):
                super().step()

    @contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not (isinstance(error, ode.InputError) or hasattr(error, "users_line")):
                raise
            self.stopped_by = error

    def snapshot(self) -> Snapshot:
        """Return a copy of all that a frame shows."""
        tables = tables_of(self.setting)
        with self._lock:
            record, people = self._recorder.days(int(self.day)).copy(), self._individuals.people
            rows = np.flatnonzero(people.state < tables.graph.states)
            return Snapshot(
                record.reshape(len(record), *tables.strata.shape, -1),
                self._recorder.days_by_class(),
                rows,
                tables.graph.compartment[people.state[rows]],
                people.cell[rows] % len(tables.strata.places),
                self._individuals.agent_class[rows],
            )

    def table(self) -> pd.DataFrame:
        """Return the finished days, in the form of runs.csv."""
        totals = self.snapshot().record.sum(axis=(1, 2))
        whole = {name: int for name in self.setting.variables if name not in self.setting.environment}
        table = pd.DataFrame(totals, columns=self.setting.variables).astype(whole)
        table = table.rename_axis("day").reset_index()
        table.insert(0, "replicate", 0)
        return table
