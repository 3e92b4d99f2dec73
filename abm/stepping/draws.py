"""Random numbers for one run, or for a run in each lane. No lane's numbers depend on the others.

A stream is two floats: its key, and how many numbers it has given. Only a lane that needs a number takes one.
The libraries' logarithm and exponential take one lane at a time, so series stand in for them here.
"""

import math

import numpy as np

from abm.compiling import helper, routine
from abm.lanes import any_of, binary_exponent, floor, hashed, mantissa, where
from ode.arrays import Floats

LARGE_MEAN = 20.0
_COUNTLESS = 2.0**100  # trials, with which a binomial is a Poisson
_NO_MASS = 1e-14
_ATANH = tuple(2 / power for power in range(23, 0, -2))
_EXP = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_SIN = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(15, 0, -2))


def new_streams(rng: np.random.Generator, runs: tuple[int, ...] = ()) -> Floats:
    """Return a stream; or several, along the last axis."""
    keys = rng.integers(2**62, size=runs)  # which are the bits of finite floats
    return np.array([np.asarray(keys).view(float), np.zeros(runs)])


def stream_of(seeds: np.random.SeedSequence) -> Floats:
    """Return the stream of one replicate."""
    return np.array([seeds.generate_state(1, np.uint64)[0] >> np.uint64(2), 0], np.uint64).view(float)


@helper
def uniform(stream: Floats, needed: bool) -> float:
    """Draw a number strictly between 0 and 1."""
    stream[1] += needed
    return float(hashed(stream[0], stream[1]))


@helper
def exponential(stream: Floats, needed: bool) -> float:
    """Draw a wait with mean 1."""
    point = uniform(stream, needed)
    rest = mantissa(point) / 2
    return float((-1 - binary_exponent(point)) * math.log(2) - _log_1_minus(1 - rest))


@helper
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@helper
def _log_1_minus(x: float) -> float:
    """For x from 0 to 1/2."""
    ratio = x / (2 - x)
    return -ratio * _polynomial(_ATANH, ratio * ratio)


@helper
def _exp(x: float) -> float:
    """For x from -28 to 0."""
    root = _polynomial(_EXP, x * (1 / 32))
    for _ in range(5):
        root *= root
    return root


@helper
def _normal(stream: Floats, needed: bool) -> float:
    """By the method of Box and Muller (1958)."""
    radius = math.sqrt(2 * exponential(stream, needed))
    angle = math.pi * (uniform(stream, needed) - 0.5)
    return radius * angle * _polynomial(_SIN, angle * angle)


@helper
def _large_binomial(trials: float, p: float, normal: float) -> float:
    """Return the number whose whole part is the binomial's quantile at the same level as a normal's.

    This is the asymptotic expansion of Giles and Beentjes (2024), to the term in 1 / variance.
    """
    q, square = 1 - p, normal * normal
    variance = trials * p * q
    over_sd = 1 / math.sqrt(variance)
    second = (2 + 2 * p + (q - p) * square) * (1 / 6)
    third = normal * (14 * p * q - 2 - (1 + 2 * p * q) * square) * (1 / 72)
    fourth = (p - q) * (2 + p * q) * (16 - square * (7 + 3 * square)) * (1 / 1620)
    return trials * p + second + over_sd * (variance * normal + third + over_sd * fourth)


@routine
def binomial(stream: Floats, trials: float, chance: float) -> float:
    """Draw a binomial: by inversion if its mean is small, and else by `_large_binomial`."""
    p = min(chance, 1 - chance)
    mean = trials * p
    small, large, drawn = (mean > 0) & (mean < LARGE_MEAN), mean >= LARGE_MEAN, 0.0
    if any_of(small):
        point = where(small, uniform(stream, small), -math.inf)
        if any_of(point > 1 - mean):
            odds, mass, count = p / (1 - p), _exp(where(small, trials * _log_1_minus(p), 0.0)), 0.0
            going = (point > mass) & small
            while any_of(going):
                drawn += going
                point -= mass
                mass *= odds * ((trials - count) * (1 / (count + 1)))
                count += 1
                going = going & (point > mass) & (mass > _NO_MASS)
    if any_of(large):
        drawn = where(large, max(floor(_large_binomial(trials, p, _normal(stream, large))), 0.0), drawn)
    drawn = min(drawn, trials)
    return float(where(chance > 0.5, trials - drawn, drawn))


@helper
def poisson(stream: Floats, mean: float) -> float:
    """Draw a Poisson count."""
    return binomial(stream, _COUNTLESS + 0 * mean, mean / _COUNTLESS)
