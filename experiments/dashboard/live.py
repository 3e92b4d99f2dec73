"""The model that a page watches, and the ODE that it is shown against."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import abm
import ode
from abm.agents.attributes import restoring, saved_attributes
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from experiments.dashboard.edges import MOST_EDGES, count_edges, edges_of
from experiments.dashboard.record import Record
from experiments.report.figures import by_group_and_class
from ode.arrays import Array
from ode.mean_field.accuracy import omissions
from ode.mean_field.solver import ode_result
from ode.results.result import part_means
from ode.scenario.scenario import label, tables_of

_ONE_AT_A_TIME = threading.Lock()  # for the users' classes


class Snapshot(NamedTuple):
    """A run at one moment.

    Attributes:
        record: The finished days.
        rows: The population's row for each person who is present. It is theirs for as long as they stay.
        compartment: The number of each one's compartment. `place` and `agent_class` are numbers too.
    """

    record: Record
    rows: Array
    compartment: Array
    place: Array
    agent_class: Array


class Baseline:
    """The ODE and the theory of a run. They allow for its classes, if those can be written as groups.

    Attributes:
        names: The classes' names; none for a run without classes.
        grouped: The scenario with the classes as groups, if the ODE and the theory allow for them.
        obstacle: Why they do not, if there are classes.
        record: The ODE, in the terms of the plain scenario. Without `grouped`, everyone is one class.
        notes: What else the ODE leaves out.
    """

    def __init__(self, scenario: ode.Scenario, profiles: Sequence[Profile]) -> None:
        grouped = grouping(scenario, profiles) if profiles else ""
        self._profiles, self.names = profiles, [each.name for each in profiles]
        self.grouped = None if isinstance(grouped, str) else grouped
        self.obstacle = grouped if isinstance(grouped, str) else ""
        solved = self.grouped or scenario
        self.theory, self.notes = ode.analyse(solved), omissions(tables_of(solved))
        curves = ode_result(solved, whole=True)
        totals, parts = curves.mean.to_numpy(), {kind: part_means(curves, kind) for kind in curves.breakdowns}
        parts["class"] = totals[:, None]
        if self.grouped:
            both = by_group_and_class(curves, len(profiles))
            parts |= {"group": both.sum(axis=2), "class": both.sum(axis=1)}
        self.record = Record(scenario, totals, parts)

    @property
    def label(self) -> str:
        """What a legend calls the ODE."""
        return "The classes' ODE" if self.grouped else "ODE without classes" if self.obstacle else "ODE"

    @property
    def note(self) -> str:
        """The classes with their shares, and which ODE is shown."""
        if not self.names:
            return ""
        shares = ", ".join(f"{each.name} {100 * each.share:.4g}%" for each in self._profiles)
        whose = "those of the classes' own ODE, as their factors are fixed"
        if self.obstacle:
            whose = f"those of the scenario without classes. The classes have no ODE, as {self.obstacle}"
        return f"Classes: {shares}. The ODE, the band, R0 and the chance of fading out are {whose}."


class Live(abm.Model):
    """A model that one thread can step while another reads it.

    A bad value, or an error in the user's class, is kept and not raised, so that the page can show it.

    Attributes:
        stopped_by: The error that stopped it, if one did.
        has_begun: Whether it got as far as day 0. If not, there is nothing to read.
        days_run: The days that are finished.
        edge_count: How many pairs of people are mates on day 0.
        first_edges: Those pairs, unless there are too many to draw.
    """

    def __init__(
        self,
        scenario: ode.Scenario,
        seed: int,
        step: float | None = None,
        agents: Mapping[type[abm.Person], float] | None = None,
    ) -> None:
        self.stopped_by: Exception | None = None
        self.has_begun, self.days_run, self._lock = False, 0, threading.Lock()
        self.setting, self._own_classes = scenario, tuple(agents or ())
        self._resume_classes: Callable[[], None] = lambda: None
        with self._keeping_errors():
            with self._taking_turn():
                super().__init__(scenario, seed=seed, step=step, agents=agents)
            layers = self._registry.layers
            self.edge_count = count_edges(layers)
            self.first_edges = edges_of(layers) if self.edge_count <= MOST_EDGES else np.zeros((0, 2), int)
            self.ode_baseline, self.has_begun = Baseline(scenario, self._profiles), True

    @property
    def problem(self) -> str:
        """What stopped the run, with the user's own line if their class raised it; or nothing."""
        return cause_of(self.stopped_by, self.setting) if self.stopped_by else ""

    @property
    def is_over(self) -> bool:
        """Whether the run can go no further."""
        return bool(self.stopped_by) or self.days_run >= self.setting.days

    def step(self) -> None:
        """Advance by a whole day, unless the run is over."""
        with self._lock, self._keeping_errors(), self._taking_turn():
            if not self.is_over:
                for _ in range(self._steps_a_day):
                    super().step()
                self.days_run += 1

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
        scenario, tables, recorder = self.setting, tables_of(self.setting), self._recorder
        with self._lock:
            cells = recorder.days(self.days_run).reshape(self.days_run + 1, *tables.strata.shape, -1)
            parts = {"class": recorder.days_by_class()} if len(self._profiles) > 1 else {}
            if scenario.groups:
                parts["group"] = cells.sum(axis=2)
            if tables.graph.layered:
                parts["layer"] = tables.by_layer(recorder.course.record[: len(cells)].sum(axis=1))
            if scenario.places:
                parts["place"] = cells.sum(axis=1)
            people = self._individuals.people
            rows = np.flatnonzero(people.state < tables.graph.states)
            return Snapshot(
                Record(scenario, cells.sum(axis=(1, 2)), parts),
                rows,
                tables.graph.compartment[people.state[rows]],
                people.cell[rows] % len(tables.strata.places),
                self._individuals.agent_class[rows],
            )


def cause_of(error: Exception, scenario: ode.Scenario) -> str:
    """Return an error for the page. Ours end with a remedy for a file or a command, which is left off."""
    if hasattr(error, "users_line"):
        return str(error.users_line)
    message = str(error).removeprefix(f"{label(scenario)}: ")
    cause, _, _remedy = message.rpartition(". ")
    return f"{cause}." if cause else message
