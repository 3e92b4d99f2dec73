"""A scenario's theory in words, for the terminal and for a notebook."""

from collections.abc import Iterator

import pandas as pd

import ode
from experiments.report.wording import labelled, shown
from ode.errors import quoted
from ode.scenario.scenario import tables_of
from ode.schema.formulas import gloss
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.analysis import rt_on
from ode.theory.cycles import periods_of
from ode.theory.layered import homes_of
from ode.theory.noise import require_expansion

_NAMES = {
    "r0": "R0 (next generation)",
    "r_star": "R* (homes infected by a home)",
    "r0_year_mean": "R0 from the year's mean rates",
    "growth_rate": "Growth rate, per day",
    "doubling_time": "Doubling time, days",
    "critical_vaccination": "Share to immunise at random",
    "herd_immunity": "Herd-immunity threshold",
    "final_size": "Final size (share ever infected)",
    "fade_out": "Chance of fading out",
}
_SPREADS = {
    "noise_sd": "Widest spread between runs (sd)",
    "mean_correction": "Largest bias of the runs' mean",
}
_ACCURACY = {
    "exact": "exact for infinitely many people",
    "approximate": "an approximation: see the notes",
    "incomplete": "leaves something out: see the notes",
}
LONGEST_NAME = max(map(len, _NAMES.values()))
_MOST_CHANGES = 1500  # of the rates. The theory of the spread between runs starts afresh at each.
_TOO_SLOW = "not tried, as it would be slow in so long a run. Use fewer days, or wait for --json."


def theory_lines(theory: ode.Analysis) -> Iterator[tuple[str, str]]:
    """Yield what each quantity is called, and its value or else why it has none. The slow ones come last."""
    model, first_with = theory.scenario, dict[str, str]()

    def named(*names: str) -> str:
        return ", ".join(name + gloss(model.labels, name) for name in names) or "none"

    def undefined(key: str) -> str:
        first = first_with.setdefault(theory.undefined[key], key)
        if first == key or not tables_of(model).structure:
            return f"undefined: {theory.undefined[key]}"
        return f"undefined, as for {quoted((_NAMES | _SPREADS).get(first, 'Rt'))}."

    yield "Counted as susceptible", named(*theory.susceptible)
    yield "Counted as infected", named(*theory.infected)
    yield "The ODE", _ACCURACY[theory.ode_accuracy]
    applies = {"r0_year_mean": periods_of(model), "r_star": homes_of(tables_of(model))}
    for key, words in _NAMES.items():
        if applies.get(key, True):
            yield words, shown(getattr(theory, key)) or undefined(key)
    rt = rt_on(theory, marks := sorted({round(model.days * part / 4) for part in range(5)}))
    yield "Rt", undefined("rt") if rt is None else ", ".join(f"{rt[day]:.3g} on day {day}" for day in marks)
    for key, words in _SPREADS.items():
        if _spread_is_slow(tables_of(model)):
            yield words, _TOO_SLOW
        elif (table := getattr(theory, key)) is None:
            yield words, undefined(key)
        else:
            day, name = table.abs().stack().idxmax()
            yield words, f"{shown(table.loc[day, name])} in {named(name)}, on day {day}"
    heading = undefined("equilibria") if theory.equilibria is None else "the number in each compartment:"
    yield "Equilibria", heading


def reproduction_sentence(theory: ode.Analysis) -> str:
    """Say what R0 is or, where there are cliques, R*; or else why it has no value."""
    key, name = ("r_star", _NAMES["r_star"]) if homes_of(tables_of(theory.scenario)) else ("r0", "R0")
    if (value := getattr(theory, key)) is None:
        return f"{name} is undefined: {theory.undefined[key]}"
    return f"{name} is {shown(value, 3)}, with day 0's parameters."


def _spread_is_slow(tables: Tables) -> bool:
    try:
        require_expansion(tables)
    except Undefined:
        return False
    return (tables.days if tables.program.timed else len(tables.breaks)) > _MOST_CHANGES


def equilibria_table(equilibria: pd.DataFrame, scenario: ode.Scenario) -> pd.DataFrame:
    """Return the equilibria as columns, since there are fewer of them than of compartments."""
    table = equilibria.round(2).set_axis(equilibria.index.map(", ".join)).T
    return labelled(table.rename_axis("compartment").reset_index(), scenario)
