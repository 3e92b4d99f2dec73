"""Solving a scenario's ODE."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ode.arrays import Floats, Ints
from ode.errors import InputError, Notes, listed, located, require_known, warn
from ode.mean_field.equations import Field
from ode.mean_field.integration import ABSOLUTE_TOLERANCE, TOLERANCE, integrate
from ode.mean_field.watch import Watch
from ode.results.result import Batch, Result
from ode.scenario.scenario import Scenario, label, tables_of
from ode.schema.limits import RUNAWAY_POPULATION
from ode.tables.course import Course
from ode.tables.distributions import anyone_differs, classes
from ode.tables.faults import runaway
from ode.tables.policies import Movers
from ode.tables.rates import Rates
from ode.tables.tables import Tables

_DENSE_JACOBIAN_SIZE = 100
_PEAK_SAMPLES_A_DAY = 100
# The fresh starts of LSODA that take as long as loading the compiler; and the same, if it is solved again.
_WORTH_COMPILING, _WORTH_COMPILING_IF_REPEATED = 700, 20
_LARGEST_COMPILED = 1500  # numbers in a state, or in its moves


class MeanField:
    """The ODE as an engine. Its state is the people by class, cell and state.

    Attributes:
        held: Whether `t` stands still, as the theory has it.
    """

    held = False

    def __init__(self, tables: Tables, whole: bool, tolerance: float = TOLERANCE) -> None:
        self._tables, self._tolerance = tables, tolerance
        self._field = Field(tables)
        self._grows = bool((tables.graph.from_state == tables.graph.outside).any())
        self.people = self._field.spread(tables.start(whole))

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return np.asarray(self.people.sum(axis=0))

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Integrate over one interval for each row."""
        graph, shape = self._tables.graph, (*self._field.shape[:2], self._tables.columns)
        block = max(1, 10_000_000 // math.prod(shape))
        for first in range(0, len(rows), block):
            part = rows[first : first + block]
            path = self._path(rates, start + first * length, length * np.arange(1.0, len(part) + 1))
            self.people, totals = path[-1, ..., graph.real].copy(), path.sum(axis=1)
            for values in (self.people, totals):
                np.maximum(values[..., graph.people], 0, out=values[..., graph.people])
            part[..., graph.real] = totals[..., graph.real]
            moves = np.diff(totals[..., graph.states :], axis=0, prepend=0)
            part[..., graph.states :] += np.maximum(moves, 0)

    def _path(self, rates: Rates, start: float, times: Floats) -> Floats:
        """Return the people and the moves so far, by time after the start, class, cell and column."""
        tables, field, graph = self._tables, self._field, self._tables.graph
        state = np.zeros((*field.shape[:2], tables.columns))
        state[..., graph.real] = self.people
        watch = Watch(tables, field, rates, None if self.held else (start, start + times[-1]))

        def slope(flat: Floats, time: float) -> Floats:
            people = flat.reshape(state.shape)[..., : graph.states]
            if self._grows and people[..., graph.people].sum() > RUNAWAY_POPULATION:
                raise runaway(RUNAWAY_POPULATION)
            return field.slope(rates, people, watch.outputs(people, time)).ravel()

        band = tables.columns - 1 if state.size > max(_DENSE_JACOBIAN_SIZE, tables.columns) else None
        longest = np.inf if self.held else tables.longest_step

        def solved(times: Floats, tolerance: float = TOLERANCE) -> Floats:
            flat = integrate(
                slope, state.ravel(), times, tolerance=tolerance, band=band, longest_step=longest
            )
            return flat.reshape(-1, *state.shape)

        try:
            path = solved(times, self._tolerance)
        except InputError as error:
            fault = watch.reason_for_failure()
            watch.verify(solved, before=watch.latest)
            raise fault or error from None
        watch.verify(solved, before=times[-1])
        return path

    def move(self, movers: Movers) -> None:
        """Move people from every class in proportion."""
        present = self.census()
        shares = {flow: np.minimum(x / np.where(present > 0, present, 1), 1) for flow, x in movers.items()}
        counts = self._tables.graph.with_ends(self.people)
        for flow, share in shares.items():
            self._tables.shift(counts, flow, self.people * share)
        self.people = counts[..., self._tables.graph.real]


class Restarting(MeanField):
    """The ODE for a run that stops often. It uses the compiled integrator for as long as that can follow."""

    def __init__(self, tables: Tables, whole: bool, tolerance: float) -> None:
        from ode.mean_field.compiled import Compiled, Limits

        super().__init__(tables, whole, tolerance)
        limits = Limits(tolerance, ABSOLUTE_TOLERANCE, RUNAWAY_POPULATION if self._grows else np.inf)
        self._integrator = Compiled(self._field.maps(), limits, self._field.shape, tables.columns)
        self._stiff = False

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Integrate over one interval for each row."""
        done = 0
        if length <= 1 and not self.held:
            done = self._compiled(rates, np.full(len(rows), length), np.arange(len(rows)), rows)
        if done < len(rows):
            super().advance(rates, start + done * length, length, rows[done:])

    def advance_through(self, rates: Rates, times: Floats, rows: Floats) -> None:
        """Integrate from each time to the next, with rates by time. The rows are by day, from the first's."""
        row, lengths = times[:-1].astype(int) - int(times[0]), np.diff(times)
        for piece in range(self._compiled(rates, lengths, row, rows), len(row)):
            super().advance(rates.of_run(piece), times[piece], lengths[piece], rows[row[piece], None])

    def _compiled(self, rates: Rates, lengths: Floats, row: Ints, rows: Floats) -> int:
        """Return how many of the pieces it has integrated."""
        if self._stiff:
            return 0
        self.people, done = self._integrator.integrate(rates, lengths, row, self.people, rows)
        self._stiff = done < len(row)
        return done


class EdgeBased(MeanField):
    """The edge-based ODE, which is exact for SIR on a large Poisson random graph.

    An edge transmits at rate beta / k, where k is the mean degree. With `phi` the share of a
    susceptible person's edges that lead to an infectious partner and have not yet transmitted:

        S' = -beta·phi·S,    phi' = beta·phi·S/N - (beta/k + gamma)·phi,    I' = beta·phi·S - gamma·I
    """

    def __init__(self, tables: Tables, whole: bool) -> None:
        super().__init__(tables, whole)
        self._infectious = tables.graph.flow_target[tables.graph.contact_flows[0]]
        self._open_edges = self.people[0, 0, self._infectious]  # N·phi

    def _path(self, rates: Rates, start: float, times: Floats) -> Floats:
        graph, scenario = self._tables.graph, self._tables.scenario
        degree, contact = self._tables.layers[0].strength, graph.contact >= 0
        rate = rates.rate[0] * np.where(contact, degree * rates.weight[0, 0, self._infectious], 1)
        closing = rate[contact].sum() / degree + rate[~contact].sum()

        def slope(state: Floats, _: float) -> Floats:
            flux = rate * state[graph.from_state] * np.where(contact, state[-1] / scenario.population, 1)
            return np.concatenate([flux @ self._field.change, flux[contact] - closing * state[-1]])

        state = np.concatenate(
            [self.people[0, 0], np.zeros(self._tables.columns - graph.states), [self._open_edges]]
        )
        path = np.maximum(integrate(slope, state, times), 0)
        self._open_edges = path[-1, -1]
        return path[:, None, None, :-1]


def is_edge_based(tables: Tables) -> bool:
    """Say whether a scenario is plain SIR, by whatever names, on a random graph."""
    scenario, graph = tables.scenario, tables.graph
    layer, *others = tables.layers
    if others or layer.kind != "random" or not layer.strength or len(graph.contact_flows) != 1:
        return False
    if tables.strata.cells > 1 or tables.tiers or tables.is_open or anyone_differs(tables.individuals):
        return False
    if tables.program.outputs or any(flow.share is not None for flow in scenario.flows):
        return False
    infection, plain = scenario.flows[graph.contact_flows[0]], graph.contact < 0
    infectious = graph.flow_target[graph.contact_flows[0]]
    return bool(
        graph.states == len(scenario.compartments)
        and list(infection.contact or ()) == [infection.target]
        and (graph.from_state[plain] == infectious).all()
        and not np.isin(graph.to_state[plain], graph.from_state).any()
    )


def mean_field(
    tables: Tables, whole: bool, tolerance: float = TOLERANCE, repeated: bool = False
) -> MeanField:
    """Return a scenario's ODE, ready to run. `repeated` is as one of many."""
    if is_edge_based(tables):
        return EdgeBased(tables, whole)
    starts = tables.days if tables.steered else len(tables.breaks)
    slots = len(classes(tables.individuals.susceptibility)[0]) * tables.strata.cells
    if (
        starts >= (_WORTH_COMPILING_IF_REPEATED if repeated else _WORTH_COMPILING)
        and len(tables.graph.from_state) > 0
        and slots * max(tables.columns, len(tables.graph.from_state)) <= _LARGEST_COMPILED
        and not tables.program.outputs
    ):
        return Restarting(tables, whole, tolerance)
    return MeanField(tables, whole, tolerance)


def daily_totals(
    scenario: Scenario, whole: bool = False, tolerance: float = TOLERANCE, repeated: bool = False
) -> Floats:
    """Return the ODE's variables by day, for the whole population, with no tables around them."""
    tables = tables_of(scenario)
    with located(label(scenario)):
        engine = mean_field(tables, whole, tolerance, repeated)
        record = Course(tables, engine, None, by_cell=False).run_ahead()
    return tables.by_variable(record.sum(axis=1))


def omissions(tables: Tables) -> Notes:
    """Return notes on what the scenario's ODE cannot include."""
    notes = Notes()
    if tables.structure and not is_edge_based(tables):
        text = f"The reference is the well-mixed ODE, which knows nothing of {tables.structure}."
        notes.add("layers" if tables.graph.layered else "network", text)
    if tables.noisy:
        names = dict.fromkeys(noise.parameter for noise in tables.scenario.noise)
        notes.add("noise", f"The ODE leaves out the noise on {listed(names)}.")
    if tables.tracing_coverage:
        notes.add("tracing", "The ODE leaves out contact tracing, which needs to know who infected whom.")
    return notes


def solve(scenario: Scenario, *, whole_people: bool = False) -> Result:
    """Solve a scenario's ODE, and return its compartments and flows for each day.

    Args:
        scenario: The model.
        whole_people: Start from the same rounded numbers of people as the agents.
    """
    require_ode(scenario)
    return ode_result(scenario, whole_people)


def require_ode(scenario: Scenario) -> None:
    """Refuse a scenario that has no ODE, and warn of whatever its ODE leaves out."""
    if tables_of(scenario).tracing_coverage:
        raise InputError(
            f"{label(scenario)}: the ODE cannot trace contacts, as it does not know who infected whom. "
            "To simulate it, use the events engine. To solve or fit it, remove [tracing]."
        )
    for note in omissions(tables_of(scenario)):
        warn(note.code, note)


def ode_result(scenario: Scenario, whole: bool) -> Result:
    """Solve as much of a scenario as has an ODE. The caller reports the `omissions`."""
    tables = tables_of(scenario)
    with located(label(scenario)):
        record = Course(tables, mean_field(tables, whole), None).run()
    return Result(scenario, "ode", [Batch.of_run(tables, record)])


class Peak(NamedTuple):
    """When a compartment is at its extreme, and how many people it then holds."""

    day: float
    people: float


def peak(scenario: Scenario, compartment: str, *, after: float = 0, lowest: bool = False) -> Peak:
    """Return a compartment's highest (or lowest) point in the ODE from day `after`, to 0.01 day.

    Args:
        scenario: The model.
        compartment: Its name.
        after: The first day to look at.
        lowest: Find the lowest point in place of the highest.

    Returns:
        Its `day`, and the `people` then in the compartment.
    """
    require_known("compartment", [compartment], tables_of(scenario).graph.names)
    if not 0 <= after < scenario.days:
        raise InputError(f"after must be a day from 0 to before {scenario.days}, not {after}.")
    tables, sign = tables_of(scenario), -1 if lowest else 1
    states = np.flatnonzero(tables.graph.within([compartment]))
    daily = solve(scenario).mean[compartment].to_numpy()
    # It lies within a day of the best whole day, or else between `after` and the first of those.
    day = math.ceil(after) + int(np.argmax(sign * daily[math.ceil(after) :]))
    course = Course(tables, engine := mean_field(tables, whole=False), None, by_cell=False)
    course.run(until=int(after))
    seen = [Peak(float(day), float(daily[day]))]
    for today in range(int(after), min(day + 1, scenario.days)):
        course.begin_day(today)
        samples = _PEAK_SAMPLES_A_DAY if today >= day - 1 or today == int(after) else 1
        times = [round(today + part / samples, 2) for part in range(samples + 1)]
        times = sorted({max(after, today), *(time for time in times if time > after + 1e-9)})
        for start, end in itertools.pairwise([today, *times]):
            if end > start:
                course.advance(start, end)
            seen.append(Peak(float(end), float(engine.census()[:, states].sum())))
    return max(seen, key=lambda found: sign * found.people)
