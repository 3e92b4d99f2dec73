"""`[[noise]]` on every engine, against the exact moments of its factors."""

import numpy as np
import pytest

import abm
import ode
from tests.helpers import BOUND, flow, model, run, score, sir, town, with_flows


def noise(parameter, kind="white", sd=0.5):
    return {"parameter": parameter, "kind": kind, "sd": sd}


def leaving(rate="k", **keys):
    flows, parameters = [flow("A", "B", rate)], {"k": 0.3}
    return model("A B", flows, **{"population": 200, "days": 3, "parameters": parameters} | keys)


@pytest.mark.parametrize("rate", ["k", "k * (A + B) / population"])
def test_white_noise_gives_the_gamma_distributions_survival(engine, rate):
    """The Laplace transform of a gamma factor with variance 1 is 1 / (1 + k)."""
    left = run(leaving(rate, noise=[noise("k", sd=1)]), engine, 150).values("A") / 200
    assert score(left[:, 3], 1.3**-3) < BOUND
    assert score(left[:, 3] * (200 * left[:, 3] - 1) / 199, 1.6**-3) < BOUND
    assert score(left[:, 3] ** 2, np.exp(-0.9) ** 2) > BOUND  # as it would be without noise


def test_a_walk_starts_at_one_and_spreads_as_the_root_of_the_days():
    flows = [flow(None, "A", "k", name="arrival")]
    scenario = model(
        "A", flows, days=5, parameters={"k": 1e9, "size": 0.2}, noise=[noise("k", "walk", "size")]
    )
    logs = np.log(run(scenario, "counts", 200).values("arrival")[:, 1:] / 1e9)
    assert abs(logs[:, 0]).max() < 1e-3
    assert score(logs[:, 4], 0) < BOUND
    assert score(logs[:, 4] ** 2, 4 * 0.2**2) < BOUND


def test_noise_reaches_derived_parameters_doses_and_pulses():
    flows = [flow("A", "B", daily="2 * k", name="dose"), flow("C", "B", share="half", day=0.5, name="pulse")]
    keys = {
        "parameters": {"k": 500, "half": "k / 5000"},
        "initial": {"C": 1e8},
        "noise": [noise("k", sd=0.2)],
    }
    runs = run(model("A B C", flows, 10**9, 1, **keys), "counts", 100)
    doses = runs.final("dose")
    assert score((doses / 1000 - 1) ** 2, 0.04) < BOUND
    assert runs.final("pulse") / 1e4 == pytest.approx(doses, abs=3)


TRIGGER = {"name": "alarm", "watch": "I1", "above": 3, "each_place": True, "set": {"beta": "0.5 * beta"}}
NOISY = {
    "plain": lambda: sir(population=2000, days=12, noise=[noise("beta"), noise("gamma", "walk", 0.2)]),
    "live": lambda: with_flows(
        sir(population=2000, days=12),
        flow("S", "R", "care * I / (K + I)"),
        flow("I", "S", "max(0, care - 0.05)"),
        parameters={"care": 0.05, "K": 40},
        noise=[noise("care"), noise("K")],
    ),
    "town": lambda: town(
        population=3000, days=42, initial={"I1": 100}, triggers=[TRIGGER], noise=[noise("beta", "walk", 0.1)]
    ),
}


@pytest.mark.parametrize(
    ("name", "engine"), [("plain", "mesa"), ("plain", "events"), ("live", "counts"), ("town", "events")]
)
def test_the_verdict_expects_each_runs_own_noise(name, engine):
    scenario = NOISY[name]()
    found = abm.compare(scenario, run(scenario, engine, 6))
    assert found.follows_rates
    assert found.flows.query("observed > 0")["ratio"].notna().all()
    assert "The ODE leaves out the noise on" in found.notes[0]


def test_noisy_runs_are_judged_by_other_rates_but_not_by_other_noise():
    scenario = sir(population=5000, days=15, noise=[noise("beta")])
    runs = run(scenario, "counts", 12)
    row = abm.compare(scenario.with_parameters(beta=0.6), runs).flows.iloc[0]
    assert row["low"] < 0.5 < row["high"] < 1
    for other in ([], [noise("beta", sd=0.1)], [noise("beta", "walk")]):
        ratios = abm.compare(scenario.replace(noise=other), runs).flows["ratio"]
        assert ratios.isna().tolist() == [True, False]


def test_classes_are_judged_with_the_noise():
    class Careful(abm.Person):
        susceptibility = 0.5

    scenario = sir(population=2000, days=12, noise=[noise("beta", sd=1)])
    found = abm.compare(scenario, engine="counts", replicates=8, seed=1, agents={Careful: 1.0}, workers=1)
    assert found.class_comparison.follows_rates
    assert found.flows["low"][0] < 0.5 < found.flows["high"][0] < 1


def test_the_ode_and_the_theory_say_that_they_leave_it_out():
    noisy = sir(noise=[noise("beta")])
    with pytest.warns(ode.InputWarning, match="leaves out the noise on beta"):
        assert ode.solve(noisy).mean.equals(ode.solve(sir()).mean)
    theory = ode.analyse(noisy)
    assert (theory.fade_out, theory.noise_sd, theory.r0) == (None, None, pytest.approx(3))
    assert "[[noise]]" in theory.undefined["fade_out"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"noise": [noise("q")]}, 'unknown parameter "q"'),
        ({"noise": [noise("k", "pink")]}, "noise 1.*'white' or 'walk'"),
        ({"noise": [noise("k", sd=-1)]}, 'noise on "k".*negative'),
        ({"noise": [noise("k", sd="k")]}, "read once"),
        ({"noise": [noise("k")], "rate": "ifelse(t < k, 1, 0)"}, "when a rate jumps"),
        ({"reporting": {"C": 0.5}}, 'unknown variable "C"'),
        ({"reporting": {"A": 30}}, "less than or equal to 1"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(ode.InputError, match=words):
        leaving(**keys)


def test_noise_that_makes_a_rate_negative_is_named(engine):
    with pytest.raises(ode.InputError, match=r"with its noise.*negative"):
        run(leaving("0.31 - k", days=30, noise=[noise("k")]), engine)
