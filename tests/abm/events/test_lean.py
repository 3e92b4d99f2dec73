"""The lean kernel on a second core, and with varied susceptibility."""

import numpy as np
import pytest

import abm
from abm.ensembles.plan import Plan
from abm.ensembles.replicates import Job
from abm.events.individual.driver import General
from abm.events.lean import Lean
from abm.history import History
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, with_flows
from tests.properties.generator import draw

VARIED = {"susceptibility": {"distribution": "gamma", "cv": 1.5}}
INFECTIOUS = {"infectiousness": {"cv": 2}}


def test_a_second_core_changes_nobody_s_fate():
    scenario = with_flows(sir(population=150_000, days=50), flow(None, "S", 1500), flow("R", None, 0.02))
    one, two = (History(Job(scenario, "events", 1, 4, two_cores=x), 0, line_list=True) for x in (False, True))
    assert len(one.line_list) > 400_000
    assert one.line_list.equals(two.line_list)
    assert one.people.equals(two.people)


@pytest.mark.parametrize(("workers", "replicates", "both"), [(1, 1, False), (2, 1, True), (2, 2, False)])
def test_a_second_core_is_used_only_if_it_is_spare(workers, replicates, both):
    plan = Plan([sir()], {"engine": "events", "workers": workers, "replicates": replicates})
    assert plan.job(0).two_cores == both


@pytest.mark.slow
def test_those_who_were_infected_once_are_likelier_to_be_again():
    """One lasting source gives a hazard of 0.5 in each of two spells, and everyone is reset in between."""
    flows = [flow("S", "R", 0.1 * 20_001, contact={"I": 1}, name="infection"), flow("R", "S", share=1, day=5)]
    scenario = model("S I R", flows, 20_001, 10, initial={"I": 1}, individuals=VARIED)
    assert isinstance(Job(scenario, "events", 1, 4).individuals(0), Lean)
    moves = abm.follow(scenario, seed=1).line_list.query("flow == 'infection'")
    times = np.bincount(moves["person"], minlength=20_001)[:20_000]

    def escape(hazard):
        return (1 + 1.5**2 * hazard) ** -(1.5**-2)

    assert score(times == 0, escape(1)) < BOUND < score(times == 0, np.exp(-1))
    twice = 1 - 2 * escape(0.5) + escape(1)
    assert score(times == 2, twice) < BOUND < score(times == 2, (1 - escape(0.5)) ** 2)
    assert (moves["infector"] == 20_000).all()


@pytest.mark.parametrize("kernel", ["events", "general"])
def test_varied_infectiousness_gives_negative_binomial_offspring(kernel):
    """Each of many sources infects 1 on average, among so many that hardly anyone is met twice."""
    flows = [flow("S", "R", 1.002, contact={"I": 1})]
    scenario = model("S I R", flows, 1_000_000, 1, initial={"I": 2000}, individuals=INFECTIOUS)
    job = Job(scenario, "events", 1, 4, paired=kernel == "general")
    childless = 2000 - History(job, 0, line_list=True).line_list["infector"].nunique()
    assert share_score(childless, 2000, (1 + 2**2) ** -(2**-2)) < BOUND < share_score(childless, 2000, 0.5)


@pytest.mark.scenarios(9)
def test_it_agrees_with_the_general_kernel_and_keeps_track_of_everyone(seed):
    others = ["reservoir", "vector", "births", "moves", "written_out", "dirty_water"]
    spreads = [VARIED, VARIED | INFECTIOUS, INFECTIOUS][seed % 3]
    scenario = draw(seed, never=["individuals", *others]).scenario(
        days=15, population=3000, initial={"I": 90}, individuals=spreads
    )
    job = Job(scenario, "events", 1, 4)
    job.drive(engine := job.individuals(0), 0)
    assert isinstance(engine, Lean)
    slots, (state, cell) = engine._roster.slots, engine.states_and_cells()
    flat = cell.astype(int) * slots.start.shape[1] + state
    if "susceptibility" in spreads:
        assert np.array_equal(slots.person[slots.slot_of], np.arange(3000))
        sums = np.bincount(flat, slots.susceptibility, slots.start.size)
        np.testing.assert_allclose(slots.sums[slots.at_risk], sums[slots.at_risk], atol=1e-8)
    if "infectiousness" in spreads:
        sums = np.bincount(flat, slots.infectiousness, slots.start.size)
        np.testing.assert_allclose(slots.weighted_counts, sums, atol=1e-8)
    lean, general = (run(scenario, kernel, 30) for kernel in ("events", "general"))
    for name in scenario.compartments:
        ours, theirs = lean.final(name), general.final(name)
        assert abs(ours.mean() - theirs.mean()) <= BOUND * np.hypot(ours.std(), theirs.std()) / np.sqrt(29)
    assert abm.compare(scenario, lean).follows_rates


@pytest.mark.parametrize(
    "scenario",
    [
        sir(individuals=VARIED, network={"kind": "random", "mean_degree": 4}),
        with_flows(sir(individuals=VARIED), flow(None, "S", 1)),
        model("S I", [flow("S", "I", "1e-4 * I")], initial={"I": 5}, individuals=VARIED),
    ],
)
def test_other_differences_go_to_the_general_kernel(scenario):
    assert isinstance(Job(scenario, "events", 1, 4).individuals(0), General)
