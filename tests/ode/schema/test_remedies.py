"""A message offers only a way out that works."""

import re

import pytest

import abm
import ode
from tests.helpers import flow, sir, with_flows


def refusal(make):
    with pytest.raises(ode.InputError) as caught:
        make()
    return str(caught.value)


@pytest.mark.parametrize("day", [3, 12_345])
def test_the_later_day_for_a_pulse_is_later(day):
    def pulses(second):
        flows = [flow("S", "R", share=0.6, day=x, name=name) for name, x in (("a", day), ("b", second))]
        return with_flows(sir(), *flows, days=20_000)

    assert pulses(float(re.search(r"such as (.*)\.", refusal(lambda: pulses(day)))[1]))


def test_a_larger_population_is_offered_only_where_it_helps():
    assert "raise the population" in refusal(lambda: sir(population=100, initial={"I": 200}))
    assert refusal(lambda: sir(initial={"I": "2 * population"})).endswith("Start with fewer.")


def test_a_variable_in_place_of_a_compartment():
    water = {"W": {"change": "I - W"}}
    assert "start in [environment]" in refusal(lambda: sir(environment=water, initial={"W": 1}))
    assert "start" not in refusal(lambda: sir(environment=water, mixing=["S", "W"]))


def test_quotes_are_blamed_only_if_there_are_some():
    assert ["quotes" in refusal(lambda x=x: sir(days=x)) for x in ("10", [10])] == [True, False]


def test_the_population_among_the_parameters():
    assert "key at the top" in refusal(lambda: sir(parameters={"population": 5}))


def test_multipliers_are_not_offered_for_infectiousness():
    class Bitten(abm.Person):
        infectiousness = 2

    with pytest.warns(ode.InputWarning, match="For the hosts alone, use groups"):
        abm.as_groups(ode.load("vector-borne"), {Bitten: 0.1})
