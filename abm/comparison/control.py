"""Control ensembles: stock people at the same size, for gaps that theory cannot account for."""

import numpy as np

from abm.comparison.gaps import allowance
from abm.ensembles.choice import Workload
from abm.ensembles.keeping import Keep
from abm.ensembles.plan import Options, Plan
from abm.support import obstacle
from ode.arrays import Floats
from ode.results.result import Result
from ode.scenario.scenario import Scenario

_AFFORDABLE_SECONDS = 20.0
_FINE_STEPS_A_DAY = 20


def explain_by_control(
    scenario: Scenario, runs: Result, curves: Floats, step: Floats, spread: Floats | None, workers: int | None
) -> tuple[str, str | None]:
    """Return the cause of the runs' gap to the ODE's `curves`, and the engine whose control shows it.

    `step` is the runs' error with infinitely many people, and `spread` is theory's, if that applies.
    """
    work, names = Workload(scenario), list(scenario.compartments)
    able = [name for name in ("events", "counts") if not obstacle(scenario, name, work.people)]
    seconds = {name: work.seconds(name, _FINE_STEPS_A_DAY) for name in able}

    def shows_the_gap(engine: str, own_step: float | None, step_error: Floats | float) -> bool:
        size = int(np.clip(_AFFORDABLE_SECONDS / 10 / seconds[engine], runs.replicates, 10 * runs.replicates))
        seed = (runs.seed or 0) + 1
        options = Options(engine=engine, replicates=size, seed=seed, step=own_step, workers=workers)
        (control,) = Plan([scenario], options, keep=Keep.TOTALS).results()
        mean = control.mean[names].to_numpy()
        rest = runs.mean[names].to_numpy() - step_error - mean
        # Where theory says that the size matters little, the control must show a gap of its own.
        has_gap = spread is None or (np.abs(mean - curves) > allowance(control, spread) / 2).any()
        return bool(has_gap and (np.abs(rest) <= allowance(runs, spread, control)).all())

    affordable = [name for name in able if seconds[name] * runs.replicates < _AFFORDABLE_SECONDS]
    other = min(affordable or able[-1:], key=lambda name: name == runs.engine)
    if shows_the_gap(other, 1 / _FINE_STEPS_A_DAY if other == "counts" else None, step):
        return "finite population", other
    # A step trims the noise, and so the chance of dying out. Many runs can resolve that, in either ensemble.
    same = "events" if runs.step is None else "counts"
    if (
        spread is None
        and same in able
        and (same, runs.step) != (other, None)
        and shows_the_gap(same, runs.step, 0)
    ):
        return "finite population" if runs.step is None else "finite population and step", same
    return "unexplained", None


def without_classes(scenario: Scenario, runs: Result, workers: int | None) -> Result:
    """Run stock people as often. Unlike the ODE, they have the network, the tracing and the early luck."""
    if runs.engine == "ode":
        return Plan([scenario], {"engine": "ode"}).results()[0]
    stepped = runs.engine != "events" and not obstacle(scenario, "counts")
    engine, step = ("counts", runs.step) if stepped else ("events", None)
    seed = (runs.seed or 0) + 1
    options = Options(engine=engine, replicates=runs.replicates, seed=seed, step=step, workers=workers)
    return Plan([scenario], options, keep=Keep.TOTALS).results()[0]
