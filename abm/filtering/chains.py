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
        """Return the log of the density of `draw`, up to a constant."""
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


@dataclass(frozen=True, eq=False)
class Sampler:
    """The posterior, with a prior for each number in a likelihood's point, and how its chains are run."""

    likelihood: Likelihood
    priors: Sequence[Prior]
    guess: Proposal
    seed: int
    workers: int

    def log_density(self, point: Floats, particles: int, rng: np.random.Generator) -> float:
        """Estimate the density. It is zero where the values make no scenario that can be run."""
        if (prior := sum(map(Prior.log_density, self.priors, point))) == -math.inf:
            return prior
        try:
            return prior + self.likelihood.at(point, particles, rng).log_likelihood
        except InputError:
            return -math.inf

    def first_points(self, count: int, particles: int) -> Chains:
        """Start each chain at the best of its own few tries: near the guess, and from the priors."""
        tasks = ((chain, particles) for chain in range(count))
        starts, latest = map(np.array, zip(*ordered_map(self._best_try, tasks, self.workers), strict=True))
        if (lost := latest == -math.inf).any() and not lost.all():
            starts[lost], latest[lost] = starts[latest.argmax()], latest.max()
        return Chains(starts[:, None], latest, particles, math.nan)

    def _best_try(self, chain: int, particles: int) -> tuple[Floats, float]:
        rng = np.random.default_rng(streams(self.seed, chain, 0))
        tries = [self.guess.centre + size * self.guess.step(rng) for size in np.repeat([1, 3], 8)]
        tries += [np.array([prior.unknown.scaled(prior.unknown.start) for prior in self.priors])]
        tries += list(np.transpose([prior.positions(rng.uniform(0.2, 0.8, 8)) for prior in self.priors]))
        return max(((point, self.log_density(point, particles, rng)) for point in tries), key=lambda x: x[1])

    def next_round(self, chains: Chains, tune: bool) -> Chains:
        """Run a round. With `tune`, the first ones add particles until the log-likelihood's variance is 1."""
        recent = chains.points[:, chains.points.shape[1] // 2 :].reshape(-1, len(self.priors))
        # What the chains have seen outweighs the guess as they visit more points.
        distinct = len(distinct_rows(recent)) * bool(chains.rounds)
        trust = (distinct / (distinct + 2 * len(self.priors))) ** 0.25 if distinct > 1 else 0.0
        seen = np.cov(recent.T) if trust else 0.0
        proposal = Proposal(recent.mean(axis=0), trust * seen + (1 - trust) ** 2 * self.guess.covariance)
        ends = enumerate(zip(chains.points[:, -1], chains.latest, strict=True))
        tasks = ((proposal, end, chains.particles, chain, chains.rounds + 1) for chain, end in ends)
        walks = ordered_map(self._walk, tasks, self.workers)
        points, latest, repeats = map(np.array, zip(*walks, strict=True))
        particles, variance = chains.particles, chains.variance
        if repeats.size:
            with np.errstate(invalid="ignore"):
                variances = np.nan_to_num(repeats.var(axis=1, ddof=1), nan=_HUGE_VARIANCE)
            variance = float(np.median(variances))
            if tune and variance > 1:
                particles = min(round(particles * min(variance, _HUGE_VARIANCE)), MOST_PARTICLES)
                variance *= chains.particles / particles
        if particles > chains.particles:  # a lucky estimate from fewer particles would hold a chain for long
            latest = np.where(np.isfinite(repeats[:, 0]), repeats[:, 0], latest)
        return Chains(np.concatenate([chains.points, points], axis=1), latest, particles, variance)

    def _walk(
        self, proposal: Proposal, start: tuple[Floats, float], particles: int, chain: int, number: int
    ) -> tuple[list[Floats], float, list[float]]:
        """From a point and its density, return a round's points, the last density, and any repeats of it."""
        point, density = start
        rng, points = np.random.default_rng(streams(self.seed, chain, number)), []
        for _ in range(ROUND):
            if rng.random() < _FRESH:
                other = proposal.draw(rng)
                correction = proposal.log_density(point) - proposal.log_density(other)
            else:
                size = rng.choice(_WALKS) * 2.4 / math.sqrt(len(point))
                other, correction = point + size * proposal.step(rng), 0.0
            if (found := self.log_density(other, particles, rng)) - density + correction > -rng.exponential():
                point, density = other, found
            points.append(point)
        repeats = _REPEATS if number in _TUNED_AFTER else 0
        return points, density, [self.log_density(point, particles, rng) for _ in range(repeats)]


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
