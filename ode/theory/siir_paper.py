"""The quantities that Tomochi and Kono (2020) define for SIIR, which are not the usual ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ode.mean_field.solver import ode_result
from ode.scenario.scenario import Scenario, tables_of
from ode.theory import Undefined

_PARAMETERS = ("beta", "b1", "b2", "c1", "c3")


@dataclass(frozen=True, eq=False)
class SiirPaper:
    """The paper's formulas, as printed, at day 0's parameters.

    Attributes:
        presymptomatic_r0: Its R0, beta·S0·t1 (eq. 9), which counts only infections before onset.
        presymptomatic_threshold: The value that this must pass for an epidemic (eq. 8).
        asymptomatic_per_quarantined: I2 / R1 (eq. 12).
        threshold_susceptible: The share of S at the herd-immunity threshold, which eq. 19 calls final.
        threshold_dead: The share dead if the epidemic stopped there (eq. 20).
        threshold_worst_b1: The b1 that maximises that share (eq. 21).
        i1_growth_ratio: Its Re(t) (eq. 10), by day: I1 grows while this is over 1.
    """

    presymptomatic_r0: float
    presymptomatic_threshold: float
    asymptomatic_per_quarantined: float
    threshold_susceptible: float
    threshold_dead: float
    threshold_worst_b1: float
    i1_growth_ratio: pd.Series


def siir_paper(scenario: Scenario) -> SiirPaper:
    """Return the paper's quantities, for an evenly mixed scenario that uses its symbols."""
    if {"S", "I1", "I2", "R1"} - set(scenario.compartments) or set(_PARAMETERS) - set(scenario.parameters):
        raise Undefined("the scenario is not written in the symbols of the SIIR paper.")
    if scenario.groups or scenario.places or scenario.layers or tables_of(scenario).structure:
        raise Undefined("the SIIR paper's formulas are for even mixing.")
    if not scenario.population or tables_of(scenario).program.outputs:
        raise Undefined("the SIIR paper's formulas are for a population with constant rates.")
    beta, b1, b2, c1, c3 = (scenario.value(name) for name in _PARAMETERS)
    shares = ode_result(scenario, whole=False).mean / scenario.population
    if min(beta, b1, c1, shares["S"][0]) <= 0:
        raise Undefined("the SIIR paper's formulas need beta, b1, c1 and S above zero.")
    t1, t2 = 1 / (b1 + b2), 1 / c1
    r0 = beta * shares["S"][0] * t1
    susceptible = c1 / (beta * t1 * (c1 + b2))
    growth_ratio = beta * t1 * shares["S"] * (1 + shares["I2"] / shares["I1"].where(shares["I1"] > 0))
    return SiirPaper(
        float(r0),
        c1 / (c1 + b2),
        b2 / b1,
        susceptible,
        c3 * t1 / c1 * b1 * (1 - susceptible),
        float(1 / t1 - (np.sqrt((t1 + t2) / (r0 * t1)) - 1) / t2),
        growth_ratio.rename("i1_growth_ratio"),
    )
