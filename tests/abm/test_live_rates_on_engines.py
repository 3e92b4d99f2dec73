"""Live rates and the environment on every engine, against exact answers."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import abm
import ode
from abm.events.individual.driver import _next_hold
from abm.hazards.live import NOW, code_of, new_values
from abm.population.store import Population
from ode.scenario.scenario import tables_of
from ode.schema.expressions import FUNCTIONS
from ode.tables.rates import INSIDE
from tests.helpers import BOUND, flow, model, run, score, share_score
from tests.kernels import law_of

GROUPS = {"names": ["young", "old"], "shares": [0.25, 0.75]}
PLACES = {"names": ["a", "b"], "shares": [0.2, 0.8]}


def test_the_compiled_walk_agrees_with_numpys():
    formulas = [f"{name}(A / 7)" for name, count in FUNCTIONS.items() if count == 1]
    formulas += ["min(A, B)", "max(A[old], W)", "mod(-A, 7)", "A^0.3 - B * t", "total(W) + B[young]"]
    formulas += [f"ifelse(A {sign} B, 1, 2)" for sign in ("<", "<=", "==", ">", ">=", "!=")]
    environment = {"W": {"change": 0}} | {f"X{n}": {"change": x} for n, x in enumerate(formulas)}
    keys = {"groups": GROUPS, "places": PLACES, "stages": {"A": 2}, "environment": environment}
    tables = tables_of(model("A B", [flow("A", "B", 1)], **keys))
    counts = np.zeros((4, tables.graph.states))
    counts[:, :4] = [[1, 2, 9, -3.5], [5, 0, 1, 20], [4, 4, 2, 0], [7, 3, 2, 0]]
    found = law_of(Population(tables, counts))[0].work.values.outputs[NOW]
    np.testing.assert_allclose(
        found[:2], tables.live.at(tables.rates(0.0).constants, counts, INSIDE)[:2], rtol=1e-14
    )


def master_equation(people, day):
    """Return the chance of each number of susceptibles, with saturating infection and crowded care."""
    states = [(s, i) for s, i in itertools.product(range(people + 1), repeat=2) if s + i <= people]
    rates = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        for end, rate in (
            ((s - 1, i + 1), 0.4 * s * i / (1 + i * i / 4)),
            ((s, i - 1), 1.5 * i / (1 + i / 3)),
        ):
            if rate:
                rates[row, states.index(end)] += rate
                rates[row, row] -= rate
    chances = linalg.expm(rates * day)[states.index((people - 1, 1))]
    return np.bincount([s for s, _ in states], chances)


@pytest.mark.parametrize("contact", [False, True])
@pytest.mark.parametrize(
    ("engine", "runs"),
    [
        ("events", 4000),
        ("general", 500),
        pytest.param("counts", 2000, marks=pytest.mark.slow),
        pytest.param("mesa", 150, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_small_outbreak_follows_the_master_equation(engine, runs, contact):
    infection = {"rate": "0.4 * I / (1 + I^2 / 4)"}
    if contact:
        infection = {"rate": "0.4 * (S + I + R) / (1 + I^2 / 4)", "contact": {"I": 1}}
    flows = [flow("S", "I", **infection), flow("I", "R", "1.5 / (1 + I / 3)")]
    left = run(model("S I R", flows, 8, 2, initial={"I": 1}), engine, runs).final("S").astype(int)
    assert (share_score(np.bincount(left, minlength=8), runs, master_equation(8, 2)[:8]) < BOUND).all()


@pytest.mark.parametrize(
    ("rate", "environment", "hazard"),
    [
        ("0.3 * (1 + sin(9 * t))", {}, 0.3 * (3 + (1 - math.cos(27)) / 9)),
        ("ifelse(1.3 < t < 1.31, 80, 0)", {}, 0.8),
        ("W", {"W": {"initial": 1, "change": "-W"}}, 1 - math.exp(-3)),
        ("W", {"W": {"change": "400 * (0.3 - W)"}}, 0.9 - 0.3 / 400),
    ],
)
def test_the_time_and_the_environment(engine, rate, environment, hazard):
    scenario = model("A B", [flow("A", "B", rate)], 20_000, 3, environment=environment)
    result = run(scenario, engine, 2)
    assert share_score(result.final("A").sum(), 40_000, math.exp(-hazard)) < BOUND
    for name in environment:
        np.testing.assert_allclose(result.runs[name][:4], ode.solve(scenario).mean[name], rtol=1e-4)


@pytest.mark.parametrize("pace", [1, 3, 30, 300])
def test_the_error_of_a_hold_is_as_the_docs_say(pace):
    scenario = model(
        "A B", [flow("A", "B", "W")], environment={"W": {"initial": 1, "change": f"-{pace} * W"}}
    )
    tables = tables_of(scenario)
    code, values = code_of(tables, tables.rates(0.0)), new_values(tables)
    counts, now, hazard = Population(tables, tables.start(whole=True)).counts, 0.0, 0.0
    while now < 1:
        until = _next_hold(code, values, counts, now, 1.0, not now)[0]
        now, hazard = until, hazard + (until - now) * values.outputs[NOW, 0, 0]
    error = 1 - hazard * pace / -math.expm1(-pace)
    assert 0.5 < error / min((pace / 32) ** 2 / 24, 0.002) < 1


def test_the_environment_follows_each_runs_own_people(engine):
    """The days lived by those who die at rate 1 have a known mean and variance."""
    lived = run(
        model("A", [flow("A", None, 1)], 5, 12, environment={"D": {"change": "A"}}), engine, 60
    ).final("D")
    assert score(lived, 5) < BOUND
    assert abs(np.mean((lived - 5) ** 2) - 5) < BOUND * math.sqrt(80 / 60)  # a gamma's fourth moment is 105


def test_a_rate_that_stops_at_a_threshold(engine):
    scenario = model("A B", [flow("A", "B", "ifelse(B < 3, 0.01, 0)")], 20, 100)
    assert run(scenario, engine, 5).final("B").tolist() == [3] * 5


@pytest.mark.slow
def test_places_read_their_own_people_and_the_total(engine):
    flows = [
        flow("A", "B", 0.3),
        flow("C", "D", "1e-3 * B[young] + 1e-4 * total(B)"),
        flow(None, "E", "0.1 * B"),
    ]
    scenario = model("A B C D E", flows, 8000, 5, initial={"C": 4000}, groups=GROUPS, places=PLACES)
    runs = run(scenario, engine, 12)
    found, exact = (each.by("place").query("day == 5 and mean > 0") for each in (runs, ode.solve(scenario)))
    assert (
        abs(found["mean"] - exact["mean"]) < BOUND * np.sqrt(np.maximum(exact["mean"], found["sd"] ** 2) / 12)
    ).all()
    assert abm.compare(scenario, runs).follows_rates


@pytest.mark.parametrize("engine", ["mesa", "events"])
def test_susceptibility_multiplies_an_infection_from_the_water(engine):
    flows = [flow("S", "I", "W / (W + 1000)"), flow("I", "R", 0.3)]
    keys = {"environment": {"W": {"change": "I - W"}}, "individuals": {"susceptibility": {"cv": 2}}}
    scenario = model("S I R", flows, 5000, 15, initial={"I": 200}, **keys)
    runs = run(scenario, engine, 12)
    assert score(runs.final("S"), ode.solve(scenario).mean["S"][15]) < BOUND
    assert abm.compare(scenario, runs).follows_rates


class Careful(abm.Person):
    susceptibility = 0.2


@pytest.mark.parametrize("engine", ["mesa", "counts"])
@pytest.mark.slow
def test_classes_with_live_rates_moves_and_births(engine):
    flows = [
        flow("S", "I", "2e-4 * (I[young] + W)"),
        flow("I", "R", 0.3),
        flow(None, "S", 0.02, per="R", groups="young"),
    ]
    keys = {
        "environment": {"W": {"change": "I - W"}},
        "moves": [{"from": "young", "to": "old", "rate": 0.05}],
    }
    scenario = model("S I R", flows, 4000, 12, initial={"I": 200}, groups=GROUPS, **keys)
    comparison = abm.compare(scenario, run(scenario, engine, 8, agents={abm.Person: 0.5, Careful: 0.5}))
    assert (comparison.follows_rates, comparison.class_comparison.follows_rates) == (False, True)
    assert comparison.class_comparison.agrees


def test_the_step_law_keeps_its_order():
    flows = [flow("S", "I", "0.1 * W / (W + 300) * (1 + sin(t / 9))"), flow("I", "R", 0.05)]
    scenario = model(
        "S I R",
        flows,
        days=40,
        initial={"I": 100},
        environment={"W": {"initial": 99, "change": "(I - W) / 20"}},
    )
    exact = ode.solve(scenario).mean["S"]
    coarse, fine = ((abm.step_limit(scenario, step=step).mean["S"] - exact).abs().max() for step in (1, 0.5))
    assert 12 < coarse / fine < 20


@pytest.mark.slow
def test_the_verdict_sees_a_wrong_constant_and_withholds_another_curve():
    def saturating(beta, half):
        flows = [flow("S", "I", "beta * I / (half + I)"), flow("I", "R", 0.2)]
        return model("S I R", flows, 20_000, 20, initial={"I": 100}, parameters={"beta": beta, "half": half})

    runs = run(saturating(0.105, 500), "counts", 10)
    row = abm.compare(saturating(0.1, 500), runs).flows.iloc[0]
    assert 1 < row["low"] < 1.05 < row["high"]
    assert "Not judged: S_to_I" in abm.compare(saturating(0.105, 400), runs).verdict


@pytest.mark.parametrize("engine", ["ode", "mesa", "events", "general", "counts"])
@pytest.mark.parametrize(
    ("rate", "change", "words"),
    [
        ("0.1 - 0.02 * t", 0, r'flow "A_to_B".* turns negative .* on day 5(\.\d+)?, when A = \d+'),
        (
            "1e-4 * (A - 899.5)",
            0,
            r"turns negative .* day [01][.\d]*, when A = 8",
        ),
        ("ifelse(t > 3, 1 / W, 0.1)", 0, r"turns infinite on day 3(\.0\d)?, when A = 5.*, W = 0"),
        ("0.01 * sqrt(W + 2)", -1, r"is not a number on day 2(\.\d+)?, when"),
        (0.1, "log(4 - t)", r'environment "W".* (is not a number|turns infinite) on day 4(\.\d+)?,'),
    ],
)
def test_a_rate_that_cannot_be_used_names_the_flow_the_day_and_the_counts(engine, rate, change, words):
    flows = [flow("A", "B", rate), flow("A", None, 0.1)]
    scenario = model("A B", flows, environment={"W": {"change": change}})
    with pytest.raises(ode.InputError, match=words):
        run(scenario, engine)


@pytest.mark.parametrize("engine", ["ode", "mesa", "events", "general", "counts"])
def test_a_pole_in_time_is_a_fault_though_it_has_taken_everyone(engine):
    with pytest.raises(ode.InputError, match=r'flow "A_to_B".* on day (5|4.9\d|5.0\d)\b'):
        run(model("A B", [flow("A", "B", "4 / (5 - t)")]), engine)


def test_a_rate_that_drifts_between_samples_raises_no_false_alarm():
    scenario = model(
        "A", [flow("A", None, "0.02 * A / (1 + W)")], 500, 2, environment={"W": {"change": "A - W"}}
    )
    row = abm.compare(scenario, run(scenario, "counts", 200)).flows.iloc[0]
    assert row["low"] < 1 < row["high"]


@pytest.mark.slow
def test_a_fit_and_its_forecast():
    true = ode.load("cholera").replace(
        days=70, environment={"B": {"initial": 900, "change": "3 * I - decay * B"}}
    )
    cases = ode.solve(true).mean["infection"]
    reports = {"infection": pd.Series(cases[1:61].to_numpy(), pd.date_range("2021-01-02", periods=60))}
    guess = true.replace(
        start="2021-01-01", environment={"B": {"initial": 300, "change": "3 * I - decay * B"}}
    )
    fitted = ode.fit(guess.with_parameters(decay=0.25), reports, ["decay", "initial.B"], starts=1, workers=1)
    assert fitted.estimates["estimate"].tolist() == pytest.approx([0.33, 900], rel=1e-3)
    future = abm.forecast(fitted, 10, replicates=20, seed=1).iloc[-1]
    assert future["q025"] < cases[70] < future["q975"]


def test_mesa_shows_the_environment_and_its_chances():
    scenario = model("A B", [flow("A", "B", "W")], environment={"W": {"initial": 1, "change": "-W"}})
    simulation = abm.Model(scenario, seed=1)
    chances = simulation.transition_probabilities()
    assert chances.loc["A", "A"] == pytest.approx(math.exp(math.exp(-0.25) - 1), rel=1e-5)
    simulation.step()
    assert simulation.environment("W") == pytest.approx(math.exp(-0.25), rel=1e-5)
    assert list(simulation.datacollector.get_model_vars_dataframe()) == ["day", "A", "B", "W"]
