"""Small layered scenarios, and ways to look at their layers, that the tests share."""

import warnings

import numpy as np

import ode
from abm.contacts.changing import new_layers
from abm.ensembles.plan import Plan
from abm.population.individuals import Individuals
from abm.population.people import first_people
from ode.scenario.scenario import tables_of
from tests.helpers import flow, model

HOMES = [0.3, 0.35, 0.15, 0.12, 0.05, 0.03]


def layer(name, kind, **keys):
    return {"name": name, "kind": kind, **keys}


TOWNS = {  # beta and the layers; S, E and I by day; R on day 250; infections by layer
    "A": (
        0.5,
        [layer("home", "cliques", sizes=HOMES, weight=0.6), layer("community", "mixed", weight=0.4)],
        {
            40: (0.952809, 0.007972, 0.010149),
            60: (0.841849, 0.022487, 0.030536),
            100: (0.44349, 0.022301, 0.043716),
        },
        0.67716,
        (0.26873, 0.40744),
    ),
    "B": (
        0.6,
        [
            layer("home", "cliques", sizes=HOMES, weight=0.5),
            layer("work", "cliques", size=10, weight=0.3),
            layer("community", "mixed", weight=0.2),
        ],
        {
            40: (0.838924, 0.034636, 0.040942),
            60: (0.433964, 0.063629, 0.104945),
            100: (0.169498, 0.002796, 0.008666),
        },
        0.83736,
        (0.28652, 0.31425, 0.23559),
    ),
}


def seir(beta, layers, population, days=250, **keys):
    """Three days latent and five infectious, with 0.1% first cases."""
    flows = [
        flow("S", "E", "beta", contact={"I": 1}, name="infection"),
        flow("E", "I", "1 / 3", name="onset"),
        flow("I", "R", 0.2, name="recovery"),
    ]
    keys = {"initial": {"I": "0.001 * population"}, **keys}
    keys["parameters"] = {"beta": beta, **keys.get("parameters", {})}
    return model("S E I R", flows, population, days, layers=layers, **keys)


def drawn(scenario, seed=1):
    """Return the layers of day 0."""
    tables, rng = tables_of(scenario), np.random.default_rng(seed)
    return new_layers(Individuals(tables, first_people(tables, rng), rng), rng)


def wrong_by(factor, scenario, name):
    layers = scenario.to_dict()["layers"]
    return scenario.replace(
        layers=[x | {"weight": factor * x["weight"]} if x["name"] == name else x for x in layers]
    )


def counted(scenario, replicates, seed):
    options = {"engine": "events", "replicates": replicates, "seed": seed, "workers": 1}
    return Plan([scenario], options, count_pairs=True).results()[0]


def quietly():
    return warnings.catch_warnings(action="ignore", category=ode.InputWarning)


def totals_by_layer(result, flow_name="infection"):
    table = result.by("layer")
    return table[table["variable"] == flow_name].groupby("layer", sort=False)["mean"].sum()
