"""From the boxes to a run, or to an error beside one of them; and from one run to the next."""

import re

import pytest

import ode
from experiments.dashboard.choices import SEED, Choices, Offer, watchable
from experiments.dashboard.runs import problems, start
from tests.helpers import flow, sir, with_flows

FIRST = Choices("model", {SEED: "1"})


def typed(**boxes):
    return Choices("model", {SEED: "1"} | boxes)


def small(name):
    return Offer(ode.load(name).replace(population=3000, days=5))


@pytest.mark.parametrize(
    ("model", "box", "text", "reason"),
    [
        ("siir", "fatal", "20", 'flow "recovery": its rate "(1 / t2) - (fatal / t2)" is negative'),
        ("siir", "symptomatic", "2", '"1 / t1 - (symptomatic / t1)" is negative'),
        ("siir", "t1", "0", '"symptomatic / t1" is not a finite number'),
        ("siir", "beta", "1e9", "a limit of 20,000 a day"),
        ("siir", "beta", "nan", "write a number"),
        ("siir", "population", "1e9", "a limit of 2,000,000 people"),
        ("siir", "population", "1.5", "must be a whole number"),
        ("siir", "population", "10,000", "write a number"),
        ("siir", SEED, "-1", "must be a whole number"),
        ("town", "class_size", "2.5", "must be a whole number"),
    ],
)
def test_an_error_is_given_to_its_box_in_the_terms_of_the_page(model, box, text, reason):
    ((blamed, message),) = problems(small(model), typed(beta="0.25").enter(box, text), FIRST, None).items()
    assert (blamed, reason in message) == (box, True)
    assert not re.search(rf"\b[bc][123]\b|--|sweep|{model}:", message)


def test_each_bad_box_has_its_own_error_and_a_clash_is_the_later_one():
    assert list(problems(small("siir"), typed(fatal="2", beta="1", t1="x"), FIRST, None)) == ["fatal", "t1"]
    offer = Offer(with_flows(sir(parameters={**sir().parameters, "a": 3, "b": 1}), flow("R", "S", "a - b")))
    assert list(problems(offer, typed(a="1.5", b="2"), FIRST, None)) == ["b"]
    assert list(problems(offer, typed(a="1.5", b="2").enter("a", "1.5"), FIRST, None)) == ["a"]


def test_a_derived_parameter_that_a_policy_sets_does_not_hide_the_error():
    offer = Offer(small("siir").scenario.replace(changes=[{"day": 2, "set": {"b1": 0.01}}]))
    assert "(fatal / t2)" in problems(offer, typed(fatal="20"), FIRST, None)["fatal"]


@pytest.mark.parametrize(("population", "cases"), [(1000, 10), (250, 3), (1, 1)])
def test_first_cases_that_would_round_to_nobody_are_raised_with_a_note(population, cases):
    run = start(small("siir"), typed(population=str(population)), None)
    assert run.live.count("I1") == run.live.ode_baseline.record.totals[0, 1] == cases
    assert [note.code for note in run.notes] == ["first-cases-raised"]
    assert f"start with {cases} instead" in run.notes[0]


def test_first_cases_that_round_to_somebody_are_left_alone():
    run = start(small("siir"), FIRST, None)
    assert (run.live.count("I1"), run.notes) == (1, [])


def test_the_first_cases_of_a_scaled_scenario_are_told_as_they_ran():
    run = start(watchable(sir(population=10**8, days=2, initial={"I": 1})), typed(population="500"), None)
    assert (run.live.count("I"), "start with 5 instead" in run.notes[0]) == (5, True)


def test_amounts_that_ignore_a_new_population_are_named():
    offer = Offer(with_flows(sir(days=2), flow("S", "R", daily=10)))
    assert [note.code for note in start(offer, typed(population="700"), None).notes] == ["fixed-amounts"]


def test_the_ghost_is_the_last_run_that_had_other_values_and_any_days():
    offer = small("siir")
    first = start(offer, FIRST, None)
    first.live.step()
    second = start(offer, typed(fatal="0.5"), None).after(first)
    assert second.ghost.record.totals.tolist() == first.live.snapshot().record.totals.tolist()
    third = start(offer, typed(fatal="0.6").enter(SEED, "2"), None).after(second)
    third.live.step()
    again = start(offer, third.choices, None).after(third)
    assert (again.number, again.ghost_note) == (
        4,
        "Run 1, drawn faintly, had fatal at 0.2 and the seed at 1.",
    )
    assert start(small("sir"), Choices("other", FIRST.typed), None).after(third).ghost is None


def test_raised_first_cases_keep_their_proportions():
    run = start(small("flu"), typed(population="1000"), None)
    assert (run.live.count("E"), run.live.count("I"), len(run.notes)) == (4, 6, 1)
