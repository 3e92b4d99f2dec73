"""Where day 0's parameters lead in the end: herd immunity, the final size, and equilibria."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg, optimize

from ode.arrays import Bools, Floats
from ode.errors import InputError, quoted
from ode.mean_field.edge_based import EdgeBased
from ode.mean_field.equations import Field
from ode.mean_field.solver import MeanField, mean_field
from ode.schema.links import links_of, reach
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.noise import jacobian
from ode.theory.reproduction import require_infected

MAX_EQUILIBRIUM_SIZE = 100
_LONGEST_DAYS = 1e8
_SETTLING_STAYS = 2000
_NEUTRAL = 1e-9
_TOLERANCE = 1e-9


def _advance(tables: Tables, engine: MeanField | EdgeBased, days: float) -> Floats:
    """Run on under day 0's rates, and return the moves of each flow."""
    row = np.zeros((1, tables.strata.cells, tables.columns))
    if isinstance(engine, MeanField):
        engine.held = True
    try:
        engine.advance(tables.rates(0.0), 0.0, days, row)
    except InputError:
        raise Undefined(
            "the population grows without bound, or the solver cannot follow it that far."
        ) from None
    return np.asarray(row[0, :, tables.graph.states :].sum(axis=0))


def imports(tables: Tables) -> Floats:
    """Return, by cell and state, day 0's rates into the infected that need nobody to be infected already."""
    graph, roles, rates = tables.graph, tables.roles, tables.rates(0.0)
    infected, found = graph.with_ends(roles.infected), np.zeros((tables.strata.cells, graph.width))
    unprompted = (graph.contact < 0) & ~infected[graph.source] & ~(graph.per & roles.infected).any(axis=1)
    field, healthy = Field(tables), tables.start(whole=False) * ~roles.infected
    outputs = field.outputs(rates, field.spread(healthy))
    np.add.at(found.T, graph.target[unprompted], field.live_rates(rates, outputs).T[unprompted])
    if outputs is not None:
        found[:, graph.environment] = np.maximum(np.nan_to_num(outputs[:, tables.program.rates :]), 0)
    np.add.at(found.T, graph.flow_target, (rates.daily * roles.infection)[:, None])
    return np.asarray((found * infected)[:, : graph.states])


def _outbreak(tables: Tables) -> MeanField | EdgeBased:
    require_infected(tables)
    engine = mean_field(tables, False, _TOLERANCE)
    if engine.census()[:, tables.roles.infected].sum() < _TOLERANCE and not imports(tables).any():
        raise Undefined("there are no first cases. Give some in [initial].")
    return engine


def early_course(tables: Tables) -> Iterator[Floats]:
    """Yield the people by cell and state at ever longer intervals, under day 0's rates."""
    engine, days = _outbreak(tables), 0.05
    while days < tables.days:
        yield engine.census()
        _advance(tables, engine, days := 1.5 * days)


def herd_immunity(tables: Tables, susceptible: Bools, reproduction: Callable[[Floats], float]) -> float:
    """Return the share of mixing hosts in no `susceptible` state when the epidemic takes Rt down to 1."""
    engine, days = _outbreak(tables), 1.0
    if reproduction(engine.people) <= 1:
        raise Undefined("Rt starts at or below 1.")

    def after(days: float) -> MeanField | EdgeBased:
        later = copy.copy(engine)
        if days:
            _advance(tables, later, days)
        return later

    while reproduction((trial := after(days)).people) > 1:
        engine, days = trial, 1.5 * days
        if days > 1e5:
            raise Undefined("the epidemic never takes Rt below 1.")
    engine = after(optimize.brentq(lambda x: reproduction(after(x).people) - 1, 0, days, xtol=1e-5))
    counts, graph, hosts = engine.census().sum(axis=0), tables.graph, tables.roles.hosts
    present = hosts & (graph.mixing if tables.roles.hosts_mix else ~graph.dead)
    return float(1 - counts[susceptible & present].sum() / counts[present].sum())


def epidemic_end(tables: Tables) -> tuple[float, MeanField | EdgeBased]:
    """Return the share of hosts ever infected, first cases included, and the ODE once that is over."""
    graph, roles, flows = tables.graph, tables.roles, tables.scenario.flows
    of_hosts = graph.with_ends(roles.hosts)[graph.flow_target]
    active = np.isin(range(len(flows)), graph.flow[tables.rates(0.0).rate.any(axis=0)])
    after_infection = reach(roles.infected_names, links_of(itertools.compress(flows, active)))
    for flow, infects in itertools.compress(
        zip(flows, roles.infection, strict=False), active & of_hosts[: len(flows)]
    ):
        if flow.source is None or (infects and flow.source in after_infection):
            reason = (
                f"the flow {quoted(flow.name)} keeps adding people"
                if flow.source is None
                else f"people can reach {quoted(flow.source)} after an infection, and be infected again"
            )
            raise Undefined(f"{reason}. The ODE counts the infections up to any day.")
    if (tables.rates(0.0).daily * roles.infection).any() or any(
        roles.infection[x].any() for x in tables.pulses.values()
    ):
        raise Undefined(
            "a daily flow or a pulse infects people. The ODE counts the infections up to any day."
        )
    engine = _outbreak(tables)
    start = engine.census().sum(axis=0)
    others = (group for group in roles.populations if group & roles.infected_names)
    immune = ~graph.within(set[str]().union(*others)) & roles.hosts_mix
    immune[graph.environment] = False
    if not (people := float(start[roles.hosts | immune].sum())):
        raise Undefined("nobody at the start can be infected, so there is no share.")
    ever, first = float(start[roles.cases & roles.hosts].sum()), float(start[roles.infected].sum())
    for days in 30 * 2.0 ** np.arange(np.log2(_LONGEST_DAYS / 30)):
        new = float(_advance(tables, engine, days)[roles.infection & of_hosts].sum())
        ever += new
        left = new if imports(tables).any() else engine.census()[:, roles.infected].sum()
        if left <= 1e-10 * min(first or ever, 1):
            break
    if left > 1e-10 * min(first or ever, 1) and new > 1e-7 * ever:
        raise Undefined(f"the epidemic is not over after {_LONGEST_DAYS:g} days.")
    return ever / people, engine


def equilibria(tables: Tables, healthy: Floats) -> Iterator[tuple[str, str, Floats]]:
    """Yield the kind, the stability and the people of each equilibrium found.

    The search for a disease-free one starts from `healthy`. States that only collect people, such as the dead
    who do not mix, may go on growing in an equilibrium.
    """
    if tables.network:
        raise Undefined("they are not worked out for networks.")
    if (size := healthy.size) > MAX_EQUILIBRIUM_SIZE:
        raise Undefined(f"the search is limited to {MAX_EQUILIBRIUM_SIZE} states; here are {size:,}.")
    search = _Search(tables, healthy)
    for kind, find in (("disease-free", search.healthy), ("after the epidemic", search.over)):
        with contextlib.suppress(Undefined):
            people = find()
            yield kind, search.stability(people), people
            if find == search.over:  # nobody is added or infected twice, so no infection can last
                return
    for number, people in enumerate(search.endemic()):
        if (stability := search.stability(people)) != "neutral" or not number:  # one of a continuum will do
            yield "endemic", stability, people


class _Search:
    def __init__(self, tables: Tables, healthy: Floats) -> None:
        self._healthy = healthy
        self._tables, self._field, self._rates = tables, Field(tables), tables.rates(0.0)
        graph, active = tables.graph, self._rates.rate.any(axis=0)
        matters = (
            graph.mixing | tables.roles.infected | graph.per.any(axis=0) | self._rates.weight.any(axis=(0, 1))
        )
        matters[graph.source[active & (graph.source < graph.states)]] = True
        program = tables.program
        matters |= program.reads[: program.rates].any(axis=0)
        for _ in tables.scenario.environment:
            matters |= program.reads[program.rates :][matters[graph.environment]].any(axis=0)
        by_cell = np.tile(matters, (tables.strata.cells, 1))
        by_cell[len(tables.strata.places) :, graph.environment] = False
        self._live = np.broadcast_to(by_cell, self._field.shape).ravel()
        self._size = max(tables.population or healthy[..., graph.people].sum(), 1)
        self._infected = np.broadcast_to(tables.roles.infected, self._field.shape).ravel()[self._live]
        # What is conserved may depend on rates that balance, so it is read off the drift at random states.
        states = np.random.default_rng(0).random((3 * self._live.size, *self._field.shape))
        sizes = np.resize([1, 0.1, 0.01], len(states))  # a live rate may be usable only where there are few
        drifts = self._field.derivative(
            self._rates, self._size * states * (sizes[:, None, None, None] if program.outputs else 1)
        )
        drifts = np.nan_to_num(drifts.reshape(len(states), -1)[:, self._live], posinf=0, neginf=0)
        self._inert = ~drifts.any(axis=0)
        self._free, self._conserved = linalg.orth(drifts.T, 1e-12), linalg.null_space(drifts, 1e-12)

    def _settled(self, people: Floats) -> Floats:
        drift = self._field.derivative(self._rates, people).ravel()[self._live]
        if np.abs(drift).max() > 1e-11 * self._size:
            raise Undefined("it does not settle.")
        return people

    def healthy(self) -> Floats:
        engine = MeanField(self._tables, whole=False)
        engine.people = self._healthy
        return self._without_infection(engine)

    def over(self) -> Floats:
        engine = epidemic_end(self._tables)[1]
        # The solver would take tiny steps for ever to follow what is left of the infection.
        engine.people[self._tables.roles.infected & (engine.people < _TOLERANCE)] = 0
        return self._without_infection(engine)

    def _without_infection(self, engine: MeanField | EdgeBased) -> Floats:
        _advance(self._tables, engine, _LONGEST_DAYS)
        people = self._settled(engine.people)
        if people.ravel()[self._live][self._infected].sum() > 1e-9 * people.sum():
            raise Undefined("infection remains.")
        return people

    def endemic(self) -> list[Floats]:
        """Look for states with no drift per infected person, first where the ODE leads and then elsewhere."""
        population, start = (
            self._size,
            self._field.spread(self._tables.start(whole=False)) if self._tables.population else self._healthy,
        )
        rate = self._field.live_rates(self._rates, self._field.outputs(self._rates, start))
        pace = rate[:, self._tables.graph.source < self._tables.graph.states].max(initial=1e-9)

        inert = self._inert & (start.ravel()[self._live] > 0)

        def whole(logs: Floats) -> Floats:
            people = np.zeros(start.size)
            people[self._live] = population * np.exp(logs)
            return people.reshape(start.shape)

        def residuals(logs: Floats) -> Floats:
            people = whole(logs)
            drift, live = (
                self._field.derivative(self._rates, people).ravel()[self._live],
                people.ravel()[self._live],
            )
            kept = self._conserved.T @ (live - start.ravel()[self._live]) / population
            unmoved = np.log(live[inert] / start.ravel()[self._live][inert])  # however few they are
            return np.concatenate([drift / (pace * live[self._infected].sum()), kept, unmoved])

        residents = (
            np.broadcast_to(
                start[..., self._tables.graph.people].sum(axis=-1, keepdims=True), start.shape
            ).ravel()[self._live]
            / population
        )

        guesses = [np.where(self._infected, share, 0.3) * residents for share in (0.1, 1e-4)]
        with contextlib.suppress(Undefined):
            engine = MeanField(self._tables, False, _TOLERANCE)
            _advance(self._tables, engine, 1 / pace)
            present = self._infected & (engine.people.ravel()[self._live] > 0)
            _advance(self._tables, engine, _SETTLING_STAYS / pace)
            guesses.insert(
                0, np.maximum(engine.people.ravel()[self._live] / population, 1e-6 * residents * present)
            )
        found: list[Floats] = []
        for shares in guesses if self._infected.any() else ():
            tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
            guess = np.clip(np.log(shares + 1e-20), -59, 19)
            best = optimize.least_squares(residuals, guess, bounds=(-60, 20), max_nfev=300, **tight)
            settled = np.abs(best.fun).max() < 1e-8 and np.exp(best.x[self._infected]).sum() > 1e-12
            # A population that grows for ever has little drift for each of its ever more infected.
            settled &= abs(self._field.derivative(self._rates, whole(best.x)).ravel()[self._live]).max() < (
                1e-8 * pace * population
            )
            if settled and not any(
                np.allclose(whole(best.x), known, 1e-3, 1e-7 * population) for known in found
            ):
                found.append(whole(best.x))
        return found

    def stability(self, people: Floats) -> str:
        if people[..., self._tables.graph.mixing].sum() < 1e-6:
            return "undefined: nobody is left who mixes"
        slopes = jacobian(self._field, self._rates, people)[np.ix_(self._live, self._live)]
        if not abs(slopes).max() < 1e9:
            return "undefined: a rate has no finite slope there"
        fastest = np.linalg.eigvals(self._free.T @ slopes @ self._free).real.max(initial=-np.inf)
        return "unstable" if fastest > _NEUTRAL else "stable" if fastest < -_NEUTRAL else "neutral"
