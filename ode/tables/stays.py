"""A stay as a Coxian chain: stages in a row, each of which may be the last.

The stages' rates rise or fall by a constant factor. For given rates, the chance of leaving from each stage
follows by non-negative least squares on the survival curve, so only two numbers are searched for.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ode.arrays import Floats
from ode.schema.parts import Stay

NOT_CLOSE = 0.01
_CLOSE_ENOUGH = 0.001
_MOST_FITTED = 40  # stages. A longer chain has one rate for all.
_STAGES_TRIED = (2, 3, 4, 6, 8, 10, 14, 20)  # above the fewest that can have so small a spread
_FASTEST = 200.0  # a stage's rate, in stays; the stepped engines must follow it
# Times, in mean stays. The spacing doubles after each block.
_SPACINGS = np.repeat(2.0 ** np.arange(-11, 7), 32)
_TIMES = np.append(0, np.cumsum(_SPACINGS))
_WEIGHTS = np.convolve(_SPACINGS, [0.5, 0.5])


class Chain(NamedTuple):
    """By stage, the rates of going on and of leaving, for a mean stay of 1.

    `gap` is the area between its survival curve and the wanted one: how far a stay is off, on average.
    """

    onward: Floats
    leaving: Floats
    gap: float = 0.0


def erlang(stages: int) -> Chain:
    """Return equal stages, which everyone passes through."""
    last = np.arange(stages) == stages - 1
    return Chain(float(stages) * ~last, float(stages) * last)


def fewest_stages(stay: Stay) -> float:
    """Return how many stages it takes to have as little spread as a stay has."""
    return math.ceil(stay.cv**-2 * (1 - 1e-3)) if stay.cv > 1e-3 else math.inf


@functools.lru_cache(maxsize=64)
def chain_for(stay: Stay, most: int) -> Chain:
    """Return the shortest chain that is close to a stay, or else the closest of at most so many stages."""
    fewest = fewest_stages(stay)
    sizes = [stay.stages] if stay.stages else [min(fewest + more, most) for more in (0, *_STAGES_TRIED)]
    first, *longer = dict.fromkeys(map(int, sizes))
    best = _fitted(stay, first)
    for size in longer:
        if best.gap < _CLOSE_ENOUGH:
            break
        chain = _fitted(stay, size)
        if chain.gap < 0.9 * best.gap:
            best = chain
    return best


def _survival(stay: Stay, times: Floats) -> Floats:
    variance = stay.cv**2
    if stay.cv <= 1e-3:
        return np.asarray(times < 1, float)
    if stay.distribution == "gamma":
        return np.asarray(special.gammaincc(1 / variance, times / variance))
    with np.errstate(divide="ignore", over="ignore"):
        if stay.distribution == "lognormal":
            sigma = math.sqrt(math.log1p(variance))
            return np.asarray(special.ndtr(-np.log(times) / sigma - sigma / 2))
        shape = optimize.brentq(
            lambda k: special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - math.log1p(variance),
            0.1,
            1e4,
        )
        return np.asarray(np.exp(-((times * special.gamma(1 + 1 / shape)) ** shape)))


def _fitted(stay: Stay, size: int) -> Chain:
    fine = np.linspace(0, 30, 60_001)[1:] - 30 / 120_000
    gap = float(abs(special.gammaincc(size, size * fine) - _survival(stay, fine)).mean() * 30)
    best, wanted = erlang(size)._replace(gap=gap), _survival(stay, _TIMES)
    if size <= fewest_stages(stay) or gap < _CLOSE_ENOUGH / 10:
        return best

    def attempt(logs: Floats) -> Chain:
        rates = np.exp(logs[0] + logs[1] * np.linspace(-0.5, 0.5, size))
        return _mixture(rates.clip(1e-3, max(_FASTEST, 2.0 * size)), wanted)

    slopes = (0, -2, -5, -8) if size <= _MOST_FITTED else (0,)
    starts = [
        np.array([math.log(size * speed), slope]) for speed in (0.1, 0.3, 0.6, 0.9, 1) for slope in slopes
    ]
    start = min(starts, key=lambda logs: attempt(logs).gap)
    if size <= _MOST_FITTED:
        options = {"maxfev": 50, "initial_simplex": start + np.array([[0, 0], [0.3, 0], [0, -1]])}
        start = optimize.minimize(lambda x: attempt(x).gap, start, method="Nelder-Mead", options=options).x
    return min(best, attempt(start), key=lambda chain: chain.gap)


def _mixture(rates: Floats, wanted: Floats) -> Chain:
    """Return the best chain whose stages have these rates, scaled to a mean of exactly 1."""
    step = linalg.expm((np.diag(rates[:-1], 1) - np.diag(rates)) * _SPACINGS[0])
    present = np.zeros((len(_TIMES), len(rates)))
    present[0, 0] = 1
    for index, spacing in enumerate(_SPACINGS):
        if index and spacing > _SPACINGS[index - 1]:
            step = step @ step
            step[step < 1e-100] = 0  # arithmetic on the tiniest numbers is slow
        present[index + 1] = present[index] @ step
    curves, means = np.cumsum(present, axis=1), np.cumsum(1 / rates)  # of those who leave from each stage
    rows = np.vstack([curves * _WEIGHTS[:, None] ** 0.5, np.full(len(rates), 100.0), 100 * means])
    goal = np.append(wanted * _WEIGHTS**0.5, [100, 100])
    shares = optimize.nnls(rows, goal, maxiter=100 * len(rates))[0]
    shares[-1] += 1e-12
    shares /= shares.sum()
    mean, last = means @ shares, shares / np.cumsum(shares[::-1])[::-1]
    gap = abs(curves @ shares - wanted) @ _WEIGHTS + abs(mean - 1)
    return Chain(mean * rates * (1 - last), mean * rates * last, float(gap))
