"""A scenario's theory in one object."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress, pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ode.arrays import Bools, Floats
from ode.errors import InputError, listed, located
from ode.machine.progress import announcing
from ode.mean_field.edge_based import is_edge_based
from ode.mean_field.equations import Field
from ode.mean_field.solver import mean_field
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of
from ode.schema.links import links_of, reach
from ode.tables.course import Course
from ode.tables.distributions import varies
from ode.tables.notes import host_notes
from ode.tables.rates import INSIDE, Rates
from ode.tables.tables import Tables
from ode.theory import Undefined, long_run
from ode.theory.caveats import caveats
from ode.theory.cycles import mean_linear, mean_rates, year_of_rates
from ode.theory.infection_free import naive_state, real_start, resized, without_cases
from ode.theory.noise import expansion
from ode.theory.random_graph import GraphInvasion
from ode.theory.reproduction import Invasion
from ode.theory.siir_paper import SiirPaper, siir_paper
from ode.theory.slopes import Linear, linearised
from ode.theory.susceptible import susceptible

T = TypeVar("T")
_DAYS_PROBED = (12, 200)  # the least and the most
_CELLS_PROBED = 5000  # over all those days
_OTHER_R0 = 0.05  # the relative difference that matters
NUMBERS = (
    "r0",
    "r0_year_mean",
    "growth_rate",
    "doubling_time",
    "critical_vaccination",
    "herd_immunity",
    "final_size",
    "fade_out",
)
_IN_WORDS = {
    "r0": "R0",
    "r0_year_mean": "R0 from the year's mean rates",
    "rt": "Rt",
    "noise_sd": "the spread between runs",
}


def _attempt(analysis: "Analysis", name: str, compute: Callable[["Analysis"], T]) -> T | None:
    """Work out a quantity, and say so if that is slow. Where it is undefined, keep the reason."""
    try:
        words = _IN_WORDS.get(name, name.replace("_", " "))
        with located(label(analysis.scenario)), announcing(f"Working out {words}"):
            return compute(analysis)
    except Undefined as reason:
        analysis.undefined[name] = str(reason)
        return None


def _quantity(compute: Callable[["Analysis"], T]) -> "cached_property[T | None]":
    """Make a property that is worked out once, and is `None`, with a reason, where it is undefined."""

    def attempt(analysis: "Analysis") -> T | None:
        return _attempt(analysis, compute.__name__, compute)

    attempt.__doc__ = compute.__doc__
    return cached_property(attempt)


def _invasion(
    tables: Tables, rates: Rates, people: Floats, linear: Linear | None = None
) -> Invasion | GraphInvasion:
    return (
        GraphInvasion(tables, rates, people)
        if is_edge_based(tables)
        else Invasion(tables, rates, people, linear)
    )


def _along_ode(tables: Tables, chosen: Sequence[int]) -> Iterator[tuple[Rates, Floats]]:
    """Yield the rates and the people on some days, which include the first and the last.

    Each day's triggers and daily flows have acted.
    """
    course, days = Course(tables, engine := mean_field(tables, whole=False), None), tables.days
    for day, until in pairwise(chosen):
        course.begin_day(day)
        yield course.rates(day).at(day), engine.people
        course.advance(day, day + 1)
        course.run(day + 1, until)
    yield course.rates(days).at(days - INSIDE), engine.people


def can_take_off(tables: Tables) -> bool:
    """Say whether the infection that is present can grow, at the start or later along the ODE."""
    days, probes = tables.days, np.clip(_CELLS_PROBED // tables.strata.cells, *_DAYS_PROBED)
    states = _along_ode(tables, [*range(0, days, math.ceil(days / probes)), days])
    try:
        return any(_invasion(tables, *state).growth_rate(state[1].sum(axis=0)) > 0 for state in states)
    except Undefined:
        return True


class Analysis(Displayed):
    """A scenario's theory. Each quantity is worked out when it is first read.

    All but `rt` and the noise are for day 0's parameters, with no later policy.

    Attributes:
        infected: The compartments that count as infected, reservoirs included.
        susceptible: Those that count as never infected or vaccinated.
        undefined: For each quantity that was read and is `None`, the reason.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._tables = scenario, tables_of(scenario)
        self._susceptible = susceptible(self._tables)
        self.infected, self.susceptible = (
            tuple(name for name in scenario.compartments if name in names)
            for names in (
                self._tables.roles.infected_names,
                self._susceptible.plainly - self._susceptible.bystanders,
            )
        )
        self.infected += tuple(
            compress(scenario.environment, self._tables.roles.infected[self._tables.graph.environment])
        )
        self.undefined: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"<Analysis of {self.scenario.name!r}>"

    @cached_property
    def notes(self) -> list[str]:
        """What the theory assumes, or leaves out, in this scenario."""
        notes = caveats(self._tables, self._susceptible)
        with suppress(Undefined, InputError):  # reading `r0` gives the reason
            r0, start = self._known("r0"), real_start(self._tables, self._susceptible.possibly)
            now = self._among(resized(self._tables, self._naive_counts, start)).reproduction_number()
            if not math.isclose(now, r0, rel_tol=_OTHER_R0):
                notes.append(
                    "R0 is for the numbers at which births and deaths settle, which are not those of the "
                    f"start. With each population at its starting size, it would be {now:,.4g}."
                )
        return notes

    def _require_mean_field(self, tracing_matters: bool = True) -> None:
        if self.scenario.network and not is_edge_based(self._tables):
            raise Undefined(
                "there is theory for a network only if it is random, and the model is plain SIR. Remove "
                "[network] for the evenly mixed value, or measure it in runs."
            )
        if tracing_matters and self._tables.tracing_coverage:
            raise Undefined(
                "there is no theory of contact tracing. Remove [tracing] for the value without it, or "
                "measure it in runs."
            )

    def _require_known_hosts(self, among: Bools) -> None:
        """Refuse if it is unclear whether any of these states hold hosts."""
        if (self._tables.graph.within(self._tables.roles.perhaps_hosts) & among).any():
            (note,) = host_notes(self._tables)
            raise Undefined(note[0].lower() + note[1:])

    def _among(self, counts: Floats) -> Invasion | GraphInvasion:
        return _invasion(self._tables, self._tables.rates(0.0), Field(self._tables).spread(counts))

    @cached_property
    def _naive_counts(self) -> Floats:
        return naive_state(self._tables, self._susceptible.plainly)

    def _r0_with_rates_at(self, counts: Floats, people: Floats) -> float:
        """Return the reproduction number among some people, with live rates as at other counts."""
        rates = self._tables.rates(0.0)
        return _invasion(
            self._tables, rates, people, linearised(self._tables, rates, counts)
        ).reproduction_number()

    def _require_rates_free_of_immunity(self) -> None:
        """Refuse if the live rates change when half the hosts are made immune, wherever those are put."""
        tables, naive, roles = self._tables, self._naive_counts, self._tables.roles
        after = (
            reach(roles.infected_names, links_of(roles.flows), self._susceptible.possibly)
            - roles.infected_names
        )
        immune = np.flatnonzero(tables.graph.within(after) & roles.hosts & ~roles.departed)
        for state in immune if tables.program.reads.any() else ():
            counts = naive * np.where(roles.hosts, 0.5, 1)
            counts[:, state] += (naive - counts).sum(axis=1)
            if math.isclose(
                self._r0_with_rates_at(counts, Field(tables).spread(naive)), self._known("r0"), rel_tol=1e-6
            ):
                return
        if len(immune) and tables.program.reads.any():
            raise Undefined(
                "a live rate itself changes with the number who are immune. Start with some immune, "
                "and read Rt."
            )

    def _require_no_help_from_cases(self, states: Iterable[Floats]) -> None:
        """Refuse if, at any of these counts, cases spread faster than a few would in their place.

        They may raise a live rate, fill the hospitals, or speed each other's disease by contact.
        """
        tables, graph, raised = self._tables, self._tables.graph, []
        reinfected = graph.flow_source[graph.contact_flows] & tables.roles.infected
        with suppress(Undefined):  # such as where there are no first cases
            for counts in states if tables.program.reads.any() or reinfected.any() else ():
                if (rt := self._among(counts).reproduction_number()) > 1:
                    healthy = without_cases(tables, self._susceptible.possibly, counts, self._naive_counts)
                    few = self._among(healthy).reproduction_number()
                    if few <= 1 or rt > (1 + _OTHER_R0) * few:
                        raised = [rt, few]
                        break
        if raised:
            raise Undefined(
                "it assumes that cases do not help each other to spread. Here they take Rt to {:.3g}, where "
                "a few would have {:.3g}.".format(*raised)
            )

    @cached_property
    def _naive(self) -> Invasion | GraphInvasion:
        """Early spread where nobody was ever infected or vaccinated."""
        self._require_mean_field(tracing_matters=False)
        self._require_known_hosts(self._tables.roles.reservoir)  # shedding is no generation, and a birth is
        plainly, unclear = self._susceptible.plainly, self._susceptible.unclear
        found = self._among(self._naive_counts)
        if unclear and not math.isclose(
            found.reproduction_number(),
            self._among(naive_state(self._tables, plainly | unclear)).reproduction_number(),
            rel_tol=1e-6,
        ):
            raise Undefined(
                f"it is unclear whether those in {listed(sorted(unclear))} were ever infected or vaccinated. "
                'List the compartments of all who never were under "susceptible".'
            )
        return found

    @cached_property
    def _early(self) -> Invasion | GraphInvasion:
        """Early spread at the scenario's own start."""
        self._require_mean_field()
        self._require_no_help_from_cases([self._tables.start(whole=False)])
        return self._among(real_start(self._tables, self._susceptible.possibly))

    def _known(self, name: str) -> float:
        if (value := getattr(self, name)) is None:
            raise Undefined(self.undefined[name])
        return float(value)

    @_quantity
    def r0(self) -> float:
        """The next-generation reproduction number, where nobody was ever infected or vaccinated."""
        return self._naive.reproduction_number()

    @_quantity
    def r0_year_mean(self) -> float:
        """R0 from the mean rates over a year, or a longer cycle, of the seasons and whatever repeats."""
        tables, cycle = year_of_rates(self.scenario)
        self._known("r0")
        mean = mean_rates(cycle)
        counts = naive_state(tables, self._susceptible.plainly, cycle)
        return _invasion(
            tables, mean, Field(tables).spread(counts), mean_linear(tables, cycle, counts)
        ).reproduction_number()

    @_quantity
    def growth_rate(self) -> float:
        """The exponential growth rate of the first cases, per day, with the immunity that the start has."""
        return self._early.growth_rate(self._tables.start(whole=False) + long_run.imports(self._tables))

    @_quantity
    def doubling_time(self) -> float:
        """The days in which early cases double."""
        if (rate := self._known("growth_rate")) <= 1e-12:
            raise Undefined("infections do not grow at the start.")
        return math.log(2) / rate

    @_quantity
    def critical_vaccination(self) -> float:
        """The share of hosts to make immune, at random, for R0 to fall to 1. With no vector, 1 - 1/R0."""
        r0 = self._known("r0")
        self._require_no_help_from_cases(long_run.early_course(self._tables))
        if r0 <= 1:
            raise Undefined("R0 is not above 1, so there is no threshold to reach.")
        self._require_rates_free_of_immunity()
        return 1 - self._naive.critical_share()

    @_quantity
    def herd_immunity(self) -> float:
        """The share no longer susceptible when infection takes Rt to 1. If all are alike, 1 - 1/R0."""
        self._require_mean_field()
        self._require_known_hosts(self._tables.roles.infected)
        threshold, tables, names = (
            self._known("critical_vaccination"),
            self._tables,
            self._susceptible.plainly,
        )
        roles, own = tables.roles, tables.graph.within(names)
        recovered = tables.graph.within(reach(roles.infected_names, links_of(roles.flows), names))
        at_risk = tables.graph.flow_source[
            roles.infection
            & np.isin([each.name for each in self.scenario.transfers], [flow.name for flow in roles.flows])
        ]
        alike = tables.strata.cells == 1 and not varies(self.scenario.individuals.susceptibility)
        if alike and (own & roles.hosts)[tables.graph.entry].sum() == 1 and not (at_risk & recovered).any():
            return threshold
        return long_run.herd_immunity(
            tables,
            own | tables.graph.within(self._susceptible.unclear),
            lambda people: self._r0_with_rates_at(self._naive_counts, people),
        )

    @_quantity
    def final_size(self) -> float:
        """The share ever infected once the epidemic is over, however long that takes."""
        self._require_mean_field()
        self._require_known_hosts(self._tables.roles.infected)
        size = long_run.epidemic_end(self._tables)[0]
        if doubtful := self._tables.roles.doubtful:
            raise Undefined(
                f"it is unclear whether those who enter {listed(doubtful)} are infected. List the infected "
                'under "infected".'
            )
        return size

    @_quantity
    def fade_out(self) -> float:
        """The chance that the first cases die out early, in a large population with the start's immunity."""
        early, first_cases = self._early, self._tables.start(whole=True)
        if self._tables.noisy:
            raise Undefined("there is no theory of it with [[noise]]. Remove that, or measure it in runs.")
        if long_run.imports(self._tables).any():
            raise Undefined(
                "infection keeps arriving, so it cannot die out for good. Remove whatever infects "
                "without a source, for the chance that the first cases do."
            )
        if not first_cases[:, self._tables.roles.infected].any():
            raise Undefined("the first cases round to nobody. Give at least one in [initial].")
        if (chance := early.fade_out(first_cases)) == 1 and self._tables.program.reads.any():
            healthy = Field(self._tables).spread(real_start(self._tables, self._susceptible.possibly))
            if any(self._r0_with_rates_at(x, healthy) > 1.01 for x in long_run.early_course(self._tables)):
                raise Undefined("a few cases cannot grow, but these take the live rates to where they can.")
        return chance

    @_quantity
    def rt(self) -> pd.Series:
        """By day along the ODE, the reproduction number if that day's state and rates were to last."""
        return self._rt_on(range(self.scenario.days + 1))

    def _rt_on(self, days: Sequence[int]) -> pd.Series:
        self._require_mean_field()
        self._require_known_hosts(self._tables.roles.reservoir)
        values: list[float] = []
        for state in _along_ode(self._tables, days):
            try:
                values.append(_invasion(self._tables, *state).reproduction_number())
            except Undefined:
                if not values and self.scenario.population:
                    raise
                values.append(math.nan)
        if np.isnan(values).all():
            raise Undefined(self.undefined.get("r0", "it has a value on no day."))
        return pd.Series(values, days, name="rt").rename_axis("day")

    @_quantity
    def equilibria(self) -> pd.DataFrame:
        """The people in each equilibrium found, indexed by its `kind` and `stability`."""
        healthy = naive_state(self._tables, self._susceptible.possibly)
        found = list(long_run.equilibria(self._tables, Field(self._tables).spread(healthy)))
        if not found:
            raise Undefined("none was found: the population keeps growing or changing.")
        people = [
            np.bincount(self._tables.graph.compartment, state.sum(axis=(0, 1))) for _, _, state in found
        ]
        index = pd.MultiIndex.from_tuples([row[:2] for row in found], names=["kind", "stability"])
        return pd.DataFrame(people, index, self._tables.graph.names)

    @cached_property
    def _expansion(self) -> tuple[Floats, Floats]:
        return expansion(self._tables)

    def _by_day(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, columns=self.scenario.compartments).rename_axis("day")

    @_quantity
    def covariance(self) -> Floats:
        """The linear-noise covariance between runs, by day and two compartments, in people squared."""
        return self._expansion[0]

    @_quantity
    def noise_sd(self) -> pd.DataFrame:
        """The linear-noise standard deviation between runs, by day and compartment, in people."""
        return self._by_day(np.sqrt(np.maximum(np.einsum("dcc->dc", self._expansion[0]), 0)))

    @_quantity
    def mean_correction(self) -> pd.DataFrame:
        """The mean of many runs less the ODE, to first order in 1/N, by day and compartment, in people."""
        return self._by_day(self._expansion[1])

    @_quantity
    def siir_paper(self) -> SiirPaper:
        """The quantities that Tomochi and Kono (2020) define, for a scenario in their symbols."""
        return siir_paper(self.scenario)

    def to_dict(self) -> dict[str, Any]:
        """Return all but the covariance as plain values for JSON, with `None` for what is undefined."""

        def plain(value: Any) -> Any:
            if isinstance(value, SiirPaper):
                return {name: plain(item) for name, item in vars(value).items()}
            if isinstance(value, pd.DataFrame):
                return {name: plain(column) for name, column in value.items()}
            if isinstance(value, pd.Series):
                return [item if math.isfinite(item) else None for item in value]
            return value

        names = (*NUMBERS, "rt", "noise_sd", "mean_correction", "siir_paper")
        values = {name: plain(getattr(self, name)) for name in names}
        values["equilibria"] = None
        if self.equilibria is not None:
            values["equilibria"] = [
                {"kind": kind, "stability": stability, "people": people.to_dict()}
                for (kind, stability), people in self.equilibria.iterrows()
            ]
        values |= {"susceptible": list(self.susceptible), "infected": list(self.infected)}
        return {**values, "undefined": dict(self.undefined), "notes": list(self.notes)}


def rt_on(analysis: Analysis, days: Sequence[int]) -> pd.Series | None:
    """Return `rt` for only some days, which include the first and the last."""
    return _attempt(analysis, "rt", lambda _: analysis._rt_on(days))  # noqa: SLF001


def analyse(scenario: Scenario) -> Analysis:
    """Return a scenario's theory: R0, growth, herd immunity, final size, fade-out, equilibria and noise.

    Args:
        scenario: The model.
    """
    return Analysis(scenario)
