"""Replicates of `counts` that run together, in lanes, are just those that run one at a time."""

import numpy as np
import pytest

import abm
import ode
from abm.agents.profiles import class_shares, profiles_of
from abm.ensembles.replicates import Job
from abm.stepping.many import in_lockstep
from ode.results.result import Batch
from ode.scenario.scenario import tables_of
from tests.helpers import flow, model, run, sir, with_flows
from tests.properties.generator import draw


def assert_alike(scenario, steps=4, **options):
    assert in_lockstep(tables_of(scenario))
    job, replicates = Job(scenario, "counts", 1, steps, **options), range(5, 40)
    together, singly = job.run(replicates), Batch.join(job.run(range(n, n + 1)) for n in replicates)
    assert np.array_equal(together.totals, singly.totals)
    assert together.totals.std(axis=0).any()
    for ours, theirs in ((together.parts, singly.parts), (together.exposure, singly.exposure)):
        assert ours.keys() == theirs.keys()
        for key in ours:
            np.testing.assert_allclose(ours[key], theirs[key], rtol=1e-9, atol=1e-9 * scenario.population)


@pytest.mark.scenarios(12)
def test_on_random_scenarios(seed):
    draft = draw(seed, never=["individuals", "doses", "triggers", "each_place", "pulses"])
    assert_alike(draft.scenario(days=15), steps=(4, 1)[seed % 2])


def test_to_the_last_of_a_trillion_people():
    assert_alike(sir(population=10**12, days=30))


def test_after_an_outbreak_has_died_out_and_is_brought_back():
    changes = [{"day": 20.5, "set": {"spill": 0.01}}]
    outbreak = sir(population=200, initial={"I": 1}, days=30).with_parameters(beta=1.0, gamma=0.9)
    assert_alike(with_flows(outbreak, flow("S", "I", "spill"), parameters={"spill": 0}, changes=changes))


def test_with_classes():
    frail = type("Frail", (abm.Person,), {"susceptibility": 2.0})
    assert_alike(sir(population=333, days=10), profiles=profiles_of(class_shares({frail: 0.25})))


def test_a_large_ensemble_starts_with_a_small_one():
    few, many = (run(sir(days=10), "counts", replicates).values("I") for replicates in (3, 300))
    assert np.array_equal(few, many[:3])


def test_a_fault_in_one_lane_is_named():
    scenario = model("A B", [flow("A", "B", "(A - 990.5) ** 3 / abs(A - 990.5) ** 3", name="go")])
    with pytest.raises(ode.InputError, match=r'"go".*negative'):
        run(scenario, "counts", 300)
