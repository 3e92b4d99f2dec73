"""The layered ODE's time and error, and the verdict's false alarms: python -m tests.benchmarks.layers

It exits with 1 if a target is missed. See docs/layered-ode.md.
"""

import sys
import time

import networkx as nx
import numpy as np
import pandas as pd

import abm
import ode
from abm.comparison.flows import check_flows
from ode.scenario.scaling import evenly_mixed
from tests.helpers import flow, with_flows
from tests.layers import TOWNS, counted, layer, quietly, seir, wrong_by

PEOPLE, RUNS = 200_000, 10
HOME, WORK, COMMUNITY = TOWNS["B"][1]
TOWN = [HOME, WORK, COMMUNITY]


def case(layers, **keys):
    return seir(0.6, layers, PEOPLE, 150, initial={"I": PEOPLE // 100}, **keys)


def with_turnover(layers, rate):
    vital = [flow(None, "S", rate * PEOPLE), *(flow(name, None, rate) for name in "SEIR")]
    return with_flows(case(layers), *vital)


def scenarios():
    partners = layer("x", "partners", mean_degree=1.5, duration=10)
    yield "Exact", case(TOWN)
    yield "Immunity wanes in 50 days", with_flows(case(TOWN), flow("R", "S", 0.02))
    yield "Births and deaths, at 0.1% a day", with_turnover(TOWN, 0.001)
    yield "The same, among partners", with_turnover([partners], 0.001)
    yield "At most two partners", case([partners | {"most": 2}])
    yield "Susceptibility of cv 1", case(TOWN, individuals={"susceptibility": {"cv": 1}})
    yield "Infectiousness of cv 1", case(TOWN, individuals={"infectiousness": {"cv": 1}})
    yield "Eight groups, lumped", case(TOWN, groups=eight_groups())
    yield "Four stages of E and of I, lumped at work", case(TOWN, stages={"E": 4, "I": 4})
    yield "Workplaces of 200, cut", case([HOME, WORK | {"size": 200}, COMMUNITY])
    yield "Scale-free", case([layer("x", "scale_free", mean_degree=6, weight=0.2)])
    yield "Small world", case([layer("x", "small_world", mean_degree=6, weight=0.2)])
    clustered = nx.powerlaw_cluster_graph(PEOPLE, 3, 0.5, seed=1)
    yield "Given edges, with triangles", case([layer("x", "edges", graph=clustered, weight=0.2)])
    uneven, rng = nx.random_regular_graph(6, PEOPLE, seed=1), np.random.default_rng(1)
    nx.set_edge_attributes(uneven, {edge: rng.lognormal(-1, 1.5) for edge in uneven.edges}, "weight")
    yield "Given edges, with lognormal weights", case([layer("x", "edges", graph=uneven, weight=0.3)])
    people = pd.DataFrame({"id": range(PEOPLE)}).eval("home = id // 3 \n work = (id + 1) // 10")
    listed = [layer(name, "cliques", column=name, weight=0.4) for name in ("home", "work")]
    yield (
        "Homes of three from a file, whose members mostly work together",
        case([*listed, COMMUNITY], people=people),
    )


def eight_groups():
    return {
        "names": list("abcdefgh"),
        "shares": [1 / 8] * 8,
        "parameters": {"beta": np.linspace(0.25, 0.95, 8)},
    }


def seconds_to_solve(scenario):
    start = time.process_time()
    ode.solve(scenario)
    return time.process_time() - start


def errors(scenario):
    """Return the ODE's peak of I and its infections, less the runs', and the same for even mixing."""
    runs = abm.simulate(scenario, engine="events", replicates=RUNS, seed=1)
    results = runs, ode.solve(scenario), ode.solve(evenly_mixed(scenario))
    found = np.array([[x.mean["I"].max(), x.mean["infection"].sum()] for x in results]) * 100 / PEOPLE
    return np.ravel(found[1:] - found[0])


def cleared_and_found(seed):
    """Say whether correct runs are cleared, and whether 2% more weight in each layer is found there alone."""
    scenario = seir(0.6, TOWN, 50_000)
    runs, names = counted(scenario, 40, seed), [each["name"] for each in TOWN]
    found = [list(check_flows(wrong_by(1.02, scenario, x), runs).off_layers["layer"]) == [x] for x in names]
    return check_flows(scenario, runs).follows_rates, *found


if __name__ == "__main__":
    times = [seconds_to_solve(x) for x in (seir(0.6, TOWN, 10**6), ode.load("town"))]
    print("Homes and workplaces: {:.1f} s. The town: {:.1f} s.".format(*times))
    with quietly():
        for name, scenario in scenarios():
            print(f"| {name} |", " | ".join(f"{x:+.1f}" for x in errors(scenario)), "|", flush=True)
    cleared, *found = np.sum([cleared_and_found(seed) for seed in range(100)], axis=0).tolist()
    print(f"Of 100 seeds, {cleared} are cleared. In each layer, 2% is found in {found}.")
    sys.exit(times[0] > 2 or times[1] > 20 or cleared < 99)
