"""The days of a run or of its ODE, in one form, so that the page can show either in the same way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import ode
from abm.comparison.outbreaks import OUTCOMES, outcomes_in, outcomes_of
from ode.arrays import Floats
from ode.results.result import Batch


class Record(NamedTuple):
    """The days so far.

    Attributes:
        totals: By day and variable.
        parts: For whichever of `group`, `place`, `layer` and `class` there are: by day, label and variable.
    """

    scenario: ode.Scenario
    totals: Floats
    parts: dict[str, Floats]

    @property
    def day(self) -> int:
        """The last of the days."""
        return len(self.totals) - 1

    def outcomes(self, day: int) -> dict[str, float]:
        """Return the infections, the peak with its day, and any deaths, up to a day."""
        values = dict(zip(OUTCOMES, outcomes_in(self.scenario, self.totals[None, : day + 1])[0], strict=True))
        return {name: values[name] for name in outcomes_of(self.scenario)}

    def table(self, kind: str | None, classes: Sequence[str]) -> pd.DataFrame:
        """Return the days in the form of runs.csv, or for a kind of part, of by_KIND.csv."""
        every_day = np.pad(self.totals, ((0, self.scenario.days - self.day), (0, 0)))
        moments = {name: np.stack([means, np.zeros_like(means)]) for name, means in self.parts.items()}
        result = ode.Result(self.scenario, "mesa", [Batch(every_day[None], moments)], classes=classes)
        return result.by(kind) if kind else result.runs.head(self.day + 1)
