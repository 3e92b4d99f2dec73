"""Herd immunity from infection, where contacts differ by age and activity (Britton, Ball and Trapman 2020).

Their level is the size of an epidemic that runs its course under an even cut in contacts, where the cut is
the deepest that leaves no second wave when it is lifted. The ages and their contacts are Dutch, from Wallinga
et al. (2006), as given in the code of Britton et al.
"""

import numpy as np
import pandas as pd
from scipy import optimize

import ode
from experiments.study.effects import r0
from experiments.study.findings import near
from experiments.study.study import Study
from ode.arrays import Floats

R0 = 2.5
PEOPLE_BY_AGE = np.array([1_059_615, 1_265_232, 1_642_498, 4_856_598, 3_312_499, 2_477_327])
CONTACTS_BY_AGE = np.array(
    [
        [12.26, 2.72, 2.00, 11.46, 3.59, 1.94],
        [2.28, 23.77, 3.63, 11.58, 4.67, 1.95],
        [1.29, 2.80, 25.20, 16.87, 8.50, 2.54],
        [2.50, 3.02, 5.70, 25.14, 11.21, 4.25],
        [1.15, 1.78, 4.22, 16.43, 13.89, 5.59],
        [0.83, 1.00, 1.68, 8.34, 7.48, 9.19],
    ]
)
ACTIVITY, ACTIVITY_SHARES = np.array([0.5, 1, 2]), np.array([0.25, 0.5, 0.25])


def ages_and_activity(study: Study) -> None:
    """Find the paper's level in each of its four populations, by the ODE and by runs."""
    ages = PEOPLE_BY_AGE / PEOPLE_BY_AGE.sum(), CONTACTS_BY_AGE
    activity = ACTIVITY_SHARES, np.outer(ACTIVITY, ACTIVITY * ACTIVITY_SHARES)
    both = np.kron(ages[0], activity[0]), np.kron(ages[1], activity[1])
    rows = []
    for name, (shares, contacts), printed in (
        ("neither", (np.ones(1), np.ones((1, 1))), "60.0"),
        ("ages", ages, "55.8"),
        ("activity", activity, "46.3"),
        ("both", both, "43.0"),
    ):
        scenario = in_groups(shares, contacts)
        level = study.twin(deepest_cut(scenario), "counts", study.size(24, 8)).final("R")
        study.check(f"Herd immunity with {name}, %", level, printed=near(printed, 0.05))
        uncut = 100 * (ode.analyse(scenario).herd_immunity or np.nan)
        rows.append({"differences": name, "printed": printed, **level.columns("level"), "with_no_cut": uncut})
    study.heading("Herd immunity with ages and activity")
    study.text(
        f"Britton, Ball and Trapman (2020) take R0 = {R0}, and the six Dutch age groups of Wallinga et al. "
        "(2006). A quarter of people have half the usual activity, and a quarter twice it. Their level is "
        "the size of an epidemic under the deepest even cut in contacts that leaves no second wave when it "
        "is lifted. The last column is what ode.analyse gives: the share infected when an epidemic with no "
        "cut takes Rt to 1."
    )
    study.table("herd_immunity", pd.DataFrame(rows), "%, by the ODE, and by runs with a 95% interval.")


def in_groups(shares: Floats, contacts: Floats) -> ode.Scenario:
    """Return SIR with these groups, scaled to `R0`. A short stay saves time, and changes no final size."""
    names = [f"group {number + 1}" for number in range(len(shares))]
    groups = {"names": names, "shares": shares, "contacts": contacts, "balance": True}
    scenario = ode.load("sir").replace(population=10**8, initial={"I": 100}, days=100, groups=groups)
    scenario = scenario.with_parameters(beta=1, gamma=1)
    return scenario.with_parameters(beta=R0 / r0(scenario))


def deepest_cut(scenario: ode.Scenario) -> ode.Scenario:
    """Return the scenario with `beta` cut so that, after its epidemic, the uncut Rt is 1."""
    assert scenario.groups is not None
    beta, sizes = scenario.value("beta"), scenario.population * np.array(scenario.groups.shares)
    next_generation = beta / scenario.value("gamma") * np.array(scenario.groups.contacts)

    def excess(cut_beta: float) -> float:
        by_group = ode.solve(scenario.with_parameters(beta=cut_beta)).by("group")
        left = by_group.query("variable == 'S' and day == day.max()")["mean"].to_numpy() / sizes
        return float(np.linalg.eigvals(left[:, None] * next_generation).real.max()) - 1

    return scenario.with_parameters(beta=optimize.brentq(excess, beta / 2, beta, rtol=1e-6))
