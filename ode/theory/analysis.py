"""A scenario's theory in one object."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, Note, listed, located
from ode.machine.progress import announcing
from ode.mean_field.accuracy import accuracy
from ode.mean_field.equations import field_of
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, label, tables_of
from ode.schema.formulas import links_of, reach
from ode.tables.distributions import varies
from ode.theory import Undefined, long_run
from ode.theory.cycles import mean_linear, mean_rates, year_of_rates
from ode.theory.early_spread import (
    EarlySpread,
    along_ode,
    invasion,
    require_known_hosts,
    require_mean_field,
    require_random_contacts,
)
from ode.theory.infection_free import naive_state
from ode.theory.layered import homes_of
from ode.theory.noise import expansion
from ode.theory.notes import size_notes, theory_notes
from ode.theory.siir_paper import SiirPaper, siir_paper

T = TypeVar("T")
NUMBERS = (
    "r0",
    "r_star",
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
    "r_star": "R*",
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


class Analysis(Displayed):
    """A scenario's theory. Each quantity is worked out when it is first read.

    All but `rt` and the noise are for day 0's parameters, with no later policy.

    Attributes:
        infected: The compartments that count as infected, reservoirs included.
        susceptible: Those that count as never infected or vaccinated.
        ode_accuracy: `exact` if the ODE is the runs' limit for infinitely many people; or else `approximate`,
            or `incomplete` if it leaves something out. The `notes` say why.
        undefined: For each quantity that was read and is `None`, the reason.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._tables = scenario, tables_of(scenario)
        self._spread, roles = EarlySpread(self._tables), self._tables.roles
        never_infected = self._spread.susceptible.plainly - self._spread.susceptible.bystanders
        self.susceptible = tuple(name for name in scenario.compartments if name in never_infected)
        self.infected = tuple(name for name in scenario.compartments if name in roles.infected_names)
        self.infected += tuple(compress(scenario.environment, roles.infected[self._tables.graph.environment]))
        self.ode_accuracy = accuracy(self._tables)
        self.undefined: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"<Analysis of {self.scenario.name!r}>"

    @cached_property
    def notes(self) -> list[Note]:
        """What the theory assumes, or leaves out, in this scenario."""
        notes = theory_notes(self._tables, self._spread)
        with suppress(Undefined, InputError):  # reading `r0` gives the reason
            notes += size_notes(self._tables, self._spread, self._known("r0"))
        return notes

    def _known(self, name: str) -> float:
        if (value := getattr(self, name)) is None:
            raise Undefined(self.undefined[name])
        return float(value)

    @_quantity
    def r0(self) -> float:
        """The next-generation reproduction number, where nobody was ever infected or vaccinated."""
        if homes_of(self._tables):
            raise Undefined("with cliques, cases soon run out of mates to infect. R* takes its place.")
        return self._spread.naive.reproduction_number()

    @_quantity
    def r_star(self) -> float:
        """The homes that one home's outbreak infects. Homes are the layer of cliques with most people."""
        if not homes_of(self._tables):
            raise Undefined("there are no cliques. R0 takes its place.")
        return self._spread.naive.reproduction_number()

    @_quantity
    def r0_year_mean(self) -> float:
        """R0 from the mean rates over a year, or a longer cycle, of the seasons and whatever repeats."""
        tables, cycle = year_of_rates(self.scenario)
        self._known("r0")
        counts = naive_state(tables, self._spread.susceptible.plainly, cycle)
        rates, people = mean_rates(cycle), field_of(tables).spread(counts)
        return invasion(tables, rates, people, mean_linear(tables, cycle, counts)).reproduction_number()

    @_quantity
    def growth_rate(self) -> float:
        """The exponential growth rate of the first cases, per day, with the immunity that the start has."""
        early = self._spread.at_start
        return early.growth_rate(self._tables.start(whole=False) + long_run.imports(self._tables))

    @_quantity
    def doubling_time(self) -> float:
        """The days in which early cases double."""
        if (rate := self._known("growth_rate")) <= 1e-12:
            raise Undefined("infections do not grow at the start.")
        return math.log(2) / rate

    @_quantity
    def critical_vaccination(self) -> float:
        """The hosts' share to immunise at random, for R0 or R* to be 1. With no vector or clique, 1-1/R0."""
        name = "r_star" if homes_of(self._tables) else "r0"
        r0 = self._known(name)
        self._spread.require_independent_cases(long_run.early_course(self._tables))
        if r0 <= 1:
            raise Undefined(f"{_IN_WORDS[name]} is not above 1, so there is no threshold to reach.")
        self._spread.require_rates_free_of_immunity(r0)
        return 1 - self._spread.naive.critical_share()

    @_quantity
    def herd_immunity(self) -> float:
        """The share no longer susceptible when infection takes Rt to 1. If all are alike, 1 - 1/R0."""
        tables, graph, roles, spread = self._tables, self._tables.graph, self._tables.roles, self._spread
        require_random_contacts(tables)
        require_known_hosts(tables, roles.infected)
        threshold, names = self._known("critical_vaccination"), spread.susceptible.plainly
        recovered = graph.within(reach(roles.infected_names, links_of(roles.flows), names))
        taken = np.isin([each.name for each in self.scenario.transfers], [flow.name for flow in roles.flows])
        reinfection = (graph.flow_source[roles.infection & taken] & recovered).any()
        alike = tables.strata.cells == 1 and not varies(tables.individuals.susceptibility)
        if alike and (graph.within(names) & roles.hosts)[graph.entry].sum() == 1 and not reinfection:
            return threshold
        rt = partial(spread.r0_with_rates_at, spread.naive_counts)
        return long_run.herd_immunity(tables, graph.within(spread.susceptible.possibly), rt)

    @_quantity
    def final_size(self) -> float:
        """The share ever infected once the epidemic is over, however long that takes."""
        require_mean_field(self._tables)
        require_known_hosts(self._tables, self._tables.roles.infected)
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
        early, first_cases = self._spread.at_start, self._tables.start(whole=True)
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
            healthy = field_of(self._tables).spread(self._spread.start_counts)
            course = long_run.early_course(self._tables)
            if any(self._spread.r0_with_rates_at(counts, healthy) > 1.01 for counts in course):
                raise Undefined("a few cases cannot grow, but these take the live rates to where they can.")
        return chance

    @_quantity
    def rt(self) -> pd.Series:
        """By day along the ODE, the reproduction number if that day's state and rates were to last."""
        return _rt_by_day(self, range(self.scenario.days + 1))

    @_quantity
    def equilibria(self) -> pd.DataFrame:
        """The people in each equilibrium found, indexed by its `kind` and `stability`."""
        graph, healthy = self._tables.graph, naive_state(self._tables, self._spread.susceptible.possibly)
        found = list(long_run.equilibria(self._tables, field_of(self._tables).spread(healthy)))
        if not found:
            raise Undefined("none was found: the population keeps growing or changing.")
        people = [np.bincount(graph.compartment, state.sum(axis=(0, 1))) for _, _, state in found]
        index = pd.MultiIndex.from_tuples([row[:2] for row in found], names=["kind", "stability"])
        return pd.DataFrame(people, index, graph.names)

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
        values["ode_accuracy"] = self.ode_accuracy
        return {**values, "undefined": dict(self.undefined), "notes": list(self.notes)}


def _rt_by_day(analysis: Analysis, days: Sequence[int]) -> pd.Series:
    tables, values = tables_of(analysis.scenario), list[float]()
    require_random_contacts(tables)
    require_known_hosts(tables, tables.roles.reservoir)
    for rates, people in along_ode(tables, days):
        try:
            values.append(invasion(tables, rates, people).reproduction_number())
        except Undefined:
            if not values and tables.population:
                raise
            values.append(math.nan)
    if np.isnan(values).all():
        raise Undefined(analysis.undefined.get("r0", "it has a value on no day."))
    return pd.Series(values, days, name="rt").rename_axis("day")


def rt_on(analysis: Analysis, days: Sequence[int]) -> pd.Series | None:
    """Return `rt` for only some days, which include the first and the last."""
    return _attempt(analysis, "rt", partial(_rt_by_day, days=days))


def analyse(scenario: Scenario) -> Analysis:
    """Return a scenario's theory: R0, growth, herd immunity, final size, fade-out, equilibria and noise.

    Args:
        scenario: The model.
    """
    return Analysis(scenario)
