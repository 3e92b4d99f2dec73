"""Workloads that both this code and release 0.1.0 can run: releases.py WORKLOAD

It uses whichever epitwin its Python has, and prints one line of JSON. These take long in 0.1.0, so a time is
that of one try, with the loading of any compiled code.
"""

import json
import sys
import time

import numpy as np
import pandas as pd

import ode

SIR = ode.load("sir")
FLOWS = SIR.to_dict()["flows"]


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def seasons():
    """SIRS with a yearly season, for 60 years."""
    keys = {
        "population": 10**6,
        "days": 60 * 365,
        "flows": [*FLOWS, {"name": "waning", "from": "R", "to": "S", "rate": 1 / 365}],
        "seasons": [{"parameter": "beta", "amplitude": 0.2, "period": 365, "peak": 0}],
    }
    seconds, result = timed(lambda: ode.solve(SIR.replace(**keys)))
    return {"seconds": seconds, "answer": result.mean["I"].tolist()}


def series_fit():
    """Two parameters of SIR, whose contacts follow a daily series, from 230 days of reports."""
    mobility = 1 - 0.3 * np.sin(np.arange(230) / 20) ** 2
    scenario = SIR.replace(
        days=230,
        population=300_000,
        parameters={**SIR.parameters, "mobility": 1},
        flows=[{**FLOWS[0], "rate": "beta * mobility"}, *FLOWS[1:]],
        series=[{"parameter": "mobility", "values": mobility.tolist()}],
    )
    mean = ode.solve(scenario.with_parameters(beta=0.25)).mean["infection"].to_numpy().round(3)
    counts = np.random.default_rng(1).negative_binomial(10, 10 / (10 + mean))
    seen, names = {"infection": pd.Series(counts, pd.date_range("2020", periods=231))}, ["beta", "gamma"]
    seconds, fit = timed(lambda: ode.fit(scenario, seen, names, seed=1, workers=1))
    return {"seconds": seconds, "answer": [fit.scenario.value(name) for name in names]}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
