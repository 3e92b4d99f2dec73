"""Warning of assignments, to agents or to their model, that the model will never read.

A check on each assignment would slow every step, so the model calls this from time to time.
"""

import inspect
import numbers
from contextlib import suppress

import mesa

from abm.agents.activation import has_step
from abm.agents.registry import Registry
from abm.agents.spelling import warn_if_misspelt
from ode.errors import InputError, warn
from ode.scenario.scenario import Scenario

_MESA_S = ("time", "steps", "running")
_SAMPLE = 1000  # agents of a class. To look at one slows their later steps


def check_assignments(model: mesa.Model, registry: Registry, scenario: Scenario, checked: set[str]) -> None:
    """Look at the names that have been assigned to, but for those in `checked`, which this adds to.

    It looks at a sample of each class and, once the run is over, at all who had a `step` or an `on_move`.
    """
    for kind, cohort in registry.cohorts.items():
        acted = has_step(kind) or kind in registry.histories.listeners
        rows = (
            cohort.rows
            if acted and model.day >= scenario.days
            else cohort.rows[:: max(len(cohort.rows) // _SAMPLE, 1)]
        )
        own = [vars(registry.agents[row]) for row in rows.tolist()]
        for name in sorted(set().union(*own) - checked):
            checked.add(name)
            warn_if_misspelt(kind, name)
            if name in ("infector", "days_in_state") and not all(name in each for each in own):
                warn(f"assigning to {kind.__name__}.{name} hides the model's, for good. Use another name.")
    for name in scenario.parameters:
        value = inspect.getattr_static(model, name, None)
        if isinstance(value, numbers.Real) and name not in _MESA_S and f"model.{name}" not in checked:
            with suppress(InputError):  # a live parameter has no one value
                if value != scenario.value(name):
                    checked.add(f"model.{name}")
                    warn(f"assigning to model.{name} changes no rate. Use model.set_parameters({name}=…).")
