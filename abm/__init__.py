"""Individuals and chance: the Mesa model, the compiled engines, ensembles, and comparison with the ODE."""

import importlib
from typing import TYPE_CHECKING, Any

from abm.agents.attributes import Column
from abm.comparison.compare import Comparison, compare
from abm.comparison.contrast import Contrast, contrast
from abm.comparison.outbreaks import died_out
from abm.ensembles.plan import Options, simulate
from abm.ensembles.sensitivity import sensitivity
from abm.ensembles.sweep import sweep
from abm.filtering.likelihood import log_likelihood
from abm.flows import Flows
from abm.forecasting.backtest import Backtest, backtest
from abm.forecasting.forecast import forecast, hub_forecast
from abm.forecasting.track import Track, track
from abm.history import History, follow
from abm.stepping.limit import step_limit

if TYPE_CHECKING:
    from abm.agents.model import Model
    from abm.agents.person import Person
    from abm.agents.profiles import as_groups
    from abm.filtering.posterior import Posterior, fit
    from abm.plain import PlainModel, PlainPerson

_SLOW_TO_IMPORT = {
    "Model": "agents.model",
    "Person": "agents.model",
    "as_groups": "agents.profiles",
    "PlainModel": "plain",
    "PlainPerson": "plain",
    "Posterior": "filtering.posterior",
    "fit": "filtering.posterior",
}

__all__ = [
    "Backtest",
    "Column",
    "Comparison",
    "Contrast",
    "Flows",
    "History",
    "Model",
    "Options",
    "Person",
    "PlainModel",
    "PlainPerson",
    "Posterior",
    "Track",
    "as_groups",
    "backtest",
    "compare",
    "contrast",
    "died_out",
    "fit",
    "follow",
    "forecast",
    "hub_forecast",
    "log_likelihood",
    "sensitivity",
    "simulate",
    "step_limit",
    "sweep",
    "track",
]


def __getattr__(name: str) -> Any:
    """Import Mesa or SciPy's distributions, which take up to a second, only when they are wanted."""
    if name in _SLOW_TO_IMPORT:
        return getattr(importlib.import_module(f"abm.{_SLOW_TO_IMPORT[name]}"), name)
    raise AttributeError(f"module 'abm' has no attribute {name!r}")
