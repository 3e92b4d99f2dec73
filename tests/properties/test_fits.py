"""Fits to a scenario's own ODE."""

import warnings

import pandas as pd
import pytest

import abm
import ode
from tests.properties.generator import draw

SMALL = ["groups", "places", "individuals", "seasons", "changes", "doses"]


def reports(scenario):
    new = ode.solve(scenario).mean["infection"][1:]
    return {"infection": pd.Series(new.to_numpy(), pd.date_range("2021-01-02", periods=len(new)))}


@pytest.mark.scenarios(1)
@pytest.mark.slow
def test_a_fit_finds_the_rate_that_made_the_reports_across_triggers(seed, rng):
    draft = draw(seed, always=["triggers"], never=SMALL)
    keys = {"days": 30, "start": "2021-01-01", "initial": draft.keys["initial"] | {"I": 20}}
    parameters = draft.keys["parameters"]
    guess = draft.scenario(
        **keys, parameters=parameters | {"beta": parameters["beta"] * rng.uniform(1.1, 1.3)}
    )
    fitted = ode.fit(guess, reports(draft.scenario(**keys)), ["beta"], starts=1, workers=1)
    assert fitted.estimates["estimate"][0] == pytest.approx(parameters["beta"], rel=1e-3)


@pytest.mark.scenarios(1)
@pytest.mark.slow
def test_a_backtest_warns_of_whatever_a_fit_to_its_reports_would(seed):
    draft = draw(seed, never=[*SMALL, "triggers"])
    change = {"day": 24, "set": {"beta": draft.keys["parameters"]["beta"] / 2}}
    scenario = draft.scenario(
        days=30, start="2021-01-01", changes=[change], initial=draft.keys["initial"] | {"I": 20}
    )
    seen, options = reports(scenario), {"estimate": ["beta", "beta@24"], "starts": 1, "workers": 1}
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        notes = ode.fit(scenario, {"infection": seen["infection"][:20]}, **options).notes
        fitted = ode.fit(scenario, seen, **options)
    with warnings.catch_warnings(record=True, action="always") as said:
        abm.backtest(fitted, 10, 1, replicates=5, seed=seed, workers=1)
    assert any("beta@24" in note for note in notes)
    assert [
        note for note in notes if note not in " ".join([*fitted.notes, *(str(w.message) for w in said)])
    ] == []
