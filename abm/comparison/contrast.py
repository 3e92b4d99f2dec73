"""What a policy changes: differences between scenarios, run by run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from abm.comparison.outbreaks import run_outcomes
from abm.ensembles.keeping import Keep
from abm.ensembles.plan import Options, Plan
from abm.ensembles.users_code import UsersCode, suit_events
from abm.ensembles.workload import Workload
from abm.limits import MAX_DISTINCT_PEOPLE
from abm.support import obstacle
from ode.arrays import Floats
from ode.errors import InputError, quietly, quoted, require_known, warn
from ode.results.result import Result
from ode.scenario.display import Displayed
from ode.scenario.scenario import Scenario, tables_of

DEFAULT_REPLICATES = 40
_PAIRING_SECONDS = 120.0
_SIGNS = {"deaths averted": -1, "infections averted": -1, "change in peak": 1, "change in peak day": 1}


@dataclass(frozen=True, eq=False)
class Contrast(Displayed):
    """Scenarios set against a base.

    Attributes:
        table: For each `scenario` and `outcome`: the mean in the `base` and the `other`, the `effect`
            with its 95% interval from `low` to `high`, and the factor by which pairing cut its
            variance, `pairing_gain`. The peak is that of all infected compartments together. No outcome
            counts vectors.
        results: The runs of the base, then of each other scenario, by name.
        paired: Whether the randomness was tied to the person.
    """

    table: pd.DataFrame
    results: dict[str, Result]
    paired: bool


def mean_interval(values: Floats, level: float = 0.95) -> tuple[float, float, float]:
    """Return a mean, and the two ends of its Student's t interval. One value gives no ends."""
    if len(values) < 2:
        return float(np.mean(values)), np.nan, np.nan
    half = special.stdtrit(len(values) - 1, (1 + level) / 2) * np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values)), float(np.mean(values) - half), float(np.mean(values) + half)


def contrast(
    base: Scenario, others: Scenario | Mapping[str, Scenario], **options: Unpack[Options]
) -> Contrast:
    """Return the deaths and infections that other scenarios avert, and how they change the peak.

    Replicate n of every scenario has the same seed. On `events`, the default where it is affordable,
    each person also has the same luck in all of them, so a small effect needs few replicates.

    Args:
        base: What would happen otherwise.
        others: One scenario, or several by name.
        **options: See `Options`. There are 40 replicates by default. To give the scenarios different
            classes, put `agents` in a dict by their names, as in `{"base": None, "masks": {Masked: 0.5}}`.
    """
    return contrast_keeping(Keep.EXPOSURE, base, others, options)


def _agents_by_scenario(agents: Any, names: list[str]) -> list[Any]:
    """Return each scenario's classes."""
    if not (isinstance(agents, Mapping) and any(isinstance(key, str) for key in agents)):
        return [agents] * len(names)
    require_known("scenario", agents, names)
    return [agents.get(name) for name in names]


def contrast_keeping(
    keep: Keep, base: Scenario, others: Scenario | Mapping[str, Scenario], options: Options
) -> Contrast:
    """Do what `contrast` does, for a caller who reads only so much of its results."""
    named = dict(others) if isinstance(others, Mapping) else {tables_of(others).scenario.name: others}
    if not named or "base" in named:
        raise InputError('give at least one other scenario, under a name other than "base".')
    for name, other in named.items():
        if (other.days, other.population) != (base.days, base.population):
            raise InputError(
                f"{quoted(name)} has {other.population:,} people and {other.days} days, but the base has "
                f"{base.population:,} and {base.days}. Give them the same --population and --days."
            )
    scenarios = [base, *named.values()]
    agents = _agents_by_scenario(options.get("agents"), ["base", *named])
    with quietly():  # the plan gives the warnings
        code = UsersCode(options, agents)
        exact = suit_events(scenarios, code)
    # Other shares of the classes would give people other numbers, and so other luck.
    layouts = {tuple((each.share, each.group, each.state) for each in profiles) for profiles in code.profiles}
    can_pair = len(layouts) == 1 and base.population <= MAX_DISTINCT_PEOPLE
    can_pair &= not any(obstacle(each, "events") for each in scenarios)
    if can_pair and exact and not any(options.get(key) for key in ("engine", "step")):
        runs = (options.get("replicates") or DEFAULT_REPLICATES) * len(scenarios)
        can_pair = runs * Workload.from_ode(base).seconds("events", 4, paired=True) < _PAIRING_SECONDS
        options = {**options, "engine": "events" if can_pair else None}
    plan = Plan(scenarios, options, DEFAULT_REPLICATES, can_pair, keep, agents)
    results = dict(zip(["base", *named], plan.results(), strict=True))
    with_deaths = all(scenario.dead for scenario in scenarios)
    if not with_deaths and any(scenario.dead for scenario in scenarios):
        warn('deaths are left out, as not every scenario lists its "dead" compartments.')
    before, rows = run_outcomes(results["base"]).to_numpy().T, []
    for name in named:
        for (outcome, sign), old, new in zip(
            _SIGNS.items(), before, run_outcomes(results[name]).to_numpy().T, strict=True
        ):
            if np.isnan(new - old).any():
                warn(f"infections are left out, as {plan.model} does not count them in a dict called moves.")
            elif with_deaths or outcome != "deaths averted":
                gain = (old.var() + new.var()) / (new - old).var() if (new - old).var() else np.nan
                rows.append(
                    (name, outcome, old.mean(), new.mean(), *mean_interval(sign * (new - old) + 0.0), gain)
                )
    columns = ["scenario", "outcome", "base", "other", "effect", "low", "high", "pairing_gain"]
    return Contrast(pd.DataFrame(rows, columns=columns), results, can_pair and plan.engine == "events")
