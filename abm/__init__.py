"""Individuals and chance: the Mesa model, the compiled engines, ensembles, and comparison with the ODE."""

from typing import TYPE_CHECKING, Any

from abm.agents.columns import Column
from abm.comparison.compare import Comparison, compare
from abm.comparison.contrast import Contrast, contrast
from abm.comparison.outbreaks import died_out
from abm.ensembles.plan import Options
from abm.ensembles.sensitivity import sensitivity
from abm.ensembles.simulate import simulate
from abm.ensembles.sweep import sweep
from abm.filtering.likelihood import log_likelihood
from abm.forecasting.backtest import Backtest, backtest
from abm.forecasting.forecast import forecast
from abm.history import History, follow
from abm.stepping.limit import step_limit

if TYPE_CHECKING:
    from abm.agents.model import Model
    from abm.agents.person import Person
    from abm.agents.profiles import as_groups

__all__ = [
    "Backtest",
    "Column",
    "Comparison",
    "Contrast",
    "History",
    "Model",
    "Options",
    "Person",
    "as_groups",
    "backtest",
    "compare",
    "contrast",
    "died_out",
    "follow",
    "forecast",
    "log_likelihood",
    "sensitivity",
    "simulate",
    "step_limit",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import Mesa, which takes a second or more, only when one of its classes is wanted."""
    if name in ("Model", "Person", "as_groups"):
        from abm.agents import model, profiles

        return getattr(profiles if name == "as_groups" else model, name)
    raise AttributeError(f"module 'abm' has no attribute {name!r}")
