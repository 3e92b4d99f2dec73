"""Where day 0's parameters lead in the end: herd immunity, the final size, and equilibria."""

import copy
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.csgraph import shortest_path

from ode.arrays import Floats
from ode.edge_based import EdgeBased
from ode.errors import InputError
from ode.field import Field
from ode.solver import MeanField, mean_field
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.noise import jacobian
from ode.theory.reproduction import disease_free

MAX_EQUILIBRIUM_SIZE = 100
_LONGEST_DAYS = 1e8
_NEUTRAL = 1e-9
_TOLERANCE = 1e-9


def _advance(tables: Tables, engine: MeanField | EdgeBased, days: float) -> Floats:
    """Run on under day 0's rates, and return the moves of each flow."""
    row = np.zeros((1, tables.strata.cells, tables.columns))
    try:
        engine.advance(tables.rates(0.0), 0.0, days, row)
    except InputError:
        raise Undefined(
            "the population grows without bound, or the solver cannot follow it that far."
        ) from None
    return np.asarray(row[0, :, tables.graph.states :].sum(axis=0))


def _outbreak(tables: Tables) -> MeanField | EdgeBased:
    engine = mean_field(tables, False, _TOLERANCE)
    if engine.census()[:, tables.graph.infected].sum() < _TOLERANCE:
        raise Undefined("there are no first cases.")
    return engine


def herd_immunity(tables: Tables, reproduction: Callable[[Floats], float]) -> float:
    """Return the share of mixing people no longer susceptible when the epidemic takes Rt down to 1."""
    engine, days, halving = _outbreak(tables), 1.0, False
    if reproduction(engine.people) <= 1:
        raise Undefined("Rt starts at or below 1.")
    while days > 1e-5:
        trial = copy.copy(engine)
        _advance(tables, trial, days)
        if reproduction(trial.people) > 1:
            engine = trial
        else:
            halving = True
        days *= 0.5 if halving else 1.5
        if days > 1e5:
            raise Undefined("the epidemic never takes Rt below 1.")
    counts = engine.census().sum(axis=0)
    return float(1 - counts[tables.graph.compartment == 0].sum() / counts[tables.graph.mixing].sum())


def epidemic_end(tables: Tables) -> tuple[float, MeanField | EdgeBased]:
    """Return the share who are ever infected, first cases included, and the ODE once nobody is."""
    graph, active = tables.graph, tables.rates(0.0).rate.any(axis=0)
    links = np.zeros((graph.states + 2, graph.states + 2))
    links[graph.source[active], graph.target[active]] = 1
    after_infection = np.isfinite(shortest_path(links)[np.flatnonzero(graph.infected)]).any(axis=0)
    if links[graph.outside].any() or after_infection[graph.source[graph.onset[graph.flow] & active]].any():
        raise Undefined("people arrive, or can be infected again, so no share is infected just once.")
    engine = _outbreak(tables)
    first = float(engine.census()[:, graph.infected].sum())
    ever, days = first, 30.0
    while days < _LONGEST_DAYS and engine.census()[:, graph.infected].sum() > 1e-10 * min(first, 1):
        ever, days = ever + float(_advance(tables, engine, days)[graph.onset].sum()), 2 * days
    return ever / tables.scenario.population, engine


def equilibria(tables: Tables) -> Iterator[tuple[str, str, Floats]]:
    """Yield the kind, the stability and the people of each equilibrium found.

    States that only collect people, such as the dead who do not mix, may go on growing in one.
    """
    if tables.scenario.network:
        raise Undefined("they are not worked out for networks.")
    if (size := disease_free(tables).size) > MAX_EQUILIBRIUM_SIZE:
        raise Undefined(f"the search is limited to {MAX_EQUILIBRIUM_SIZE} states; here are {size:,}.")
    search = _Search(tables)
    for kind, find in (
        ("disease-free", search.healthy),
        ("after the epidemic", search.over),
        ("endemic", search.endemic),
    ):
        try:
            people = find()
        except Undefined:
            continue
        yield kind, search.stability(people), people


class _Search:
    def __init__(self, tables: Tables) -> None:
        self._tables, self._field, self._rates = tables, Field(tables), tables.rates(0.0)
        graph, active = tables.graph, self._rates.rate.any(axis=0)
        matters = graph.mixing | graph.infected | graph.per.any(axis=0) | self._rates.weight.any(axis=(0, 1))
        matters[graph.source[active & (graph.source < graph.states)]] = True
        self._live = np.broadcast_to(matters, self._field.shape).ravel()
        self._infected = np.broadcast_to(graph.infected, self._field.shape).ravel()[self._live]
        # What is conserved may depend on rates that balance, so it is read off the drift at random states.
        states = np.random.default_rng(0).random((3 * self._live.size, *self._field.shape))
        drifts = self._field.drift(self._rates, tables.scenario.population * states)
        drifts = drifts.reshape(len(states), -1)[:, self._live]
        self._free, self._conserved = linalg.orth(drifts.T, 1e-12), linalg.null_space(drifts, 1e-12)

    def _settled(self, people: Floats) -> Floats:
        drift = self._field.drift(self._rates, people).ravel()[self._live]
        if np.abs(drift).max() > 1e-11 * self._tables.scenario.population:
            raise Undefined("it does not settle.")
        return people

    def healthy(self) -> Floats:
        engine = MeanField(self._tables, whole=False)
        engine.people = disease_free(self._tables)
        _advance(self._tables, engine, _LONGEST_DAYS)
        return self._settled(engine.people)

    def over(self) -> Floats:
        engine = epidemic_end(self._tables)[1]
        _advance(self._tables, engine, _LONGEST_DAYS)
        people = self._settled(engine.people)
        if people.ravel()[self._live][self._infected].sum() > 1e-9 * people.sum():
            raise Undefined("infection remains.")
        return people

    def endemic(self) -> Floats:
        """Look for a state with no drift per infected person, which rules out the disease-free ones."""
        population, start = (
            self._tables.scenario.population,
            self._field.spread(self._tables.start(whole=False)),
        )
        pace = self._rates.rate[:, self._tables.graph.source < self._tables.graph.states].max(initial=1e-9)

        def whole(logs: Floats) -> Floats:
            people = np.zeros(start.size)
            people[self._live] = population * np.exp(logs)
            return people.reshape(start.shape)

        def residuals(logs: Floats) -> Floats:
            people = whole(logs)
            drift, live = (
                self._field.drift(self._rates, people).ravel()[self._live],
                people.ravel()[self._live],
            )
            kept = self._conserved.T @ (live - start.ravel()[self._live]) / population
            return np.concatenate([drift / (pace * live[self._infected].sum()), kept])

        residents = (
            np.broadcast_to(start.sum(axis=-1, keepdims=True), start.shape).ravel()[self._live] / population
        )
        for share in (0.1, 1e-4) if self._infected.any() else ():
            guess = np.log(np.where(self._infected, share, 0.3) * residents + 1e-20)
            tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
            found = optimize.least_squares(residuals, guess, bounds=(-60, 20), max_nfev=300, **tight)
            if np.abs(found.fun).max() < 1e-8 and np.exp(found.x[self._infected]).sum() > 1e-12:
                return whole(found.x)
        raise Undefined("none was found.")

    def stability(self, people: Floats) -> str:
        if people[..., self._tables.graph.mixing].sum() < 1e-6:
            return "undefined: nobody is left who mixes"
        slopes = jacobian(self._field, self._rates, people)[np.ix_(self._live, self._live)]
        fastest = np.linalg.eigvals(self._free.T @ slopes @ self._free).real.max(initial=-np.inf)
        return "unstable" if fastest > _NEUTRAL else "stable" if fastest < -_NEUTRAL else "neutral"
