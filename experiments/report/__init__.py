"""Figures and reports. Each `plot_` function returns a Matplotlib figure."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.report.figures import plot_comparison, plot_result
    from experiments.report.fit_figures import plot_fit, plot_posterior, plot_track
    from experiments.report.maps import animate_map, plot_map
    from experiments.report.saving import save_comparison, save_contrast, save_fit, save_track

__all__ = [
    "animate_map",
    "plot_comparison",
    "plot_fit",
    "plot_map",
    "plot_posterior",
    "plot_result",
    "plot_track",
    "save_comparison",
    "save_contrast",
    "save_fit",
    "save_track",
]


def __getattr__(name: str) -> Any:
    """Import Matplotlib and the engines, which take a second, only when they are wanted."""
    for part in ("figures", "fit_figures", "maps", "saving") if name in __all__ else ():
        if hasattr(module := importlib.import_module(f"{__name__}.{part}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
