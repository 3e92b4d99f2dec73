"""`explain` on random scenarios."""

import numpy as np
import pytest

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from tests.properties.generator import draw
from tests.properties.test_layered import layered

pytestmark = pytest.mark.filterwarnings("ignore::ode.InputWarning")


class Careful(abm.Person):
    susceptibility = 0.6


@pytest.mark.scenarios(12)
def test_the_effects_add_up_to_the_gap_between_even_mixing_and_the_runs(seed):
    draft = layered(seed, never=["triggers", "individuals"]) if seed % 6 == 5 else draw(seed)
    keys = {"layers": draft.keys["layers"][:-2]} if draft.has("layers") else {}
    scenario = draft.scenario(days=8, **keys)
    found = abm.explain(
        scenario, replicates=2, seed=seed, workers=1, agents={Careful: 0.3} if seed % 3 == 1 else None
    )
    gap = run_outcomes(found.runs).mean() - run_outcomes(ode.solve(found.even.scenario)).iloc[0]
    sums = found.table.groupby("outcome")["effect"].sum()
    assert sums.to_dict() == pytest.approx(gap[sums.index].to_dict(), rel=1e-6, abs=1e-5)
    assert (found.runs.scenario, found.runs.replicates) == (scenario, 2)


@pytest.mark.scenarios(9)
def test_groups_and_places_in_which_all_are_alike_have_no_effect(seed):
    never = ["groups", "places", "individuals", "written_out", "dirty_water", "memory", "vector", "reservoir"]
    draft = draw(seed, never=never)
    groups = {"names": ["a", "b"], "shares": [0.3, 0.7], "contacts": [[0.6, 0.2], [0.6 / 7, 5 / 7]]}
    places = {"names": ["c", "d"], "shares": [0.5, 0.5], "travel": [[0.9, 0.1], [0.1, 0.9]]}
    found = abm.explain(draft.scenario(days=15, groups=groups, places=places), engine="ode")
    rows = found.table[found.table["feature"].isin(["contacts", "places"])]
    assert set(rows["feature"]) == {"contacts", "places"}
    assert np.abs(rows["effect"]).max() < 1e-4
