"""A suggestion mends a misspelling, and never offers another thing."""

import pytest

import ode
from ode.errors import unknown


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("poison", "poisson"),
        ("Negative Binomial", "negative-binomial"),
        ("ebta", "beta"),
        ("suceptability", "susceptibility"),
        ("Osterreich", "Österreich"),
        ("l1", "I1"),
    ],
)
def test_a_misspelling_is_mended(written, meant):
    assert f'Did you mean "{meant}"?' in str(unknown("name", written, ["other", meant]))


@pytest.mark.parametrize(
    ("written", "other"),
    [
        ("binomial", "negative-binomial"),
        ("unvaccinated", "vaccinated"),
        ("symptomatic", "asymptomatic"),
        ("North Dakota", "South Dakota"),
        ("Austria", "Australia"),
        ("beta2", "beta1"),
        ("sis", "sir"),
    ],
)
def test_another_thing_is_not_offered(written, other):
    assert "Did you mean" not in str(unknown("name", written, [other]))


def test_a_long_list_shows_the_nearest_names():
    assert "Korea, South" in str(unknown("place", "Korea", [*map(str, range(99)), "Korea, South"]))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("(" * 240 + "1" + ")" * 240, "nested too deeply"),
        ("(1 + 2", "brackets do not pair up"),
        ("sinh(1)", 'unknown function "sinh". The functions are'),
        ("gamma(1 - 2)", "If you meant a product, write a"),
    ],
    ids=range(4),
)
def test_a_formula_is_refused_for_its_cause(formula, words):
    with pytest.raises(ode.InputError, match=words):
        ode.load("sir").with_parameters(beta=formula)
