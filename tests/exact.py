"""SIR's exact likelihood, from its master equation, and the posterior that it gives on a grid."""

import numba
import numpy as np
from scipy import interpolate, stats

import ode
from tests.helpers import sir
from tests.reports import dated


def outbreak(population, beta, gamma, first=1):
    scenario = sir(population=population, initial={"I": first}, days=20, start="2021-01-01")
    return scenario.with_parameters(beta=beta, gamma=gamma)


def daily(values):
    """Return reports from day 1 on."""
    return dated([np.nan, *values])


def school_reports(folder):
    return ode.read_reports(folder / "influenza_england_1978_school.csv", "in_bed").table["value"].to_numpy()


@numba.njit
def _a_day(mass, contact, gamma, fastest, jumps):
    """By uniformisation, leaving out states with next to no mass. The axes are S and I.

    Mass moves only to states that the loops have passed, so each jump is made in place.
    """
    later, occupied = np.zeros_like(mass), np.ones(len(mass), np.bool_)
    for chance in jumps:
        for s in np.flatnonzero(occupied):
            occupied[s] = False
            for i in range(len(mass) - s):
                here = mass[s, i]
                if here > 1e-15:
                    up, down = contact * s * i / fastest, gamma * i / fastest
                    later[s, i] += chance * here
                    mass[s, i], occupied[s] = here * (1 - up - down), True
                    if i:
                        mass[s, i - 1] += here * down
                    if s and i:
                        mass[s - 1, i + 1] += here * up
                        occupied[s - 1] = True
                elif here:
                    mass[s, i] = 0
    return later


def exact_log_likelihood(population, beta, gamma, seen, size=20, first=1, outliers=0):
    """Reports of I from day 1, which may be missing."""
    ill, mass = np.arange(population + 1), np.zeros((population + 1, population + 1))
    mass[population - first, first], total = 1, 0
    fastest = (beta * (population - ill) * ill / population + gamma * ill).max()
    jumps = stats.poisson.pmf(np.arange(stats.poisson.isf(1e-12, fastest) + 1), fastest)
    for value in seen:
        mass = _a_day(mass, beta / population, gamma, fastest, jumps)
        if not np.isnan(value):
            usual, wild = (
                stats.nbinom.pmf(value, size, size / (size + ill)),
                (ill + 1) / (ill + 1 + value) - (ill + 1) / (ill + 2 + value),
            )
            mass *= (1 - outliers) * usual + outliers * wild
            total += np.log(mass.sum())
            mass /= mass.sum()
    return total


def grid_quantiles(log_density, ranges, points, levels):
    """Return each of two parameters' quantiles, given their density on the log scale."""
    coarse, fine = ([np.linspace(*np.log(x), count) for x in ranges] for count in (points, 801))
    table = [[log_density(np.exp(a), np.exp(b)) for b in coarse[1]] for a in coarse[0]]
    density = np.exp(interpolate.RectBivariateSpline(*coarse, table)(*fine))
    margins = density.sum(axis=1), density.sum(axis=0)
    return np.exp(
        [np.interp(levels, (x.cumsum() - x / 2) / x.sum(), at) for x, at in zip(margins, fine, strict=True)]
    )
