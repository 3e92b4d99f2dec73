"""A scenario's faults are named."""

import re

import networkx as nx
import pytest

import ode
from ode.scenario.loading import source_text
from ode.schema.expressions import names_in
from ode.schema.limits import MAX_EXPRESSION_LENGTH
from tests.helpers import sir

SIR = source_text("sir")
TWO = {"names": ["a", "b"], "shares": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('to = "I"', 'to = "l"', 'flow "infection": unknown compartment "l". Did you mean "I"?'),
        ('rate = "gamma"', 'rate = "gama"', 'Did you mean "gamma"?'),
        ('rate = "gamma"', 'rat = "gamma"', 'unknown key "rat". Did you mean "rate"?'),
        ("[parameters]", "[parameter]", 'Did you mean "parameters"?'),
        ("gamma = 0.1", "gamma = -0.1", "is negative (-0.1). Check gamma."),
        ("gamma = 0.1", "gamma = nan", 'key "parameters.gamma": nan is not a finite number'),
        ("gamma = 0.1", 'gamma = "x"\nx = "gamma"', "in a circle"),
        ("gamma = 0.1", 'gamma = "9**9**9**9"', 'parameter "gamma": "9**9**9**9" is not a finite number'),
        ("gamma = 0.1", 'gamma = "1/0"', "division by zero"),
        ("gamma = 0.1", "gamma = \"__import__('os')\"", "is not arithmetic"),
        ("gamma = 0.1", 'gamma = "open(1)"', 'unknown function "open"'),
        ("gamma = 0.1", "gamma = 0,1", "not valid TOML"),
        ('"0.001 * population"', "60_000", "more than the population"),
        ("50_000", "1e13", "over the limit of 1,000,000,000,000"),
        ("days = 200", "days = 1_000_000_000", "over the limit of 36,500"),
        ('"S", "I", "R"', ", ".join(f'"c{i}"' for i in range(101)), "over the limit of 100"),
        ("format = 1", "format = 2", "Upgrade epitwin"),
        ("format = 1", "#" * 8_000_001, "limit"),
        ('name = "recovery"', 'name = "R"', "used twice"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, old, new, words):
    assert old in SIR
    (path := tmp_path / "mine.toml").write_text(SIR.replace(old, new))
    with pytest.raises(ode.InputError, match=rf"mine\.toml.*{re.escape(words)}"):
        ode.load(path)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": {**TWO, "contacts": [[1, 1]]}}, '"contacts" has the wrong shape'),
        ({"groups": {**TWO, "shares": [0.5, 0.6]}}, '"shares" must add up to 1'),
        ({"groups": {**TWO, "parameters": {"beta": [1]}}}, '"beta" has 1 values for 2'),
        ({"places": {**TWO, "travel": [[1, 0], [0.5, 0.4]]}}, 'row of "b" must add up to 1'),
        ({"places": TWO, "initial": {"I": {"people": 1, "place": "c"}}}, 'unknown place "c"'),
        ({"network": nx.Graph([(1, 2), (2, 2)]), "population": 2}, "self-loop"),
        ({"stages": {"R": 2}}, "no exit"),
        ({"changes": [{"day": 5, "set": {"beta": 1}}, {"day": 5, "set": {"beta": 2}}]}, "conflict"),
        ({"changes": [{"day": 5, "set": {"beta": -1}}]}, "from day 5"),
        ({"changes": [{"date": "2020-03-01", "set": {"beta": 1}}]}, 'dates need a "start"'),
        ({"start": "2020-01-01", "changes": [{"date": "2021-03-01", "set": {"beta": 1}}]}, "outside the run"),
        ({"series": [{"parameter": "beta", "values": [1, 2]}]}, "do not cover"),
    ],
)
def test_bad_structure_is_named(keys, words):
    with pytest.raises(ode.InputError, match=re.escape(words)):
        sir(**keys)


def test_the_longest_sum_that_fits_is_not_taken_for_deep_nesting():
    terms = ["a"] * (MAX_EXPRESSION_LENGTH // 2)
    assert names_in("+".join(terms)) == terms
