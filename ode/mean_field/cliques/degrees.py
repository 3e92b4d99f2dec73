"""The edge-based correction (Volz 2008; Miller, Slim and Volz 2012).

Each edge is one more way to be infected. So those who are still susceptible have degree k in proportion to
p(k)·θ^k, where θ is the chance that an edge has not passed infection on. Their mean degree tells θ, and so
their *excess degree*: the mean number of other edges that one of them has, seen from an edge.
"""

import math

import numpy as np
from scipy import interpolate, special

from ode.arrays import Array, Floats, Ints
from ode.tables.layer import Layer

_POINTS = 2001
_MOST_LOG_THETA = 40
_MOST_VALUES = 2000  # distinct degrees


class Degrees:
    """A distribution of degrees, given the logarithm of each one's weight.

    Attributes:
        values: The degrees that occur.
        shares: Those of the people who have them.
        mean: Their mean.
        excess: The mean number of other edges, for someone at the end of one.
    """

    def __init__(self, values: Floats, logs: Floats) -> None:
        self.values, self.shares = values, special.softmax(logs)
        self.mean = float(self.shares @ values)
        self.excess = float(self.shares @ (values * (values - 1))) / self.mean
        fine = 0.1 / (values.max() + 1)
        log_theta = fine * np.sinh(np.linspace(-1, 1, _POINTS) * np.arcsinh(_MOST_LOG_THETA / fine))
        tilted = special.softmax(logs + log_theta[:, None] * values, axis=1)
        mean, two_edges = tilted @ values, tilted @ (values * (values - 1))
        kept = np.diff(mean, prepend=-1) > 1e-9
        self._range, excess = mean[kept][[0, -1]], two_edges[kept] / np.maximum(mean[kept], 1e-300)
        self._excess = np.polynomial.Polynomial(excess[0])
        if kept.sum() > 1:
            self._excess = interpolate.CubicSpline(mean[kept], excess)

    def generating(self, chance: Floats) -> Floats:
        """Go from the chance of something along one edge to its chance along all of a person's."""
        return np.asarray(chance[..., None] ** self.values @ self.shares)

    def excess_generating(self, chance: Floats) -> Floats:
        """Likewise, for all but the edge by which they were reached."""
        others = np.maximum(self.values - 1, 0)
        return np.asarray(chance[..., None] ** others @ (self.shares * self.values) / self.mean)

    def mean_and_excess(self, ends: Floats, people: Floats) -> tuple[Floats, Floats]:
        """Return both degrees of some people, given the ends of edges that they have."""
        mean = np.minimum(np.maximum(ends / people, self._range[0]), self._range[1])
        return mean, self._excess(mean)


def degrees_of(layer: Layer, members: float) -> Degrees:
    """Return the degrees of a generated graph or of partners, among so many people."""
    mean = layer.strength
    if layer.kind == "degrees":
        return _from_shares(layer.shares)
    half = round(mean / 2)
    if layer.kind == "scale_free":  # Bollobás et al. (2001), up to the degree of the largest hub
        values = np.arange(half, half * math.sqrt(members) + 2)
        return _from_shares(np.append(np.zeros(half), 1 / (values * (values + 1) * (values + 2))))
    highest = min(mean + 10 * math.sqrt(mean) + 19, layer.settings.get("most", np.inf))
    values = np.arange(math.floor(highest) + 1.0)
    if layer.kind == "small_world":  # Barrat and Weigt (2000): each keeps their own half of the edges
        moved, far = layer.settings["rewiring"], np.arange(half + 1)
        left = _binomial(far, np.array(half), 1 - moved)
        gained = _poisson(values, half * moved)
        return _from_shares(np.append(np.zeros(half), np.convolve(*map(special.softmax, (left, gained)))))
    return Degrees(values[-_MOST_VALUES:], _poisson(values, mean)[-_MOST_VALUES:])


def thinned(people: Ints, kept: float) -> Degrees:
    """Return the degrees of so many people with 0, 1, … edges, if each edge is kept with some chance."""
    had = np.flatnonzero(people)
    if kept > 1 - 1e-9:
        return _from_shares(people.astype(float))
    return _from_shares(np.exp(_binomial(np.arange(len(people))[:, None], had, kept)) @ people[had])


def _binomial(hits: Array, trials: Array, chance: float) -> Floats:
    """Return the logarithm of the probability, as `_poisson` does."""
    misses = np.maximum(trials - hits, 0)
    orders = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(trials - hits + 1)
    return np.asarray(orders + special.xlogy(hits, chance) + special.xlogy(misses, 1 - chance))


def _poisson(values: Floats, mean: float) -> Floats:
    return np.asarray(special.xlogy(values, mean) - special.gammaln(values + 1))


def _from_shares(shares: Floats) -> Degrees:
    values = np.flatnonzero(shares)
    return Degrees(values.astype(float), np.log(shares[values]))
