"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The filter's estimate of the likelihood is unbiased, so the chains have the exact posterior with any number of
particles. They run in rounds. Between those, the proposal is fitted to what all of them have seen, which
changes it less and less. A round's random numbers depend only on the seed, its number and the chain's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abm.filtering.filter import Filtered
from abm.filtering.likelihood import Likelihood
from abm.filtering.priors import Prior
from abm.seeds import streams
from abm.store import CHAINS, CHAINS_FILE, Store
from ode.arrays import Floats, distinct_rows
from ode.errors import InputError
from ode.machine.parallel import ordered_map

ROUND = 50  # steps
FIRST_PARTICLES, MOST_PARTICLES = 128, 8192
_TUNED_AFTER = (1, 2, 4)  # rounds
_REPEATS = 5
_TAILS = 5  # degrees of freedom of a fresh proposal
_FRESH, _WALKS = 0.6, (0.1, 0.5, 1.0, 1.0, 2.0)  # the share of those; and the sizes of the others' steps
_WIDER = 1.3
_HUGE_VARIANCE = 8.0
_FORMAT = 1  # of `chains.npz`, which holds this `format`, the work's `fingerprint` and the fields of `Chains`


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior. A point has the problem's unknowns, and then each scatter that is not given."""

    likelihood: Likelihood
    priors: Sequence[Prior]
    sizes: Sequence[float | None]

    def filtered(
        self, point: Floats, particles: int, rng: np.random.Generator, traced: bool = False
    ) -> Filtered:
        """Run the filter at a point."""
        position, logs = np.split(point, [len(self.likelihood.problem.unknowns)])
        estimated = iter(np.exp(logs))
        sizes = [size or next(estimated) for size in self.sizes]
        return self.likelihood.at(position, sizes, particles, rng, traced)

    def log_density(self, point: Floats, particles: int, rng: np.random.Generator) -> float:
        """Estimate the density. It is zero where the values make no scenario that can be run."""
        if (prior := sum(map(Prior.log_density, self.priors, point))) == -math.inf:
            return prior
        try:
            return prior + self.filtered(point, particles, rng).log_likelihood
        except InputError:
            return -math.inf


class Proposal(NamedTuple):
    """Roughly where the posterior is."""

    centre: Floats
    covariance: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return a fresh point, from a Student's t that is a little wider."""
        return self.centre + self.step(rng) * _WIDER / math.sqrt(rng.chisquare(_TAILS) / _TAILS)

    def step(self, rng: np.random.Generator) -> Floats:
        """Return a normal step."""
        return np.asarray(np.linalg.cholesky(self.covariance) @ rng.normal(size=len(self.centre)))

    def log_density(self, point: Floats) -> float:
        """Return that of `draw`, up to a constant."""
        distance = (point - self.centre) @ np.linalg.solve(self.covariance, point - self.centre) / _WIDER**2
        return -(_TAILS + len(point)) / 2 * math.log1p(distance / _TAILS)


class Chains(NamedTuple):
    """All that a later round needs."""

    points: Floats  # by chain, step and unknown, from the start
    latest: Floats  # by chain, the log density of its last point
    particles: int
    variance: float  # of the log-likelihood's estimate, when it was last measured

    @property
    def rounds(self) -> int:
        """How many are done."""
        return int(self.points.shape[1] // ROUND)

    @property
    def kept(self) -> Floats:
        """The points after the first third, in which the chains find their way."""
        return self.points[:, -(-self.rounds // 3) * ROUND + 1 :]


def first_points(
    target: Target, guess: Proposal, count: int, particles: int, seed: int, workers: int
) -> Chains:
    """Start each chain at the best of its own few tries: near the guess, and from the priors."""
    tasks = ((target, guess, particles, streams(seed, chain, 0)) for chain in range(count))
    points, densities = zip(*ordered_map(_best_try, tasks, workers), strict=True)
    starts, latest = np.array(points), np.array(densities)
    if (lost := latest == -math.inf).any() and not lost.all():
        starts[lost], latest[lost] = starts[latest.argmax()], latest.max()
    return Chains(starts[:, None], latest, particles, math.nan)


def _best_try(
    target: Target, guess: Proposal, particles: int, seeds: np.random.SeedSequence
) -> tuple[Floats, float]:
    rng = np.random.default_rng(seeds)
    tries = [guess.centre + size * guess.step(rng) for size in np.repeat([1, 3], 8)]
    tries += [np.array([prior.unknown.scaled(prior.unknown.start) for prior in target.priors])]
    tries += list(np.transpose([prior.positions(rng.uniform(0.2, 0.8, 8)) for prior in target.priors]))
    return max(((point, target.log_density(point, particles, rng)) for point in tries), key=lambda x: x[1])


def next_round(
    target: Target, guess: Proposal, chains: Chains, tune: bool, seed: int, workers: int
) -> Chains:
    """Run a round. With `tune`, the first ones add particles until the log-likelihood's variance is 1."""
    recent = chains.points[:, chains.points.shape[1] // 2 :].reshape(-1, len(guess.centre))
    # What the chains have seen outweighs the guess as they visit more points.
    distinct = len(distinct_rows(recent)) * bool(chains.rounds)
    trust = (distinct / (distinct + 2 * len(guess.centre))) ** 0.25 if distinct > 1 else 0.0
    seen = np.cov(recent.T) if trust else 0.0
    proposal = Proposal(recent.mean(axis=0), trust * seen + (1 - trust) ** 2 * guess.covariance)
    number, particles = chains.rounds + 1, chains.particles
    measured = number in _TUNED_AFTER
    tasks = (
        (target, proposal, points[-1], latest, particles, measured, streams(seed, chain, number))
        for chain, (points, latest) in enumerate(zip(chains.points, chains.latest, strict=True))
    )
    points, latest, repeats = map(np.array, zip(*ordered_map(_walk, tasks, workers), strict=True))
    variance = chains.variance
    if repeats.size:
        with np.errstate(invalid="ignore"):
            variances = np.nan_to_num(repeats.var(axis=1, ddof=1), nan=_HUGE_VARIANCE)
        variance = float(np.median(variances))
        if tune and variance > 1:
            particles = min(round(particles * min(variance, _HUGE_VARIANCE)), MOST_PARTICLES)
            variance *= chains.particles / particles
        # A lucky estimate from the first, few particles would hold a chain for long.
        latest = np.where(np.isfinite(repeats[:, 0]) & (particles > chains.particles), repeats[:, 0], latest)
    return Chains(np.concatenate([chains.points, points], axis=1), latest, particles, variance)


def _walk(
    target: Target,
    proposal: Proposal,
    point: Floats,
    density: float,
    particles: int,
    repeat: bool,
    seeds: np.random.SeedSequence,
) -> tuple[list[Floats], float, list[float]]:
    """Return one chain's next points, its last density, and perhaps more estimates of that."""
    rng, points = np.random.default_rng(seeds), []
    for _ in range(ROUND):
        if rng.random() < _FRESH:
            other = proposal.draw(rng)
            correction = proposal.log_density(point) - proposal.log_density(other)
        else:
            size = rng.choice(_WALKS) * 2.4 / math.sqrt(len(point))
            other, correction = point + size * proposal.step(rng), 0.0
        if (found := target.log_density(other, particles, rng)) - density + correction > -rng.exponential():
            point, density = other, found
        points.append(point)
    return points, density, [target.log_density(point, particles, rng) for _ in range(_REPEATS * repeat)]


def load_chains(store: Store, fingerprint: str) -> Chains | None:
    """Return the chains that an earlier call saved, if there are any."""
    if not store.saved(CHAINS):
        return None
    try:
        with (store.path / CHAINS_FILE).open("rb") as file, np.load(file) as saved:
            known, same = saved["format"] <= _FORMAT, str(saved["fingerprint"]) == fingerprint
            particles, variance = int(saved["particles"]), float(saved["variance"])
            chains = Chains(saved["points"], saved["latest"], particles, variance)
    except Exception:  # a damaged archive fails in many ways
        known = False
    if not known:
        raise store.damaged(CHAINS)
    if not same:
        raise InputError(
            f"{store} holds chains for a different scenario, reports, seed or settings. "
            f"Repeat the earlier command to resume them. {store.afresh(CHAINS)}"
        )
    store.claim(CHAINS_FILE)
    return chains


def save_chains(store: Store, fingerprint: str, chains: Chains) -> None:
    """Replace the saved chains."""
    arrays: dict[str, Any] = {"format": _FORMAT, "fingerprint": fingerprint, **chains._asdict()}
    with store.replacing(CHAINS_FILE) as file:
        np.savez(file, allow_pickle=False, **arrays)
