"""The record of a Mesa model's run: its days, its classes, and the exposure by which it is judged."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from abm.agents.stepper import Stepper
from abm.agents.streams import Streams
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from abm.classes.runs import class_parts
from abm.exposure.meter import Meter
from abm.population.individuals import Individuals
from abm.population.people import needs_draws
from ode.arrays import Floats
from ode.results.result import Batch
from ode.scenario.scenario import Scenario, tables_of
from ode.tables.course import Course
from ode.tables.tables import Tables


class Recorder:
    """Drives the stepper through the scenario's policies, and keeps what happens.

    Attributes:
        course: The run, with its record by day, cell and column.
    """

    course: Course

    def __init__(self, people: Individuals, stepper: Stepper, streams: Streams, steps_a_day: int) -> None:
        self._people, self._stepper, self._streams, self._steps_a_day = people, stepper, streams, steps_a_day
        self._in_force = people.numeric
        self._by_class: list[Floats] = []  # the finished days, by group, class and column

    def begin(self, scenario: Scenario, profiles: Sequence[Profile], detailed: bool = True) -> None:
        """Say, before the first step, what to record. That can be said again, and changes no run.

        Args:
            scenario: The one whose hazards to add up.
            profiles: The classes to record apart, if any.
            detailed: Whether to keep more than the whole population's days.
        """
        people, grouped = self._people, grouping(scenario, profiles) if profiles else None
        classes = tables_of(grouped) if isinstance(grouped, Scenario) else None
        self._has_classes, self._as_groups = bool(profiles), classes is not None
        needed = self._as_groups or needs_draws(people.numeric)
        sample = partial(people.sample, by_class=self._as_groups) if needed else None
        self._meter = Meter(tables_of(scenario), classes, self._steps_a_day, sample, keep=detailed)
        self._meter.other_rates = tables_of(scenario) is not self._in_force
        course = Course(
            self._in_force, self._stepper, self._streams.doses, self._meter, detailed, self._streams.noise
        )
        if hasattr(self, "course"):  # which has any moves that were made by hand
            first = self.course.record[0]
            course.record[0] = first if len(course.record[0]) > 1 else first.sum(axis=0)
        self.course = course

    def follow(self, tables: Tables) -> None:
        """From now on, take the rates of a scenario that has more changes."""
        if tables is not self._in_force:
            self._in_force, self._meter.other_rates = tables, True
            self.course.follow(tables)

    def close_day(self, day: int) -> None:
        """Take the people as they are now for a day's report."""
        self.course.record_people(day)
        if self._has_classes:
            self._by_class.append(self._people.by_group_and_class().sum(axis=2))
            self._people.class_tally[..., self._in_force.graph.states :] = 0

    def days(self, last: int) -> Floats:
        """Return the days up to this one, by day, cell and variable."""
        return self._in_force.by_variable(self.course.record[: last + 1])

    def days_by_class(self) -> Floats:
        """Return the finished days, by day, class and variable."""
        days = self._by_class or [self._people.by_group_and_class().sum(axis=2)]
        return self._in_force.by_variable(np.sum(days, axis=1))

    def batch(self) -> Batch:
        """Return a run that is over."""
        parts = class_parts(np.array(self._by_class), self._as_groups) if self._has_classes else None
        return Batch.of_run(self._in_force, self.course.finished(), parts, self._meter.finish())
