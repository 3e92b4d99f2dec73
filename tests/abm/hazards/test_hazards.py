"""The stepped engines' hazards, their bounds and the exact kernels' proposals all describe the ODE's flux."""

import ast
import dataclasses

import numpy as np
import pytest

import ode
from abm.hazards.bounds import hazard_bounds
from abm.hazards.live import BOUND, NOW
from abm.population.store import Population
from ode.mean_field.equations import Field
from ode.scenario.scenario import tables_of
from ode.tables.rates import INSIDE
from tests.helpers import ROOT
from tests.kernels import law_of, planned
from tests.properties.generator import draw


def random_state(seed, time):
    """Return a random scenario's population with people everywhere, and the ODE's flux there at a time."""
    tables = tables_of(draw(seed, never=["individuals"]).scenario())
    counts = np.random.default_rng(seed).integers(1, 5000, (tables.strata.cells, tables.graph.states))
    rates = dataclasses.replace(tables.rates(0.0), time=time)
    field, people = Field(tables), counts[None] * 1.0
    return Population(tables, counts), field.flux(rates, people, field.outputs(rates, people))[0]


@pytest.mark.scenarios(60)
def test_the_step_laws_propensities_are_the_odes_flux(seed):
    population, flux = random_state(seed, INSIDE)  # which is how far past its start a step reads `t`
    np.testing.assert_allclose(law_of(population)[0].work.propensity, flux.sum(axis=0), rtol=1e-12)


@pytest.mark.scenarios(60)
def test_proposals_less_the_rejected_are_the_odes_flux(seed):
    population, flux = random_state(seed, -INSIDE)  # and how far short of its end, here 0
    process, counts = planned(population), population.counts
    _, margin, channels, routes, proposal_rate, values = process.thinning
    assert np.delete(process.bounds.upper >= counts, population.numeric.graph.environment, axis=1).all()
    assert (routes.most_at_risk >= counts[:, channels.route_at_risk].T).all()
    # Each cell's flux, scaled up by the inverse of its chance of acceptance.
    expected = flux.copy()
    for route, (transition, state) in enumerate(
        zip(channels.route_transition, channels.route_at_risk, strict=True)
    ):
        expected[:, transition] *= routes.most_at_risk[route] / counts[:, state] / margin
    for transition, output in enumerate(process.thinning.hazards.output):
        if output >= 0:
            now, bound = values.outputs[[NOW, BOUND], :, output]
            assert (bound >= now).all()
            expected[:, transition] *= np.divide(bound, now, where=now > 0, out=0 * now)
    proposed = (counts[:, channels.owner] * proposal_rate).sum(axis=0)
    np.testing.assert_allclose(np.bincount(channels.transition, proposed), expected.sum(axis=0), rtol=1e-8)


def test_the_bound_is_reached_when_everyone_met_is_a_source():
    tables = tables_of(
        ode.load("sir").replace(groups={"names": ["a", "b"], "shares": [0.5, 0.5]}, mixing=["I"])
    )
    population = Population(tables, np.array([[5, 10, 0], [5, 20, 0]]))
    hazards = law_of(population)[0].work.propensity / [10, 30]
    np.testing.assert_allclose(hazard_bounds(tables, tables.rates(0.0)).by_transition, hazards)


def test_no_engine_reads_a_rate_but_through_the_hazards():
    """So a new form of rate needs no change to an engine. The verdict's exposure has the ODE's arithmetic."""
    readers = {
        path.parent.name
        for path in ROOT.glob("abm/**/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr in ("rate", "weight")
        and not (isinstance(node.value, ast.Name) and node.value.id == "flow")  # as it is written
    }
    assert readers == {"hazards", "exposure"}
