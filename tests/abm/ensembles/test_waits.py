"""The default engine, and what is said before a long wait. Real times are in `tests/benchmarks/waits.py`."""

import pytest

import abm
import ode
from abm.ensembles import workload
from abm.ensembles.plan import Plan
from ode.machine.progress import duration
from tests.helpers import endemic, flow, sir, with_flows


def test_a_long_run_with_few_cases_is_not_given_to_mesa():
    assert Plan([endemic()], {}).engine == "events"
    assert Plan([endemic(days=100)], {}).engine == "mesa"


def test_asking_for_the_slow_engine_gives_its_estimate_and_the_quick_one(caplog):
    Plan([endemic()], {"engine": "mesa"})
    assert "minutes on the mesa engine. With --engine " in caplog.text


@pytest.mark.parametrize("engine", [None, "events"])
def test_a_hopeless_run_is_refused_with_its_estimate(engine):
    endless = with_flows(sir(population=2000, days=20), flow("S", "R", 1e9), flow("R", "S", 1e9))
    with pytest.raises(
        ode.InputError, match=r"about 14 days on the events engine.* 40,000,000,000,000 moves"
    ):
        abm.simulate(endless, engine=engine)


def test_so_is_a_sweep_with_one_such_point():
    scenario = with_flows(sir(), flow("S", "R", "k"), flow("R", "S", "k"), parameters={"k": 1})
    with pytest.raises(ode.InputError, match="would take about"):
        abm.sweep(scenario, {"k": [1, 1e9, 2]}, engine="events")


def test_an_engine_is_not_advised_that_would_refuse_in_its_turn():
    cautious = type("Cautious", (abm.Person,), {"step": print})
    with pytest.raises(ode.InputError, match="change the scenario or leave them out"):
        abm.simulate(sir(population=10**9), agents=cautious)
    with pytest.raises(ode.InputError, match=r"Use --engine events or --engine counts\.$"):
        abm.compare(sir(population=10**9), engine="mesa")


def test_hopeless_numbers_of_runs_are_refused_unless_a_cluster_takes_them():
    options = {"engine": "events", "replicates": 10**6}
    with pytest.raises(ode.InputError, match="With --engine counts"):
        Plan([sir(population=10**8)], {**options, "workers": 1})
    assert Plan([sir(population=10**8)], {**options, "scheduler": "tcp://unused"}).engine == "events"


def test_a_fast_flow_that_few_take_is_no_reason_to_refuse(caplog):
    Plan([with_flows(sir(population=10**6), flow("R", None, 1e9))], {"engine": "events"})
    Plan([sir(population=10**6).with_parameters(gamma=1e9)], {"engine": "events"})
    assert not caplog.text


def test_a_slow_ode_is_solved_only_in_part_for_the_estimate(monkeypatch):
    flows = [flow("S", "I", "beta * I / (1e4 + I)"), flow("I", "R", 0.1), flow("R", "S", 0.1)]
    seasons = [{"parameter": "beta", "amplitude": 0.1, "period": 10}]
    scenario = sir(population=10_000, days=60, flows=flows, seasons=seasons)
    whole = workload.Workload.from_ode(scenario).moves
    monkeypatch.setattr(workload, "_MOST_STOPS", 20)
    assert 0 < abs(workload.Workload.from_ode(scenario.replace(name="anew")).moves / whole - 1) < 0.5


def test_the_part_that_is_solved_does_not_warn_of_later_changes(monkeypatch):
    flows = [flow("S", "I", "beta * I / (1e4 + I)"), flow("I", "R", 0.1), flow("S", "R", share=0.1, day=50)]
    seasons = [{"parameter": "beta", "amplitude": 0.1, "period": 10}]
    scenario = sir(days=60, flows=flows, seasons=seasons, changes=[{"day": 55, "set": {"beta": 0.1}}])
    monkeypatch.setattr(workload, "_MOST_STOPS", 20)
    assert workload.Workload.from_ode(scenario).moves > 0  # a warning would be an error here


@pytest.mark.parametrize(
    ("seconds", "words"), [(0.2, "a second"), (80, "80 seconds"), (200, "3 minutes"), (4e10, "1,300 years")]
)
def test_a_time_in_words(seconds, words):
    assert duration(seconds) == words
