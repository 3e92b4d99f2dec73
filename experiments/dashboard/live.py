"""The model that a page watches, and the ODE that it is shown against."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

import abm
import ode
from abm.agents.attributes import restoring, saved_attributes
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from experiments.dashboard.edges import MOST_EDGES, count_edges, edges_of
from experiments.report.figures import by_group_and_class
from ode.arrays import Array, Floats
from ode.mean_field.accuracy import omissions
from ode.mean_field.solver import ode_result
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
        self.theory, self.curves = ode.analyse(solved), ode_result(solved, whole=True)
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


class Live(abm.Model):
    """A model that one thread can step while another reads it.

    A bad value, or an error in the user's class, is kept and not raised: Mesa's buttons create and step the
    model, and an exception there would break the page.

    Attributes:
        number: Which of its page's runs this is.
        stopped_by: The error that stopped it, if one did.
        has_begun: Whether it got as far as day 0. If not, there is nothing to read.
        edge_count: How many pairs of people are mates on day 0.
        first_edges: Those pairs, unless there are too many to draw.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.stopped_by: Exception | None = None
        self.has_begun, self._lock, self._page = False, threading.Lock(), recipe
        self.setting, self._own_classes = recipe.scenario, tuple(recipe.agents or ())
        self._resume_classes: Callable[[], None] = lambda: None
        with self._keeping_errors():
            with self._taking_turn():
                super().__init__(recipe.scenario, seed=recipe.seed, step=recipe.step, agents=recipe.agents)
            layers = self._registry.layers
            self.edge_count = count_edges(layers)
            self.first_edges = edges_of(layers) if self.edge_count <= MOST_EDGES else np.zeros((0, 2), int)
            self.ode_baseline, self.has_begun = Baseline(recipe.scenario, self._profiles), True
        recipe.runs = self.number = recipe.runs + 1

    @property
    def problem(self) -> str:
        """The error's message, with the user's own line if their class raised it; or nothing."""
        return str(getattr(self.stopped_by, "users_line", self.stopped_by or ""))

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
        with self._lock, self._keeping_errors(), self._taking_turn():
            for _ in range(self._steps_a_day * (not self.stopped_by and self.day < self.setting.days)):
                super().step()

    @contextmanager
    def _taking_turn(self) -> Iterator[None]:
        """Put the user's classes, which runs share, as this run left them; and afterwards as written."""
        if not self._own_classes:
            yield
            return
        with _ONE_AT_A_TIME, restoring(self._own_classes):
            self._resume_classes()
            yield
            self._resume_classes = saved_attributes(self._own_classes)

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
