"""The drift: how a tracked epidemic's parameters take random walks, and how large their steps are.

Each particle has its own size for each noise, and its own scatter for each series. These wander too, so the
reports choose them. A walk takes heavy-tailed steps. The first one that bears on Rt is the transmission's.
That one also jumps now and then, and most particles pull it towards where Rt is 1: a little higher while
reports are under their usual level, or if they usually grow at that time of year. Rates here are by the week.
docs/forecasting.md gives the evidence.
"""

import contextlib
import math
import warnings

import numpy as np

from abm.filtering.particles import Particles
from ode.arrays import Array, Floats
from ode.fitting.observations import Observed
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.many import reproduction_numbers
from ode.theory.reproduction import Invasion

_PULL = 0.2  # the share of the way to its target that log Rt goes
_BY_LEVEL, _MOST_GAP = 0.1, 3.0  # the target, for each unit by which the level is under the usual one
_BY_GROWTH = 0.4  # the same for the usual growth
_RETHINK, _PULLED = 0.1, 0.9  # the chance that a particle draws afresh whether it is pulled; and that it is
_TAILS = 4
_JUMPS, _JUMP = 0.1, 0.6  # the chance of a sudden change, as by a lockdown; and its size in log Rt
_LONGEST_STEP, _MOST_LOG_FACTOR = 1.5, 3.5
_FIRST_SPREAD, _WANDER, _RETURN = 0.7, 0.25, 0.05  # of the logarithms of the sizes and the scatters
_SCATTER, _LOG_SCATTERS, _MOST_LOG_SIZE = 50.0, (0.5, 8.0), 2.0
_UNKNOWN_RT = 0.3  # the spread of its logarithm at a start
_LEAST_ELASTICITY = 0.2
WEEK, YEAR = 7, 365.25
_WIDTH = 14.0  # days; the standard deviation of the kernel round the same date in earlier years
_PRIOR_WEIGHT = 0.3  # the weight of the plain mean, and of no growth, beside 1 for each earlier year


class Usual:
    """What a series' own past says of its usual level, and of its usual growth at some time of year.

    Levels are the logarithm of 1 plus a week's reports, or plus a compartment's size.
    """

    def __init__(self, series: Observed, yearly: bool) -> None:
        self._yearly, rest = yearly, -series.days[-1] % WEEK
        daily = np.append(series.by_day(), np.full(rest, np.nan))
        known = np.zeros(len(daily))  # the day of each one's report
        for day, span in zip(series.days, np.maximum(series.spans, 1), strict=True):
            known[day - span + 1 : day + 1] = day
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of weeks with no report
            self._weeks = np.nanmean(daily[1:].reshape(-1, WEEK), axis=1)
        self._ends = WEEK * np.arange(1, len(self._weeks) + 1)
        self._known = np.maximum(known[1:].reshape(-1, WEEK).max(axis=1), self._ends)
        self._last = series.days[-1]

    def on(self, day: int) -> tuple[float, float]:
        """Return the level, or NaN, and the growth a week. Only the reports up to that day count."""
        weeks = np.where(self._known <= min(day, self._last), self._weeks, np.nan)
        if np.isnan(weeks).all():
            return math.nan, 0.0
        level, logs = math.log1p(np.nanmean(weeks)), np.log1p(weeks)
        if not self._yearly:
            return level, 0.0
        growth = _smoothed(np.diff(logs), day - self._ends[:-1], 0.0)
        return _smoothed(logs, day - self._ends, level), growth


def _smoothed(values: Floats, ages: Array, plain: float) -> float:
    known = ~np.isnan(values)
    off = ages[known] - YEAR * np.maximum(np.rint(ages[known] / YEAR), 1)
    weights = np.exp(-0.5 * (off / _WIDTH) ** 2) * WEEK / (_WIDTH * math.sqrt(math.tau))
    return float((weights @ values[known] + _PRIOR_WEIGHT * plain) / (weights.sum() + _PRIOR_WEIGHT))


class Drift:
    """The rules for one scenario. What differs by particle is carried by the particles.

    Attributes:
        undefined: Why there is no Rt, if there is none.
        transmission: The number of the noise that is pulled, if any is.
    """

    def __init__(self, tables: Tables) -> None:
        walks = np.array([noise.kind == "walk" for noise in tables.scenario.noise])
        self._walks = walks & (tables.noise_sds > 0)
        self.undefined, self._elasticity = "", 1.0
        self.transmission: int | None = None
        factors = np.vstack([np.ones(len(self._walks)), 1 + 0.1 * np.eye(len(self._walks))])
        try:
            start = tables.start(whole=False)[None]
            plain, *others = (
                Invasion(tables, tables.rates(0.0, factors=x), start).reproduction_number() for x in factors
            )
        except Undefined as reason:
            self.undefined = str(reason)
            return
        for number in np.flatnonzero(self._walks)[::-1] if plain and all(others) else ():
            if abs(elasticity := math.log(others[number] / plain, 1.1)) > _LEAST_ELASTICITY:
                self.transmission, self._elasticity = int(number), elasticity

    def begin(self, particles: Particles, series: int) -> None:
        """Give the particles their first values. Rt starts about anywhere from 1 to the scenario's own."""
        count, rng, noises = particles.count, particles.rng, len(self._walks)
        particles.factors = np.ones((count, noises))
        particles.carried |= {
            "log sizes": rng.normal(0, _FIRST_SPREAD, (count, noises)),
            "log scatters": rng.normal(math.log(_SCATTER), _FIRST_SPREAD, (count, series)),
            "pulled": rng.random(count) < 0.5,
            "level": np.full(count, np.nan),
        }
        self.measure(particles)
        self.forget(particles, np.minimum(rng.uniform(0, 2, count), 1))

    def forget(self, particles: Particles, kept: Floats | float = 0.0) -> None:
        """Draw each particle's log Rt afresh, centred on the share `kept` of its present value."""
        if self.transmission is not None and particles.factors is not None:
            change = particles.rng.normal(0, _UNKNOWN_RT, particles.count) - (1 - kept) * log_rt(particles)
            steps = np.zeros(particles.factors.shape)
            steps[:, self.transmission] = change / self._elasticity
            _multiply(particles, steps)
            self.measure(particles)

    def step(self, particles: Particles, days: int, usual: Usual | None, ahead: bool) -> None:
        """Set the noise for the next few days. In a forecast, `ahead` of the reports, nothing jumps."""
        carried, rng, count, weeks = particles.carried, particles.rng, particles.count, days / WEEK
        for name, centre, (low, high) in (
            ("log sizes", 0.0, (-math.inf, _MOST_LOG_SIZE)),
            ("log scatters", math.log(_SCATTER), _LOG_SCATTERS),
        ):
            nearer = centre + (1 - _RETURN) ** weeks * (carried[name] - centre)
            carried[name] = rng.normal(nearer, _WANDER * math.sqrt(weeks)).clip(low, high)
        particles.sds = (sds := sizes(particles)) * ~self._walks
        steps = self._walks * sds * math.sqrt(days * (1 - 2 / _TAILS)) * rng.standard_t(_TAILS, sds.shape)
        if self.transmission is not None:
            jumps = rng.random(count) < _JUMPS * weeks * (not ahead)
            steps[:, self.transmission] += jumps * rng.normal(0, _JUMP, count) / self._elasticity
            afresh = rng.random(count) > (1 - _RETHINK) ** weeks
            carried["pulled"] = np.where(afresh, rng.random(count) < _PULLED, carried["pulled"])
            level, growth = usual.on(particles.day) if usual else (math.nan, 0.0)
            gap = np.nan_to_num(level - carried["level"]).clip(-_MOST_GAP, _MOST_GAP)
            away = _BY_GROWTH * growth + _BY_LEVEL * gap - log_rt(particles)
            share = carried["pulled"] * (1 - (1 - _PULL) ** weeks)
            steps[:, self.transmission] += share * away / self._elasticity
        _multiply(particles, steps.clip(-_LONGEST_STEP, _LONGEST_STEP))

    def measure(self, particles: Particles) -> None:
        """Set each particle's `rt`, without the day's white noise. It is NaN where it has no value."""
        particles.carried["rt"] = np.full(particles.count, np.nan)
        if not self.undefined and particles.factors is not None:
            factors, time = np.where(self._walks, particles.factors, 1), max(particles.day - 1, 0)
            rates = particles.latest_rates if self._walks.all() else None
            rates = rates or particles.rates_with(time, factors)
            along = np.log(factors[:, self.transmission or 0])
            with contextlib.suppress(Undefined, np.linalg.LinAlgError):
                rt = reproduction_numbers(particles.tables, rates, particles.census(), along, time)
                particles.carried["rt"] = rt

    def at_its_limit(self, particles: Particles) -> bool:
        """Say whether transmission has drifted about as far as it may, in most particles."""
        if self.transmission is None or particles.factors is None:
            return False
        return bool(abs(np.log(np.median(particles.factors[:, self.transmission]))) > _MOST_LOG_FACTOR - 0.5)


def sizes(particles: Particles) -> Floats:
    """Return the standard deviation of each noise, by particle."""
    return np.asarray(particles.tables.noise_sds * np.exp(particles.carried["log sizes"]))


def log_rt(particles: Particles) -> Floats:
    """Return the logarithm of each particle's Rt, or 0 where it has none."""
    rt = particles.carried["rt"]
    return np.log(np.where(rt > 0, rt, 1))


def _multiply(particles: Particles, logs: Floats) -> None:
    most = math.exp(_MOST_LOG_FACTOR)
    particles.factors = (particles.factors * np.exp(logs)).clip(1 / most, most)
    particles.latest_rates = None
