"""How to measure a difference between scenarios: by the ODE where that is exact, or else by paired runs."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from abm.classes.grouping import grouping
from abm.classes.profile import Profile, check_profiles
from abm.ensembles.plan import Options
from abm.ensembles.users_code import UsersCode, suit_events
from abm.ensembles.workload import Workload
from abm.limits import MAX_DISTINCT_PEOPLE
from abm.support import obstacle
from ode.arrays import Floats
from ode.errors import located, quietly
from ode.mean_field.accuracy import accuracy
from ode.scenario.scenario import Scenario, label, tables_of

_PAIRING_SECONDS = 120.0


def has_exact_ode(scenario: Scenario, profiles: Sequence[Profile]) -> bool:
    """Say whether a scenario, with these agent classes, has an ODE that is the limit of its runs."""
    with quietly(), located(label(scenario)):  # the plan gives the notes
        check_profiles(tables_of(scenario), profiles)
        grouped = grouping(scenario, profiles) if profiles else scenario
    return not isinstance(grouped, str) and accuracy(tables_of(grouped)) == "exact"


def pairing(scenarios: list[Scenario], code: UsersCode, options: Options, runs: int) -> tuple[Options, bool]:
    """Return the options for so many runs in all, and whether `events` is to tie luck to the person.

    Unless the user has chosen, the engine is `events` if its paired runs are affordable.
    """
    if scenarios[0].population > MAX_DISTINCT_PEOPLE or any(obstacle(each, "events") for each in scenarios):
        return options, False
    if options.get("engine") or options.get("step") or not suit_events(scenarios, code):
        return options, True
    paired = runs * Workload.from_ode(scenarios[0]).seconds("events", 4, paired=True) < _PAIRING_SECONDS
    return {**options, "engine": "events" if paired else None}, paired


def mean_interval(values: Floats, level: float = 0.95) -> tuple[float, float, float]:
    """Return a mean, and the two ends of its Student's t interval. One value gives no ends."""
    if len(values) < 2:
        return float(np.mean(values)), np.nan, np.nan
    half = special.stdtrit(len(values) - 1, (1 + level) / 2) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values)), float(np.mean(values) - half), float(np.mean(values) + half)
