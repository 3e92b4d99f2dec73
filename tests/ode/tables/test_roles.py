"""A role that the flows leave in doubt is not given, and the key that is named settles it."""

import pytest

import ode
from experiments.report.answers import result_answer
from experiments.report.wording import population_words
from tests.helpers import flow, model

SIR = [flow("S", "I", 0.3, contact={"I": 1}), flow("I", "R", 0.1)]
WRITTEN_OUT = [flow("S", "I", "0.3 * I / (S + I + R)"), SIR[1]]
SPILL = [flow("Sh", "Ih", 0.01, contact={"I": 1}), flow("Ih", "Rh", 0.2)]


def birds(flows, **keys):
    """1,000 birds infect each other, and 500 people who infect nobody."""
    return model("S I R Sh Ih Rh", flows, 1500, 400, initial={"I": 10, "Sh": 500}, **keys)


@pytest.mark.parametrize(
    ("flows", "keys", "unclear"),
    [
        (SIR + SPILL, {"mixing": ["S", "I", "R"]}, "Ih"),
        (SIR + SPILL, {"mixing": ["Sh", "Ih", "Rh"]}, "I"),
        ([*WRITTEN_OUT, flow("Sh", "Ih", "1e-5 * I"), SPILL[1]], {"infected": ["I", "Ih"]}, "Ih"),
    ],
)
def test_infection_that_goes_one_way_makes_nobody_a_vector(flows, keys, unclear):
    theory = ode.analyse(scenario := birds(flows, **keys))
    assert (population_words(scenario), theory.final_size) == ("1,500 people", None)
    for words in (theory.undefined["final_size"], str(theory.notes), result_answer(ode.solve(scenario))):
        assert f"those in {unclear} are hosts" in words
        assert '"hosts"' in words
        assert "vector" not in words
    end = ode.solve(scenario).mean.iloc[-1]
    for hosts, share in ((["Sh"], end["Rh"] / 500), (["S", "Sh"], (end["R"] + end["Rh"]) / 1500)):
        settled = ode.analyse(scenario.replace(hosts=hosts))
        assert (settled.r0, settled.final_size) == pytest.approx((theory.r0, share))
        assert "host" not in str(settled.notes)


def test_vectors_stay_vectors_when_they_no_longer_catch_anything():
    answer = result_answer(ode.solve(ode.load("vector-borne").with_parameters(to_mosquito=0)))
    assert answer.endswith("leave out the vectors (Ev, Iv).")


def test_hosts_names_the_vectors_without_changing_the_contacts():
    everyone_mixes = ode.load("vector-borne").replace(mixing=None)
    assert '"hosts"' in str(ode.analyse(everyone_mixes).notes)
    named = everyone_mixes.replace(hosts="Sh")
    assert population_words(named) == "40,000 hosts and 80,000 vectors"
    assert ode.analyse(named).r0 == pytest.approx(ode.analyse(everyone_mixes).r0)


def test_hosts_must_be_able_to_be_infected():
    with pytest.raises(ode.InputError, match="none of them can be infected"):
        model("S I R K", SIR, hosts="K")


@pytest.mark.parametrize("mixing", [None, ["S", "I", "R"]])
@pytest.mark.parametrize("counting", [flow(None, "C", 0.1, per=["I"]), flow(None, "C", "3e-4 * S * I")])
def test_a_counter_is_neither_susceptible_nor_immune(counting, mixing):
    theory = ode.analyse(model("S I R C", [*SIR, counting], initial={"I": 1}, mixing=mixing))
    assert (theory.susceptible, theory.infected, theory.r0) == (("S",), ("I",), pytest.approx(3))
    assert "vaccinated" not in str(theory.notes)


def test_what_the_infected_give_rise_to_may_be_water_or_children_if_it_mixes():
    flows = [flow("S", "I", 0.3, contact={"I": 1, "W": 1}), SIR[1]]
    flows += [flow(None, "W", 0.05, per=["I"]), flow("W", None, 0.05)]
    theory = ode.analyse(scenario := model("S I R W", flows, initial={"I": 1}))
    assert (theory.r0, theory.rt, theory.final_size) == (None, None, None)
    assert '"hosts"' in theory.undefined["r0"]
    assert ode.analyse(scenario.replace(hosts="S")).r0 == pytest.approx(6)
    # As children, they are a generation of their own: R0 squared is 3 * R0 + 0.5 * 6.
    assert ode.analyse(scenario.replace(hosts=["S", "W"])).r0 == pytest.approx((3 + 21**0.5) / 2)
