"""The numbers and the files in docs/architecture.md are those of the code."""

import re

import numpy as np

import ode
from abm.population.store import Population
from ode.scenario.scenario import tables_of
from tests.helpers import ROOT, sir
from tests.kernels import law_of, planned

TEXT = (ROOT / "docs" / "architecture.md").read_text("utf-8")


def start(scenario):
    return Population(tables_of(scenario), tables_of(scenario).start(whole=True))


def test_one_step():
    scenario = sir(population=100_000, initial={"I": 10_000})
    law, length, entering = law_of(start(scenario))
    assert (length, law.paths.hazard_bound) == (0.25, 0.3)
    np.testing.assert_allclose(law.work.propensity, [2700, 1000])
    for name, node in (("S→I", 4), ("I→R", 5), ("S→I→R", 6)):
        assert f"| {name} | {law.work.chance[0, node]:.6f} | {entering[0, node]:.6f} |" in TEXT
    by_ode = ode.solve(scenario.with_parameters(beta=0.3 / 4, gamma=0.1 / 4)).mean["infection"][1]
    for infections in (90_000 * law.work.chance[0, 4], by_ode):
        assert f"So {infections:.2f} infections" in TEXT


def test_one_event():
    process = planned(start(sir(population=1000, initial={"I": 100})))
    cases = process.bounds.upper[0, 1]
    assert f"`most_at_risk` = {process.thinning.routes.most_at_risk[0, 0]:g} " in TEXT
    assert f"The bounds total {process.bounds.tree[1]:.3f}." in TEXT
    for rate in process.thinning.proposal_rate[0]:
        assert f"| {cases:g} × {rate:g} = {cases * rate:.5g} |" in TEXT


def test_the_files_exist():
    paths = re.findall(r"`((?:ode|abm|tests)/[\w/.]+)`", TEXT)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
