"""Small models and statistical checks that the tests share."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import ode
from abm.ensembles.plan import Plan
from abm.ensembles.replicates import Keep

ROOT = Path(__file__).parent.parent
BOUND = 4.5  # standard errors
COMMAND = [sys.executable, "-m", "experiments.cli"]


def flow(source, target, rate=None, **keys):
    named = {"from": source, "to": target, "rate": rate, **keys}
    return {key: value for key, value in named.items() if value is not None}


def model(compartments, flows, population=1000, days=10, **keys):
    return ode.Scenario(
        compartments=compartments.split(), flows=flows, population=population, days=days, **keys
    )


def sir(**keys):
    """SIR with R0 = 3, and 1% infected."""
    return ode.load("sir").replace(**{"initial": {"I": "0.01 * population"}, "days": 80, **keys})


def with_flows(scenario, *flows, parameters=None, **keys):
    return scenario.replace(
        flows=[*scenario.to_dict()["flows"], *flows],
        parameters={**scenario.parameters, **(parameters or {})},
        **keys,
    )


def town(**keys):
    """SIIR in a town with a crowded centre, a high-risk group and a lockdown."""
    groups = {
        "names": ["low_risk", "high_risk"],
        "shares": [0.8, 0.2],
        "contacts": [[0.95, 0.125], [0.5, 0.2]],
        "parameters": {"fatal": [0.1, 0.6]},
    }
    places = {
        "names": ["centre", "suburbs"],
        "shares": [0.1, 0.9],
        "density": [3.0, 0.7],
        "travel": [[0.9, 0.1], [0.05, 0.95]],
    }
    changes = [{"day": 40, "set": {"beta": 0.12}}]
    return ode.load("siir").replace(groups=groups, places=places, changes=changes, **keys)


def run(scenario, engine, replicates=1, seed=1, keep=Keep.EXPOSURE, **options):
    """Run on one worker. The engine `general` forces the second kernel of `events`."""
    options |= {} if engine == "ode" else {"replicates": replicates, "seed": seed, "workers": 1}
    options["engine"] = "events" if engine == "general" else engine
    return Plan([scenario], options, paired=engine == "general", keep=keep).results()[0]


def score(values, expected):
    """Return how many standard errors the mean of the values lies from what is expected."""
    return abs(np.mean(values) - expected) / (np.std(values, ddof=1) / np.sqrt(len(values)))


def share_score(hits, trials, chance):
    return abs(hits - trials * chance) / np.sqrt(trials * chance * (1 - chance))


@contextmanager
def interruptible():
    """A background job ignores Ctrl-C, and so would the processes that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def environment(**variables):
    return {**os.environ, "PYTHONPATH": str(ROOT), **variables}


def python(*arguments, cwd=None, **variables):
    """Run Python in a new process, and return what it prints."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def endemic(days=3650):
    """Seasonal SEIR with births, in a town too small to keep it. A case arrives every 50 days."""
    return ode.Scenario(
        days=days,
        population=100_000,
        compartments=["S", "E", "I", "R"],
        parameters={"beta": 2},
        initial={"I": 100},
        flows=[
            flow("S", "E", "beta", contact={"I": 1}, name="infection"),
            flow("E", "I", 0.33),
            flow("I", "R", 0.2),
            flow(None, "S", 4e-5, per=["S", "E", "I", "R"]),
            *(flow(name, None, 4e-5) for name in "SEIR"),
            flow(None, "I", 0.02),
        ],
        seasons=[{"parameter": "beta", "amplitude": 0.1}],
    )
