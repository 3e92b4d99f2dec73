"""A scenario's outcomes with any set of its features, in an infinite population.

They are the ODE's where that is exact. Otherwise they are those of the nearest set of features for which it
is, plus the difference between the two sets' paired runs.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from abm.comparison.outbreaks import OUTCOMES, outcomes_in
from abm.comparison.pairing import has_exact_ode, pairing
from abm.ensembles.plan import Options, Plan
from abm.ensembles.replicates import Keep
from abm.ensembles.users_code import UsersCode
from ode.arrays import Floats
from ode.machine.progress import announcing
from ode.results.result import Batch, Result, run_batches
from ode.scenario.features import CLASSES, features_of, idle_features, spatial_features, without
from ode.scenario.scenario import Scenario

Features = frozenset[str]
Wanted = Sequence[tuple[Features, range]]  # sets of features, each with some replicates


class Variants:
    """A scenario and its classes, with any set of the features.

    Attributes:
        features: All of them.
        active: Those that can have an effect.
        whole: The same, as a set.
        needed: Those that must be there before the classes are.
        ode_only: Whether the user asked for no runs.
    """

    def __init__(self, scenario: Scenario, options: Options) -> None:
        self._agents, self.ode_only = options.get("agents"), options.get("engine") == "ode"
        self._profiles = UsersCode({}, [self._agents]).profiles[0]
        self.features = features_of(scenario, bool(self._profiles))
        self.active = [name for name in self.features if name not in idle_features(scenario)]
        self.whole = frozenset(self.active)
        spatial = spatial_features(scenario) if any(x.behaviour for x in self._profiles) else []
        self.needed = [name for name in spatial if name in self.whole]
        self.scenario = functools.cache(lambda features: without(scenario, self.whole - features))

    def is_exact(self, features: Features) -> bool:
        """Say whether the ODE will do for these features."""
        profiles = self._profiles if CLASSES in features else ()
        return self.ode_only or has_exact_ode(self.scenario(features), profiles)

    def nearest_exact(self, features: Features) -> Features:
        """Return these features, without those that the ODE cannot follow beside the ones before them."""
        if self.is_exact(features):
            return features
        kept = Features()
        for name in self.active:
            if name in features and self.is_exact(kept | {name}):
                kept |= {name}
        return kept

    def inputs(self, sets: Sequence[Features], options: Options) -> tuple[list[Scenario], UsersCode]:
        """Return what a plan needs to run each of these sets."""
        agents = [self._agents if CLASSES in features else None for features in sets]
        return list(map(self.scenario, sets)), UsersCode(options, agents)


class Measured:
    """Solves and runs what it takes to know the outcomes that are wanted. Those include the whole scenario's.

    Attributes:
        nearest: For each set that is wanted, the set whose ODE stands for it.
        curves: Those ODEs.
        runs: The whole scenario's, with as much as is to be kept.
    """

    def __init__(self, variants: Variants, wanted: Wanted, options: Options, keep: Keep) -> None:
        self._variants, self._scenario = variants, variants.scenario(variants.whole)
        self._every = range(max(replicates.stop for _, replicates in wanted))
        self.nearest = {features: variants.nearest_exact(features) for features in dict(wanted)}
        self.curves = self._solve(options if variants.ode_only else Options(engine="ode", workers=1))
        self._by_ode = {x: outcomes_in(self._scenario, next(run_batches(y))) for x, y in self.curves.items()}
        self._by_run: dict[Features, Floats] = {}
        self.runs = self.curves[variants.whole] if variants.ode_only else self._run(wanted, options, keep)

    def outcomes(self, features: Features, replicates: range) -> Floats:
        """Return a set's `OUTCOMES`, by replicate."""
        values = np.tile(self._by_ode[exact := self.nearest[features]], (len(replicates), 1))
        if exact != features:
            values += self._by_run[features][replicates] - self._by_run[exact][replicates]
        return values

    def chance(self) -> Floats:
        """Return what the finite population adds to the whole scenario's `OUTCOMES`, by replicate."""
        whole = self._variants.whole
        return np.asarray(self._by_run[whole] - self.outcomes(whole, self._every))

    def _solve(self, options: Options) -> dict[Features, Result]:
        sets = list(dict.fromkeys(self.nearest.values()))
        scenarios, code = self._variants.inputs(sets, options)
        with announcing("Solving the ODE for each set of features"):
            results = Plan(scenarios, options, keep=Keep.TOTALS, code=code).results()
        return dict(zip(sets, results, strict=True))

    def _run(self, wanted: Wanted, options: Options, keep: Keep) -> Result:
        always = [self._variants.whole, self.nearest[self._variants.whole]]
        work = [(features, self._every) for features in always]
        for features, replicates in wanted:
            if (exact := self.nearest[features]) != features:
                work += [(each, replicates) for each in (features, exact) if each not in always]
        sets, ranges = zip(*dict.fromkeys(work), strict=True)
        scenarios, code = self._variants.inputs(sets, options)
        options = {**options, "replicates": len(self._every)}
        options, paired = pairing(scenarios, code, options, sum(map(len, ranges)))
        plan = Plan(scenarios, options, paired=paired and len(sets) > 1, keep=keep, code=code, ranges=ranges)
        self._by_run = {features: np.full((len(self._every), len(OUTCOMES)), np.nan) for features in sets}
        with plan.running() as batches:

            def of_whole() -> Iterator[Batch]:
                for index, replicates, batch in batches:
                    self._by_run[sets[index]][replicates] = outcomes_in(self._scenario, batch.totals)
                    if not index:
                        yield batch

            return plan.job(0).result(of_whole(), plan.releases)
