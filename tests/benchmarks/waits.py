"""The waits that users meet: the default engine on varied scenarios, and a season beside its formula.

python -m tests.benchmarks.waits
"""

import signal
import sys
import time
import warnings

import numpy as np
import pandas as pd

import abm
import ode
from abm.ensembles.choice import REASONABLE_SECONDS
from abm.ensembles.plan import Plan
from abm.ensembles.workload import Workload
from abm.support import ENGINES, obstacle
from tests.helpers import endemic, flow
from tests.properties.generator import draw

SCENARIOS = 32
TRIGGER = {"name": "caution", "watch": "I", "above": 100, "below": 20, "set": {"beta": "0.7 * beta"}}
MOST_SECONDS = 3 * REASONABLE_SECONDS


def varied(seed):
    """Return a random scenario and its number of runs. A third are long, with few cases at any time."""
    rng = np.random.default_rng([seed, 1])
    draft = draw(seed, never=["vector", "births", "doses", "triggers"] if seed % 3 else [])
    keys = draft.keys
    if seed % 3 == 1:
        keys |= {"days": int(rng.choice([730, 3650, 10_000])), "population": int(10 ** rng.uniform(3.5, 6))}
        draft.add(None, draft.entry, draft.between(0.005, 0.1), name="imports")
    elif seed % 3 == 2:
        keys |= {"days": int(rng.choice([100, 365])), "population": int(10 ** rng.uniform(4, 7.5))}
        if not draft.has("places", "groups", "written_out") and rng.random() < 0.6:
            keys["places"] = {"grid": {"rows": 8, "columns": 8, "travel": 0.1}}
    else:
        keys["days"] = int(rng.choice([60, 365, 1500]))
    return draft.scenario(), int(rng.choice([1, 10, 40]))


def timed(scenario, **options):
    """Return the CPU seconds of some runs."""
    start = time.process_time()
    abm.simulate(scenario, seed=1, workers=1, **options)
    return time.process_time() - start


class OutlastedError(BaseException):
    pass


def outlasts(scenario, engine, replicates, seconds):
    """Say whether some runs take longer than this, without waiting for their end."""

    def stop(*_):
        raise OutlastedError

    timed(scenario.replace(days=30), engine=engine)
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        timed(scenario, engine=engine, replicates=replicates)
    except OutlastedError:
        return True
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return False


def default_engine(scenario, replicates):
    """Time the default engine. Where even that is expected to be slow, time a few of the runs and scale."""
    start = time.process_time()
    engine = Plan([scenario], {"replicates": replicates, "workers": 1}).engine
    choosing = time.process_time() - start
    each = Workload.from_ode(scenario).seconds(engine, 4)
    made = replicates if each * replicates < MOST_SECONDS else min(replicates, 2)
    timed(scenario.replace(days=30), engine=engine)  # which compiles it
    running = timed(scenario, engine=engine, replicates=made)
    seconds = choosing + running * replicates / made
    others = [name for name in ENGINES if name != engine and not obstacle(scenario, name)]
    met = seconds <= MOST_SECONDS or all(outlasts(scenario, name, made, running) for name in others)
    row = scenario.population, scenario.days, replicates, made, engine, each * replicates, seconds, met
    print(*row, file=sys.stderr)
    return row


def default_engines():
    rows = [default_engine(*case) for case in [(endemic(), 1), *map(varied, range(SCENARIOS))]]
    return pd.DataFrame(
        rows, columns=["people", "days", "runs", "made", "engine", "estimate", "seconds", "met"]
    )


def seasons():
    def both_ways(scenario):
        rate = "beta * (1 + 0.1 * cos(2 * pi * t / 365))"
        infection = flow("S", "E", rate, contact={"I": 1}, name="infection")
        return scenario, scenario.replace(seasons=[], flows=[infection, *scenario.flows[1:]])

    rows = []
    for engine in ("events", "counts"):
        for days, replicates, triggers in (
            (36_500, 1, []),
            (3650, 1, []),
            (365, 1, []),
            (365, 40, []),
            (3650, 1, [TRIGGER]),
        ):
            # Each turn has new scenarios, so that nothing is remembered from the last.
            turns = [
                [
                    timed(x, engine=engine, replicates=replicates)
                    for x in both_ways(endemic(days).replace(triggers=triggers))
                ]
                for _ in range(3)
            ]
            season, formula = np.min(turns, axis=0)
            rows.append(
                (
                    engine,
                    days,
                    replicates,
                    len(triggers),
                    season,
                    formula,
                    season / formula,
                    season <= 1.5 * formula,
                )
            )
    return pd.DataFrame(
        rows, columns=["engine", "days", "runs", "triggers", "season", "formula", "ratio", "met"]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.InputWarning)
    met = True
    for measure in (default_engines, seasons):
        print(
            (table := measure()).to_string(index=False, float_format="{:.3g}".format), end="\n\n", flush=True
        )
        met &= table["met"].all()
    sys.exit(not met)
