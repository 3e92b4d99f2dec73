"""Superspreading with a given dispersion, k (Lloyd-Smith et al. 2005).

A case's expected offspring are R0 times their infectiousness times their stay, each over its mean. The paper
makes that gamma, with a squared cv of 1/k. A stay of n stages has a squared cv of 1/n, and the two factors
are independent, so 1 + 1/k = (1 + cv²)(1 + 1/n).
"""

import math

import numpy as np
import pandas as pd
from scipy import optimize, stats

import abm
import ode
from experiments.study.findings import Value, below, near
from experiments.study.study import Study
from ode.arrays import Floats

R0, K = 3, 0.16


def cv_for(k: float, stages: int) -> float:
    """Return the cv of infectiousness that gives a dispersion of k, which is at most the stages."""
    return math.sqrt((stages - k) / (k * (stages + 1)))


def dispersion(study: Study) -> None:
    """Measure k and the chance of dying out, for the right cv and for the obvious one."""
    paper = optimize.brentq(lambda q: (1 + R0 * (1 - q) / K) ** -K - q, 0, 0.99)
    study.check(f"Negative binomial offspring, k = {K}: chance of dying out", paper, printed=near("0.762"))
    rows = []
    for rule, stages, cv, k in (
        *(("1/√k", stages, K**-0.5, stages * K / (stages + 1 + K)) for stages in study.size((1, 30), (1,))),
        *(("recipe", stages, cv_for(K, stages), K) for stages in study.size((1, 4, 30), (1, 4))),
    ):
        case, scenario = f"cv by {rule}, stages = {stages}", from_one_case(cv, stages)
        chance = ode.analyse(scenario).fade_out or math.nan
        study.check(f"{case}: chance of dying out, by theory", chance, near(dying_out(cv, stages), 1e-4))
        died = abm.died_out(study.simulate(scenario, "events", study.size(3000, 150)))
        study.check_chance(f"{case}: share of runs that die out", died, chance)
        counts = offspring(scenario, study.size(400_000, 30_000), study.seed())
        inverse = Value(1 / k, counts * (counts - 1) / R0**2 - 1)
        study.check(f"{case}: 1/k, from each case's offspring", inverse)
        keys = {"cv_by": rule, "stages": stages, "cv": cv, "k": k, "measured_k": 1 / inverse.mean}
        _, low, high = Value(chance, died.astype(float)).interval
        rows.append(keys | {"theory": chance, "died_out": died.mean(), "low": low, "high": high})
    table = pd.DataFrame(rows)
    gaps = (table.query("cv_by == 'recipe'")["theory"] - paper).abs()
    study.check("With more stages, the change in the recipe's gap to the paper", gaps.diff().max(), below(0))
    study.heading("Superspreading with a given dispersion")
    study.text(
        f"With R0 = {R0} and a dispersion of k = {K}, Lloyd-Smith et al. (2005) have one case die out with a "
        f"chance of {paper:.3f}. The length of a stay adds its own variance, so with n stages the recipe is "
        "cv² = (n − k) / (k (n + 1)). That gives their variance for any n, and their distribution as n grows."
    )
    study.table("dispersion", table, "The share of runs that die out has a 95% interval.")


def from_one_case(cv: float, stages: int) -> ode.Scenario:
    """Return a small outbreak of SIR, for 16 mean stays. Short stays save time, and change no chance."""
    keys = {"individuals": {"infectiousness": {"cv": cv}}, "stages": {"I": stages}}
    scenario = ode.load("sir").replace(population=2000, initial={"I": 1}, days=4, **keys)
    return scenario.with_parameters(beta=4 * R0, gamma=4)


def dying_out(cv: float, stages: int) -> float:
    """Return the chance that one case dies out, by integrating the offspring's generating function."""
    stays = stats.gamma(stages, scale=1 / stages).ppf((np.arange(20_000) + 0.5) / 20_000)
    return float(
        optimize.brentq(lambda q: np.mean((1 + R0 * (1 - q) * cv**2 * stays) ** -(cv**-2)) - q, 0, 0.99)
    )


def offspring(scenario: ode.Scenario, cases: int, seed: int) -> Floats:
    """Return the offspring of many first cases. Those infected pass it to nobody, and none are used up."""
    flows = [
        {
            "name": "infection",
            "from": "S",
            "to": "E",
            "rate": "2 * beta",
            "contact": {"I": 1},
        },  # half are in S
        {"name": "return", "from": "E", "to": "S", "rate": 100_000},
        {"name": "recovery", "from": "I", "to": "R", "rate": "gamma"},
    ]
    keys = {
        "compartments": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "flows": flows,
        "initial": {"I": cases},
    }
    found = abm.follow(scenario.replace(population=2 * cases, **keys), seed=seed).cases
    return np.asarray(found["offspring"][found["time"] == 0], dtype=float)
