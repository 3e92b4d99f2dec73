"""Whether chains agree, and what they are worth, on split and ranked samples (Vehtari et al. 2021)."""

import math

import numpy as np
from scipy import special, stats

from ode.arrays import Floats


def r_hat(chains: Floats) -> float:
    """Return the larger R-hat: of samples by chain and step, or of their distances from the median."""
    ratios = []
    for values in (chains, abs(chains - np.median(chains))):
        within, overall = _variances(_halves_as_normal(values))
        ratios.append(math.sqrt(overall / within) if within > 1e-20 else math.inf)
    return max(ratios)


def effective_samples(chains: Floats) -> float:
    """Return the bulk effective sample size, by Geyer's initial monotone sequence."""
    halves = _halves_as_normal(chains)
    (within, overall), length = _variances(halves), halves.shape[1]
    if within <= 1e-20:
        return float(len(np.unique(chains)))
    spectrum = abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, : length // 2 * 2].mean(axis=0) / (length - 1)
    pairs = (1 - (within - covariances) / overall).reshape(-1, 2).sum(axis=1)
    return float(halves.size / max(2 * np.minimum.accumulate(pairs).clip(0).sum() - 1, 1))


def _halves_as_normal(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])
    ranks = stats.rankdata(halves).reshape(halves.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (halves.size + 1 / 4)))


def _variances(chains: Floats) -> tuple[float, float]:
    """Return the variance within a chain, and an estimate of that over all."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return float(within), float(within * (1 - 1 / length) + chains.mean(axis=1).var(ddof=1))
