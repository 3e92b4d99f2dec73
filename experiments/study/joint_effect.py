"""One step of an explanation: what some features change together, beside all of a scenario's others."""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

import abm
import ode
from abm.comparison.outbreaks import OUTCOMES
from abm.comparison.variants import Measured, Variants
from abm.ensembles.replicates import Keep


class JointEffect(NamedTuple):
    """The features' effect, and that of chance. Each has a row for each replicate, and a column by outcome.

    Attributes:
        exact: Whether the ODE gave the `effect`.
        without: The scenario that lacks the features.
        runs: Those of the scenario that has them, with their exposure.
    """

    effect: pd.DataFrame
    chance: pd.DataFrame
    exact: bool
    without: ode.Scenario
    runs: ode.Result


def joint_effect(scenario: ode.Scenario, features: Collection[str], options: abm.Options) -> JointEffect:
    """Set a scenario against itself without these features."""
    variants, every = Variants(scenario, options), range(options.get("replicates") or 1)
    sets = variants.whole, variants.whole.difference(features)
    measured = Measured(variants, [(each, every) for each in sets], options, Keep.EXPOSURE)
    after, before = (measured.outcomes(each, every) for each in sets)
    effect, chance = (pd.DataFrame(x, columns=OUTCOMES) for x in (after - before, measured.chance()))
    exact = all(measured.nearest[each] == each for each in sets)
    return JointEffect(effect, chance, exact, variants.scenario(sets[1]), measured.runs)
