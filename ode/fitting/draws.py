"""Drawing positions that the reports allow, from the normal approximation to the likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ode.arrays import Floats
from ode.fitting.likelihood import Scatter
from ode.fitting.problem import Problem

_CANDIDATES = 500
_TRIES = 60
_NARROWING = 0.7
_LEFT_OUT = 1e-3  # the share of an exactly normal likelihood that is refused


class Draws:
    """The approximation, cut to the ranges and to the region where the likelihood is high.

    Where the data leave a direction open, the approximation reaches far past the ranges, and straight on
    where the likelihood's ridge bends. So a draw is checked, and after each refusal the widest directions
    are narrowed. Clipping it to the ranges instead would push it off the ridge.
    """

    def __init__(
        self, problem: Problem, best: Floats, covariance: Floats, scatters: Sequence[Scatter]
    ) -> None:
        self._problem, self._best, self._scatters = problem, best, scatters
        variances, self._directions = np.linalg.eigh(covariance)
        self._spreads = np.sqrt(np.maximum(variances, 0))
        reports = sum(len(series.values) for series in problem.observed)
        margin = special.chdtri(len(best), _LEFT_OUT) * reports / (reports - len(best))
        self._worst = problem.deviance(best, scatters) + margin

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one position."""
        low, high = self._problem.bounds
        for widest in np.linalg.norm(high - low) * _NARROWING ** np.arange(_TRIES):
            offsets = rng.normal(0, np.minimum(self._spreads, widest), (_CANDIDATES, len(low)))
            points = self._best + offsets @ self._directions.T
            inside = points[((low <= points) & (points <= high)).all(axis=1)]
            if len(inside) and self._problem.deviance(inside[0], self._scatters) <= self._worst:
                return np.asarray(inside[0])
        return self._best
