"""W5 on our particle filter and on pypomp's: filters.py epitwin STEP, or filters.py pypomp

W5 is SEIR in a million people, with 100 first cases, beta 0.4, 4 days latent and 5 infectious. It has 200
daily reports, negative binomial about half the onsets with size 20, and 2,000 particles. Each prints one line
of JSON.
"""

import json
import os
import sys
import time

import numpy as np
import pandas as pd

PEOPLE, FIRST, BETA, ONSET, GAMMA, SHARE, SIZE, DAYS, PARTICLES = (
    10**6,
    100,
    0.4,
    0.25,
    0.2,
    0.5,
    20,
    200,
    2000,
)


def reports():
    """From a mean field in fine steps, so that neither filter's own step is the truth."""
    s, e, i, onsets = PEOPLE - FIRST, 0, FIRST, np.zeros(DAYS)
    for step in range(200 * DAYS):
        infected, ill, over = BETA * s * i / PEOPLE / 200, ONSET * e / 200, GAMMA * i / 200
        s, e, i = s - infected, e + infected - ill, i + ill - over
        onsets[step // 200] += ill
    return np.random.RandomState(5).negative_binomial(SIZE, SIZE / (SIZE + SHARE * onsets)).astype(float)


def epitwin(step):
    import abm
    import ode

    scenario = ode.load("seir").replace(population=PEOPLE, initial={"I": FIRST}, start="2020-01-01")
    scenario = scenario.with_parameters(beta=BETA, latency=1 / ONSET, gamma=GAMMA)
    seen = {"onset": pd.Series(reports(), pd.date_range("2020-01-02", periods=DAYS))}
    options = {"scatter": SIZE, "reporting": SHARE, "particles": PARTICLES, "step": float(step)}
    return lambda seed: abm.log_likelihood(scenario, seen, seed=seed, **options)


def pypomp():
    """With four textbook steps a day, and its own fast binomial."""
    import jax
    import jax.numpy as jnp
    import pypomp
    from jax.scipy.stats import nbinom
    from pypomp.random import binominv

    def start(theta_, key, covars, t0):
        return {"S": 1.0 * PEOPLE - FIRST, "E": 0.0, "I": 1.0 * FIRST, "onsets": 0.0}

    @pypomp.vectorized
    def advance(X_, theta_, key, covars, t, dt):
        people = X_["S"], X_["E"], X_["I"]
        hazards = theta_["beta"] * X_["I"] / PEOPLE, ONSET, GAMMA
        points = jax.random.uniform(key, (3, len(X_["S"])), minval=1e-30)
        infected, ill, over = (
            binominv(point, count, jnp.broadcast_to(-jnp.expm1(-hazard / 4), count.shape))
            for point, count, hazard in zip(points, people, hazards, strict=True)
        )
        changes = {"S": -infected, "E": infected - ill, "I": ill - over, "onsets": ill}
        return {name: X_[name] + change for name, change in changes.items()}

    def density(Y_, X_, theta_, covars, t):
        return nbinom.logpmf(Y_["seen"], SIZE, SIZE / (SIZE + SHARE * X_["onsets"] + 1e-3))

    seen = pd.DataFrame({"seen": reports()}, 1.0 + np.arange(DAYS))
    values, names = pypomp.PompParameters({"beta": BETA}), ["S", "E", "I", "onsets"]
    model = pypomp.Pomp(
        seen, values, names, 0.0, start, advance, dmeas=density, nstep=4, accumvars=["onsets"]
    )

    def run(seed):
        model.pfilter(J=PARTICLES, key=jax.random.key(seed))
        return float(np.ravel(model.theta.logLik)[0])

    return run


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # on more cores, JAX takes more CPU time
    run, found = globals()[sys.argv[1]](*sys.argv[2:]), []
    for seed in range(21):
        started = time.process_time()
        found.append((run(seed), time.process_time() - started))
    logs, seconds = np.transpose(found[1:])  # the first compiles
    print(json.dumps({"seconds": seconds.min(), "log_likelihood": logs.mean()}))
