"""The samplers of the `counts` engine and the filter, against their exact distributions."""

import numba
import numpy as np
import pytest
from scipy import optimize, stats

from abm.lanes import WIDTH, packed
from abm.stepping import draws
from tests.helpers import BOUND, share_score


@numba.njit(error_model="numpy")
def sample(stream, trials, chance, out):
    for index in range(len(out)):
        out[index] = draws.binomial(stream, trials[0], chance[0])


@pytest.mark.parametrize("p", [1e-6, 0.03, 0.2, 0.5])
def test_the_expansion_is_close_to_the_binomial_at_its_smallest_mean(p):
    trials, counts = round(draws.LARGE_MEAN / p), np.arange(4, 38)
    expansion = draws._large_binomial.py_func
    edges = [optimize.brentq(lambda x, k=k: expansion(trials, p, x) - k - 1, -6, 8) for k in counts]
    assert abs(stats.norm.cdf(edges) - stats.binom.cdf(counts, trials, p)).max() < 2e-5


def test_each_lane_draws_its_own_binomial_whatever_the_others_do():
    cases = [
        (1, 0.3),
        (5, 0.9),
        (30, 0.5),
        (1e12, 1e-14),
        (1e12, 1.5e-11),
        (100, 0.17),
        (1e6, 0.7),
        (1e12, 0.2),
    ]
    trials, chance = np.array([(7, 1), (7, 0), (0, 0.5), *cases] * WIDTH)[:WIDTH].T.copy()
    streams, out = draws.new_streams(np.random.default_rng(1), (WIDTH,)), np.zeros((40_000, WIDTH))
    alone = streams[:, 7].copy(), trials[7:], chance[7:], np.zeros(100)
    sample(packed(streams)[:, 0], packed(trials), packed(chance), packed(out)[:, 0])
    sample(*alone)
    assert (out[:, :3] == [7, 0, 0]).all()
    assert out[:100, 7].tolist() == alone[-1].tolist()
    for drawn, (n, p) in zip(out.T[3:], cases, strict=False):
        exact = stats.binom(int(n), p) if n * p < 1e9 else stats.norm(n * p, np.sqrt(n * p * (1 - p)))
        for edge in exact.ppf([0.002, 0.1, 0.5, 0.9, 0.998]):
            if (below := exact.cdf(edge)) < 0.9999:
                assert share_score((drawn <= edge).sum(), len(drawn), below) < BOUND
