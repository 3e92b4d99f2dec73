"""The engines against distributions that are known exactly."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import ode
from abm.ensembles.replicates import Keep
from tests.helpers import BOUND, flow, model, run, share_score, sir, with_flows

KERNELS = ["events", "general"]


def master_equation(people, first, beta, gamma, day):
    """Return the chance of each (S, I) of a small SIR outbreak."""
    states = [(s, i) for s, i in itertools.product(range(people + 1), repeat=2) if s + i <= people]
    index, generator = {state: row for row, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for (s, i), row in index.items():
        for after, rate in (((s - 1, i + 1), beta * s * i / people), ((s, i - 1), gamma * i)):
            if rate:
                generator[row, index[after]] += rate
                generator[row, row] -= rate
    return index, linalg.expm(generator * day)[index[people - first, first]]


def chi_square_score(result, beta):
    index, chances = master_equation(10, 2, beta, 0.5, 3)
    rows = [index[pair] for pair in zip(result.final("S"), result.final("I"), strict=True)]
    seen, expected = np.bincount(rows, minlength=len(index)), chances * len(rows)
    common = expected > 5
    seen, expected = (np.append(x[common], x[~common].sum()) for x in (seen, expected))
    return stats.norm.isf(stats.chisquare(seen, expected).pvalue)


def small_outbreak():
    return sir(population=10, initial={"I": 2}, days=3).with_parameters(beta=1.5, gamma=0.5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_master_equation(kernel):
    result = run(small_outbreak(), kernel, 6000)
    assert chi_square_score(result, 1.5) < BOUND < chi_square_score(result, 1.65)


@pytest.mark.parametrize("step", [1, 0.25])
def test_counts_meets_the_master_equation_at_any_step(step):
    result = run(small_outbreak(), "counts", 6000, step=step)
    assert chi_square_score(result, 1.5) < BOUND < chi_square_score(result, 1.65)


@pytest.mark.slow
def test_fade_out():
    scenario = ode.load("siir").replace(population=5000, initial={"I1": 1}, days=150)
    died = (run(scenario, "events", 8000).values("infection").sum(axis=1) < 100).sum()
    assert share_score(died, 8000, 0.2976) < BOUND
    assert share_score(died, 8000, ode.analyse(scenario.with_parameters(beta=0.22)).fade_out) > BOUND


@pytest.mark.slow
def test_one_siir_case_fades_out_as_often_on_counts():
    scenario = ode.load("siir").replace(population=10**6, initial={"I1": 1}, days=100)
    died = (run(scenario, "counts", 300_000, keep=Keep.TOTALS).values("infection").sum(axis=1) < 100).sum()
    assert share_score(died, 300_000, 0.2976) < BOUND < share_score(died, 300_000, 0.29)


@pytest.mark.slow
def test_few_cases_keep_their_chance_beside_a_flow_of_millions():
    fast = sir(population=10**9, initial={"I": 1}, days=25).with_parameters(beta=1.2, gamma=0.6)
    scenario = with_flows(fast, flow("S", "V", 1e-4), compartments=list("SIRV"))
    died = (run(scenario, "counts", 20_000).values("infection").sum(axis=1) < 1000).sum()
    assert share_score(died, 20_000, 0.5) < BOUND < share_score(died, 20_000, 0.465)


@pytest.mark.slow
def test_mesa_meets_the_exact_chance_that_a_case_infects_nobody():
    scenario = sir(population=20, initial={"I": 1}, days=1).with_parameters(beta=6, gamma=6)
    alone = (run(scenario, "mesa", 4000, step=1).final("S") == 19).sum()
    exact = 6 / 11.7 + 5.7 / 11.7 * np.exp(-11.7)
    assert share_score(alone, 4000, exact) < BOUND < share_score(alone, 4000, 0.9 * exact)


def moment_scores(values, mean, variance):
    """Return the largest of the two statistics of the Discrete Stochastic Model Test Suite."""
    runs, values = len(values), values[:, 1:]
    z = np.sqrt(runs) * (values.mean(axis=0) - mean) / np.sqrt(variance)
    y = np.sqrt(runs / 2) * (values.var(axis=0, ddof=1) / variance - 1)
    return np.abs(z).max(), np.abs(y).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "start", "birth", "death"),
    [
        ("events", 100, 0.1, 0.11),
        ("events", 10, 0.1, 0.11),
        ("events", 10_000, 0.1, 0.11),
        ("events", 100, 0.05, 0.055),
        ("events", 100, 1, 1.1),
        ("general", 100, 0.1, 0.11),
    ],
)
def test_birth_and_death(kernel, start, birth, death):
    scenario = model("X", [flow(None, "X", birth, per=["X"]), flow("X", None, death)], start, 50)
    values = run(scenario, kernel, 1000).values("X")

    def scores(b):
        g = np.exp((b - death) * np.arange(1, 51))
        return moment_scores(values, start * g, start * g * (g - 1) * (b + death) / (b - death))

    assert scores(birth)[0] < BOUND < scores(0.9 * birth)[0]
    assert birth == 1 or scores(birth)[1] < 5  # the fastest case is too skewed for a test of variance


def test_counts_has_the_spread_of_fast_births_and_deaths():
    """Case 001-03 of the Discrete Stochastic Model Test Suite, over the days before its tail grows heavy."""
    scenario = model("X", [flow(None, "X", 1, per=["X"]), flow("X", None, 1.1)], 100, 4)
    g, values = np.exp(-0.1 * np.arange(1, 5)), run(scenario, "counts", 8000).values("X")
    variance = 2100 * g * (1 - g)
    assert max(moment_scores(values, 100 * g, variance)) < BOUND
    assert moment_scores(values, 100 * g, 0.94**2 * variance)[1] > BOUND


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arrivals"),
    [("events", 1), ("events", 5), ("events", 10), ("events", 1000), ("general", 5), ("counts", 1e9)],
)
def test_immigration_and_death(name, arrivals):
    scenario = model("Z X", [flow(None, "X", arrivals), flow("X", None, 0.1)], 1, 50)
    values, mean = run(scenario, name, 1000).values("X"), -arrivals / 0.1 * np.expm1(-0.1 * np.arange(1, 51))
    z, y = moment_scores(values, mean, mean)
    assert z < BOUND < moment_scores(values, 1.1 * mean, 1.1 * mean)[0]
    assert y < 5
