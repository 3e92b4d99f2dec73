"""One run, person by person, and what its line list says about transmission."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.classes.grouping import grouping
from abm.ensembles.plan import Options, Plan
from abm.ensembles.replicates import Job
from abm.ensembles.users_code import UsersCode, suit_events
from abm.events.lean import Lean
from abm.population.line_list import LineList
from ode.arrays import Array
from ode.errors import InputError, listed, located, warn, whole_number
from ode.results.result import Batch
from ode.scenario.scenario import Scenario, label, tables_of
from ode.tables.notes import infections_without_contact
from ode.theory.analysis import analyse

if TYPE_CHECKING:
    import networkx as nx

_ROUNDS = 200  # of fitting the generation intervals and Rt to each other


class History:
    """One run, with its people. They have the ids of any file, or else numbers in order of joining.

    Attributes:
        result: The run's compartments and flows.
    """

    def __init__(self, job: Job, replicate: int, line_list: bool) -> None:
        self._scenario, self._profiles, self._logged = job.scenario, job.profiles, line_list
        self._tables = tables_of(job.scenario)
        with located(label(job.scenario)):
            batch, self._record = (self._on_mesa if job.spec else self._on_events)(job, replicate)
        is_case = self._tables.graph.with_ends(self._tables.roles.cases)
        self._first_cases = self._tables.ids(np.flatnonzero(is_case[self._record.first_state]))
        self.result = job.result([batch])

    def _on_events(self, job: Job, replicate: int) -> tuple[Batch, Lean | LineList]:
        engine = job.individuals(replicate, self._logged)
        return job.drive(engine, replicate), engine if isinstance(engine, Lean) else engine.line_list

    def _on_mesa(self, job: Job, replicate: int) -> tuple[Batch, LineList]:
        batch, lines = job.on_mesa(replicate, self._logged)
        assert lines is not None
        return batch, lines

    @cached_property
    def people(self) -> pd.DataFrame:
        """Everyone's last `compartment`, missing if they left, and any `group`, `place` and `class`."""
        (state, cell), strata, graph = (
            self._record.states_and_cells(),
            self._tables.strata,
            self._tables.graph,
        )
        codes = graph.with_ends(graph.compartment, -1, -1).astype(np.int8)
        columns = {"compartment": pd.Categorical.from_codes(codes[state], self._scenario.compartments)}
        # The cells are those of the scenario that has the classes as groups.
        places, classes = np.uint32(len(strata.places)), np.uint32(len(self._profiles) or 1)
        if self._scenario.groups:
            columns["group"] = pd.Categorical.from_codes(cell // places // classes, strata.groups)
        if self._scenario.places:
            columns["place"] = pd.Categorical.from_codes(cell % places, strata.places)
        if self._profiles:
            names = [each.name for each in self._profiles]
            columns["class"] = pd.Categorical.from_codes(cell // places % classes, names)
        ids = self._tables.ids(np.arange(len(state))) if self._tables.listed else range(len(state))
        return pd.DataFrame(columns, index=pd.Index(ids, name="person"))

    @cached_property
    def line_list(self) -> pd.DataFrame:
        """Every move in order: `person`, `time`, `flow`, and for a contact the `infector` and any `layer`."""
        if not self._logged:
            raise InputError("this run kept no line list. Follow it with line_list=True.")
        moves, scenario = self._record.moves(), self._scenario
        infectors = pd.array(self._tables.ids(moves["infector"].clip(0)))
        infectors[moves["infector"] < 0] = pd.NA
        columns = {
            "person": self._tables.ids(moves["row"]),
            "time": moves["time"],
            "flow": pd.Categorical.from_codes(moves["flow"], [flow.name for flow in scenario.transfers]),
            "infector": infectors,
        }
        if scenario.layers:
            columns["layer"] = pd.Categorical.from_codes(moves["layer"], [x.name for x in scenario.layers])
        return pd.DataFrame(columns)

    @cached_property
    def cases(self) -> pd.DataFrame:
        """A row for each infection, first cases included, so that a person may have several.

        The columns are `person`, `time`, any `layer`, `parent` (the case that caused it),
        `generation_interval`, `offspring`, and `ended` (whether it was over by the last day, so that
        `offspring` is complete). If some flow infects with no `contact`, `offspring` is withheld.
        """
        graph, roles, moves = self._tables.graph, self._tables.roles, self.line_list
        stays = graph.with_ends(roles.cases)[graph.flow_target]
        ending = (graph.flow_source & roles.cases).any(axis=1) & ~stays
        ending[len(self._scenario.flows) :] = False  # a migration ends no infection
        flow = moves["flow"].cat.codes.to_numpy()
        first = pd.DataFrame({"person": self._first_cases, "time": 0.0})
        cases = pd.concat([first, moves[roles.new_case[flow]]], ignore_index=True).rename_axis("case")
        by_infector = cases[["infector", "time"]].dropna().astype({"infector": cases["person"].dtype})
        by_infector = by_infector.rename(columns={"infector": "person"})
        known = cases[["person", "time"]].reset_index()
        parents = pd.merge_asof(by_infector, known, on="time", by="person")["case"]
        cases["parent"] = pd.Series(parents.to_numpy(), by_infector.index).astype("Int64")
        cases["generation_interval"] = cases["time"] - cases["parent"].map(cases["time"])
        cases["offspring"] = np.bincount(cases["parent"].dropna().to_numpy(np.int64), minlength=len(cases))
        if self._why_no_offspring:
            warn("no-infectors", f"{self._why_no_offspring} So offspring and measured Rt are withheld.")
            cases["offspring"] = np.nan
        endings = pd.merge_asof(moves.loc[ending[flow], ["person", "time"]], known, on="time", by="person")
        cases["ended"] = cases.index.isin(endings["case"])
        return cases.drop(columns=["flow", "infector"])

    @property
    def _why_no_offspring(self) -> str:
        flows = infections_without_contact(self._tables)
        return (
            f'in {listed(flows)}, nobody is the infector. For one, write it with a "contact".'
            if flows
            else ""
        )

    def tree(self) -> nx.DiGraph:
        """Return the transmission tree. Its nodes are the `cases`, with their `person` and `time`."""
        import networkx as nx

        tree = nx.DiGraph()
        tree.add_nodes_from(self.cases[["person", "time"]].to_dict("index").items())
        parents = self.cases["parent"].dropna()
        tree.add_edges_from(zip(parents.tolist(), parents.index.tolist(), strict=True))
        return tree

    def offspring_distribution(self, before: float = np.inf) -> pd.Series:
        """Return how many cases caused 0, 1, 2, … others, of those that began before a day and have ended."""
        if self._why_no_offspring:
            raise InputError(self._why_no_offspring)
        cases = self.cases[self.cases["ended"] & (self.cases["time"] < before)]
        return pd.Series(np.bincount(cases["offspring"]), name="cases").rename_axis("offspring")

    def rt(self) -> pd.DataFrame:
        """Return measured Rt by day, beside the theory's.

        `cases` are the day's new cases, and `cohort` the mean number that they went on to infect.
        `measured` looks back, as the theory does: the day's infections, over what earlier cases would
        cause if each had one offspring, at the generation intervals that this run shows. Behaviour, or a
        `model`, has no theory.
        """
        days, cases = self._scenario.days + 1, self.cases
        day = np.ceil(cases["time"]).astype(int)
        counts = np.bincount(day, minlength=days)[:days]
        local = np.bincount(day[cases["parent"].notna()], minlength=days)[:days]
        lag = (day - cases["parent"].map(day)).dropna().astype(int)
        measured = _renewal_rt(counts, local, np.bincount(lag, minlength=days)[:days])
        table = pd.DataFrame({"cases": counts, "measured": measured}).rename_axis("day")
        table.loc[slice(None) if self._why_no_offspring else 0, "measured"] = np.nan
        table["cohort"] = cases["offspring"].groupby(day).mean()
        own = grouping(self._scenario, self._profiles) if self._profiles else self._scenario
        theory = None if isinstance(own, str) or self.result.model else analyse(own).rt
        return table.assign(theory=np.nan if theory is None else theory)


def _renewal_rt(cases: Array, local: Array, by_lag: Array) -> Array:
    """Return Rt by day from the renewal equation, given all cases, those with an infector, and their lags.

    Late in an epidemic fewer contacts succeed, which would bias the raw lags towards short ones. So the
    generation intervals and Rt are each fitted to the other in turn.
    """
    days, rt = len(cases), np.ones(len(cases))
    for _ in range(_ROUNDS):
        exposure = np.correlate(rt, cases, "full")[days - 1 :]
        intervals = np.divide(by_lag, exposure, out=np.zeros(days), where=exposure > 0)
        infectiousness = np.convolve(cases, intervals / (intervals.sum() or 1))[:days]
        rt = np.divide(local, infectiousness, out=np.zeros(days), where=infectiousness > 0)
    return np.where(infectiousness > 0, rt, np.nan)


def follow(
    scenario: Scenario,
    *,
    seed: int | None = None,
    replicate: int = 0,
    line_list: bool = True,
    engine: str | None = None,
    agents: Any = None,
    model: type | None = None,
    step: float | None = None,
) -> History:
    """Run a scenario once, and keep its people.

    Args:
        scenario: The model.
        seed: With `replicate`, it gives the same run as that replicate of `simulate` on the same engine.
        replicate: Which of the seed's runs to follow.
        line_list: Log every move, at 24 bytes each.
        engine: `events` or `mesa`. By default it is `events`, unless the other options need `mesa`.
        agents: As in `Options`.
        model: A subclass of `Model`.
        step: As in `Options`.
    """
    options = Options(engine=engine, seed=seed, agents=agents, model=model, step=step)
    plan = Plan([scenario], {**options, "engine": listing_engine(scenario, options)})
    return History(plan.job(0), whole_number("replicate", replicate, 0), line_list)


def listing_engine(scenario: Scenario, options: Options) -> str:
    """Return the engine on which to keep a line list with these options, or refuse them."""
    if (engine := options.get("engine")) in ("counts", "ode"):
        raise InputError(
            f"the {engine} engine has no individuals, and so no line list. Use --engine events, or mesa."
        )
    code = UsersCode(options, [options.get("agents")])
    if code.moves_its_own_agents:
        raise InputError(f"{code.model} keeps no line list. Only abm.Model and its subclasses do.")
    exact = suit_events([scenario], code) and options.get("step") is None
    return engine or ("events" if exact else "mesa")
