"""The hazard of a transition: how often a day it happens to one person in its source state.

    plain flow       rate
    contact flow     rate × a layer's weight × its force of infection, which `mixing` defines
    inflow           rate × the parents in `per`, or the rate alone

A live rate is a plain factor times an output of `live`. A migration between cells is a plain flow.
A person's `multipliers` scale the first two. A propensity is a hazard times the people who face it. The
state `outside` always holds one person, so an inflow's hazard is also its propensity.

Kernels read a rate only through `rate_of`.
"""

from typing import NamedTuple

from abm.compiling import helper, indices, kernel, signed
from abm.hazards.bounds import bound_factors
from abm.hazards.live import Code, code_of
from abm.hazards.mixing import Mixing, Presence, dot, force_of_infection, mixing_of, set_prevalence
from ode.arrays import Array, Floats, Ints
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates


class Hazards(NamedTuple):
    """`Rates` and `Graph` in the form that kernels read. Those classes say what each field is."""

    rate: Floats
    weight: Floats
    from_state: Array
    flow: Array
    contact: Ints
    per: Floats
    births: Array
    newborn: Floats
    states: int
    outside: int
    people_states: int  # how many of the states hold people
    mixing: Mixing
    any_live: bool  # whether there is a live rate or an environment. If not, the next two are idle
    output: Ints  # by transition, its live factor or -1
    code: Code
    given_rate: Floats  # `Rates.rate`, which `set_days_rates` and `set_averages` scale into a copy in `rate`
    factors: Floats
    first_day: int
    bound_factors: Floats  # by day, what `factors` do to the bound on a person's total hazard


def hazards_of(numeric: NumericModel, rates: Rates) -> Hazards:
    """Return the hazards while these rates are in force."""
    hazards = rates.derived.once("hazards", lambda: _build(numeric, rates))
    return hazards._replace(rate=rates.rate.copy()) if len(rates.factors) else hazards


def _build(numeric: NumericModel, rates: Rates) -> Hazards:
    graph = numeric.graph
    return Hazards(
        rate=rates.rate,
        weight=rates.weight,
        from_state=indices(graph.from_state),
        flow=indices(graph.flow),
        contact=graph.contact,
        per=numeric.derived.once("per", lambda: graph.per.astype(float)),
        births=indices(graph.births),
        newborn=numeric.newborn,
        states=graph.states,
        outside=graph.outside,
        people_states=graph.people.stop,
        mixing=mixing_of(numeric),
        any_live=bool(numeric.program.outputs),
        output=numeric.program.output_of[graph.flow],
        code=code_of(numeric, rates),
        given_rate=rates.rate,
        factors=rates.factors,
        first_day=rates.first_day,
        bound_factors=bound_factors(numeric, rates),
    )


@helper
def set_days_rates(hazards: Hazards, time: float) -> float:
    """Set the rates for the day that holds this time. Return that day's factor on the hazard bound."""
    if not len(hazards.factors):
        return 1.0
    day = int(time) - hazards.first_day
    for cell in range(len(hazards.given_rate)):
        for transition in range(len(hazards.contact)):
            hazards.rate[cell, transition] = (
                hazards.given_rate[cell, transition] * hazards.factors[day, transition]
            )
    return float(hazards.bound_factors[day])


@helper
def rate_of(hazards: Hazards, live: Floats, cell: int, transition: int) -> float:
    """Return a transition's rate in a cell, given the live factors by cell and output.

    It is always a multiple of `hazards.rate`: a zero there means never, and mean multipliers are put into it.
    """
    output = hazards.output[transition]
    return float(hazards.rate[cell, transition] * (live[cell, output] if output >= 0 else 1.0))


@helper
def set_hazards(
    hazards: Hazards,
    live: Floats,
    counts: Floats,
    weighted_counts: Floats,
    presence: Presence,
    hazard: Floats,
) -> float:
    """Set `hazard`, by cell and transition, and return the largest of any contact or live rate.

    Args:
        hazards: The rates in force.
        live: The live factors, by cell and output.
        counts: People by cell and state.
        weighted_counts: The same, with each person weighted by their infectiousness.
        presence: Scratch space.
        hazard: Where the answer goes.
    """
    mixing, states = hazards.mixing, hazards.states
    for cell in range(len(counts)):
        presence.people[cell] = dot(mixing.counted, counts[cell], states)
        for contact in range(len(presence.sources)):
            sources = 0.0
            for state in range(states):
                sources += hazards.weight[cell, contact, state] * weighted_counts[cell, state]
            presence.sources[contact, cell] = sources
    set_prevalence(mixing, presence)
    largest, cell = 0.0, 0
    for group in range(mixing.contacts.shape[1]):
        for home in range(len(mixing.density)):
            for transition in range(len(hazards.contact)):
                value, contact = rate_of(hazards, live, cell, transition), hazards.contact[transition]
                if contact >= 0:
                    value *= force_of_infection(mixing, presence, contact, group, home)
                    largest = max(largest, value)
                elif hazards.output[transition] >= 0 and hazards.from_state[transition] != hazards.outside:
                    largest = max(largest, value)
                hazard[cell, transition] = value
            for index in range(len(hazards.births)):
                birth = hazards.births[index]
                hazard[cell, birth] *= dot(hazards.per[birth], counts[cell], states)
            cell += 1
    for index in range(len(hazards.newborn)):
        _share_births(hazards.newborn[index], hazard[:, hazards.births[index]], presence.people)
    return largest


@kernel
def set_plain_hazards(hazards: Hazards, counts: Floats, presence: Presence, hazard: Floats) -> None:
    """Do what `set_hazards` does from Python, for people who are alike, under rates that are not live."""
    set_hazards(hazards, hazard, counts, counts, presence, hazard)  # which reads no live factor


@helper
def _share_births(newborn: Floats, births: Floats, scratch: Floats) -> None:
    """Turn births by the parent's cell into births by the child's."""
    places = len(births) // len(newborn)
    for cell in range(len(births)):
        scratch[cell], births[cell] = births[cell], 0.0
    for cell in range(len(births)):
        for group in range(len(newborn)):
            births[group * places + cell % places] += scratch[cell] * newborn[cell // places, group]


@helper
def newcomer_cell(hazards: Hazards, transition: int, cell: int, uniform: float) -> int:
    """Draw the cell of someone whose arrival is due to a parent in this cell, or to its fixed inflow."""
    places, chosen = len(hazards.mixing.density), signed(cell)
    for index in range(len(hazards.newborn)):
        if hazards.births[index] == transition:
            shares = hazards.newborn[index, signed(cell) // places]
            for group in range(len(shares)):
                if shares[group] > 0 and uniform >= 0:
                    chosen = group * places + signed(cell) % places
                uniform -= shares[group]
    return chosen
