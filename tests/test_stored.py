"""Files that an earlier release wrote. Never regenerate them: add a folder for each new format."""

import shutil

import pandas as pd
import pytest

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


def test_a_checkpoint_with_hazards(tmp_path):
    stored = STORED.with_name("format-2")
    saved = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    found = abm.compare(ode.load(STORED / "scenario.toml"), engine="events", replicates=2, checkpoint=saved)
    pd.testing.assert_frame_equal(found.flows.iloc[:, :3], pd.read_csv(stored / "flows.csv"))


def test_a_sweep_reads_the_checkpoints_of_both_its_formats(tmp_path):
    scenario, options = ode.load(STORED / "scenario.toml"), {"engine": "events", "replicates": 2}
    point, stored = {"population": [scenario.population]}, STORED.with_name("format-3")
    old, new = (
        abm.sweep(
            scenario, point, **options, checkpoint=shutil.copytree(each / "checkpoint", tmp_path / each.name)
        )
        for each in (STORED, stored)
    )
    peaks = pd.read_csv(STORED / "runs.csv").groupby("replicate")["I"].max()
    assert old.query("variable == 'I'")["peak"].tolist() == peaks.tolist()
    pd.testing.assert_frame_equal(new, pd.read_csv(stored / "sweep.csv"), check_dtype=False)


def test_a_checkpoint_whose_series_was_a_day_late_opens_and_says_so(tmp_path):
    stored = STORED.with_name("format-1-series")
    scenario, options = (
        ode.load(stored / "scenario.toml").replace(days=10),
        {"engine": "counts", "replicates": 2},
    )
    assert abm.simulate(scenario, **options, seed=7).mean["dose"].tolist() == [0, *[10] * 7, 20, 20, 20]
    saved = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    with pytest.warns(ode.InputWarning, match="series from a file late"):
        result = abm.simulate(scenario, **options, checkpoint=saved)
    assert result.mean["dose"].tolist() == [0, 1, *[10] * 7, 20, 20]


def test_a_scenario_with_noise_and_its_chains(tmp_path):
    stored = STORED.with_name("format-1-chains")
    scenario, seen = (
        ode.load(stored / "scenario.toml"),
        {"I": ode.read_reports(stored / "reports.csv", "ill")},
    )
    assert (scenario.noise[0].kind, scenario.reporting, scenario.tracking.yearly) == (
        "white",
        {"I": 0.9},
        True,
    )
    saved = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    with pytest.warns(ode.InputWarning, match="Use more samples"):
        fitted = abm.fit(
            scenario, seen, ["beta"], chains=2, samples=10, particles=32, starts=1, checkpoint=saved
        )
    pd.testing.assert_frame_equal(fitted.samples.reset_index(), pd.read_csv(stored / "samples.csv"))


BUILT_IN = STORED.with_name("format-1-built-in")


def test_a_checkpoint_of_a_built_in_model_that_has_since_got_labels(tmp_path):
    saved = shutil.copytree(BUILT_IN / "checkpoint", tmp_path / "checkpoint")
    result = abm.simulate(ode.load("siir"), engine="counts", replicates=2, checkpoint=saved)
    assert (result.scenario.labels["R3"], result.releases) == ("Dead", ("0.1.0",))
    assert result.runs.to_csv(index=False, lineterminator="\n") == (BUILT_IN / "runs.csv").read_text()


def test_the_folders_of_compare_and_run():
    compared, ran = (ode.read_result(BUILT_IN / name) for name in ("compare", "run"))
    assert (compared.engine, compared.replicates, compared.seed, compared.step) == ("counts", 5, 3, 0.25)
    for table, file in [
        (compared.runs, "compare/runs.csv"),
        (compared.summary, "compare/summary.csv"),
        (ran.summary, "run/summary.csv"),
        (ran.by("group"), "run/by_group.csv"),
        (ran.by("place"), "run/by_place.csv"),
    ]:
        pd.testing.assert_frame_equal(table, pd.read_csv(BUILT_IN / file), check_dtype=False)
    with pytest.raises(ode.InputError, match="--save-runs, and with --seed 3"):
        ran.final("I")


def test_a_folder_whose_runs_had_classes():
    read = ode.read_result(STORED.with_name("format-1-classes"))
    own = abm.compare(read.scenario, read).class_comparison
    assert (own.scenario.groups.names, own.theory.r0) == (("Slow", "Person"), pytest.approx(4.5))


def test_a_folder_with_a_model_that_counted_no_flows_and_with_a_reporter():
    read = ode.read_result(stored := STORED.with_name("format-1-model"))
    assert (read.model, read.collected["steps"].tolist()) == ("Uncounted", [0, 1, 2, 3, 4] * 2)
    pd.testing.assert_frame_equal(read.runs, pd.read_csv(stored / "runs.csv"))


def test_a_checkpoint_with_a_model_and_a_reporter(tmp_path):
    stored, scenario = (
        STORED.with_name("format-3-model"),
        ode.load(STORED.with_name("format-1-model") / "scenario.toml"),
    )
    saved = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    result = abm.simulate(
        scenario, model=abm.PlainModel, reporters={"steps": "steps"}, replicates=2, checkpoint=saved
    )
    assert (result.seed, result.collected["steps"].tolist()) == (7, [0, 4, 8, 12, 16] * 2)
    pd.testing.assert_frame_equal(result.runs, pd.read_csv(stored / "runs.csv"))
