"""Files that an earlier release wrote. Never regenerate them: add a folder for each new format."""

import shutil

import abm
import ode
from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"


def test_a_scenario_and_its_checkpoint(tmp_path):
    scenario = ode.load(STORED / "scenario.toml")
    assert (scenario.groups.names, scenario.triggers[0].above) == (("young", "old"), 30)
    saved = shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint")
    result = abm.simulate(scenario, engine="events", replicates=2, checkpoint=saved)
    assert result.seed == 7
    assert result.runs.to_csv(index=False, lineterminator="\n") == (STORED / "runs.csv").read_text()
