"""What a checkpoint keeps, whom it lets in, and how little a sweep holds."""

import gc
import json
import shutil

import numpy as np
import pytest

import abm
import ode
from abm.ensembles.keeping import Keep
from abm.ensembles.plan import Plan
from abm.release import VERSION
from tests.helpers import ROOT, sir, town

STORED = ROOT / "tests" / "stored" / "format-1"
QUICK = {"engine": "counts", "replicates": 4, "seed": 1}


def stop_at(count):
    def progress(done, _):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def test_interrupted_work_resumes_but_not_onto_another_scenario(tmp_path):
    scenario, options = town(population=5000, days=41), {"engine": "events", "replicates": 20}
    with pytest.raises(KeyboardInterrupt):
        abm.simulate(scenario, **options, checkpoint=tmp_path, progress=stop_at(6))
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}
    with pytest.raises(ode.InputError, match="different scenario"):
        abm.simulate(scenario.with_parameters(beta=0.3), **options, checkpoint=tmp_path)
    resumed = abm.simulate(scenario, **options, checkpoint=tmp_path)
    unbroken = abm.simulate(scenario, **options, seed=resumed.seed)
    assert resumed.runs.equals(unbroken.runs)
    assert resumed.by("group").equals(unbroken.by("group"))
    assert saved == {path: path.stat().st_mtime_ns for path in saved} != {}
    assert resumed.releases == ()


def test_a_second_call_is_refused_even_before_the_first_has_saved_anything(tmp_path):
    refusals = []

    def rival(*_):
        with pytest.raises(ode.InputError, match="in use by process") as caught:
            abm.simulate(sir().with_parameters(beta=0), **QUICK, checkpoint=tmp_path)
        refusals.append(caught)

    result = abm.simulate(sir(), **QUICK | {"replicates": 1}, checkpoint=tmp_path, progress=rival)
    assert (len(refusals), result.final("R")[0] > 10_000) == (2, True)


def test_a_damaged_batch_is_run_again(tmp_path):
    first = abm.simulate(sir(), **QUICK, checkpoint=tmp_path)
    content = (tmp_path / "0-1.npz").read_bytes()
    (tmp_path / "0-1.npz").write_bytes(content[:500] + bytes(100) + content[600:])
    (tmp_path / "0-2.npz").write_bytes(b"")
    assert abm.simulate(sir(), **QUICK, checkpoint=tmp_path).runs.equals(first.runs)


def test_runs_of_two_releases_are_said_to_be_so(tmp_path, cli):
    saved = shutil.copytree(STORED / "checkpoint", tmp_path / "out" / ".checkpoint")
    scenario, options = ode.load(STORED / "scenario.toml"), {"engine": "events", "replicates": 2}
    assert abm.simulate(scenario, **options, checkpoint=saved).releases == ("0.1.0",)
    (saved / "0-1.npz").unlink()
    with pytest.warns(ode.InputWarning, match=f"two releases of epitwin, 0.1.0 and {VERSION}"):
        assert abm.simulate(scenario, **options, checkpoint=saved).releases == ("0.1.0", VERSION)
    # The checkpoint is now complete, and still knows.
    status, out, _ = cli(
        "compare", STORED / "scenario.toml", "--engine=events", "--replicates=2", "--out=out"
    )
    assert (status, "two releases" in out) == (0, True)
    assert "two releases" in (tmp_path / "out" / "report.html").read_text()
    assert json.loads((tmp_path / "out" / "run.json").read_text())["releases"] == ["0.1.0", VERSION]


def test_an_edited_agent_class_is_not_resumed(tmp_path):
    def run(line, **options):
        source = f"class Mine(abm.Person):\n    multipliers = {{'recovery': 2}}\n    def step(self):\n{line}"
        exec(source, names := {"abm": abm})
        small = sir(population=200, days=3)
        return abm.simulate(small, agents=names["Mine"], replicates=2, checkpoint=tmp_path, **options)

    with pytest.raises(KeyboardInterrupt):
        run("        self.susceptibility = 0.5", progress=stop_at(1))
    with pytest.raises(ode.InputError, match="code has since changed"):
        run("        self.susceptibility = 0.6")
    assert run("        # a remark\n        self.susceptibility = 0.5").replicates == 2


def test_a_sweep_saves_only_its_outcomes(tmp_path):
    scenario = sir(places={"grid": {"rows": 10, "columns": 10, "travel": 0.1}}, days=20)
    table = abm.sweep(scenario, {"beta": [0.3]}, **QUICK, checkpoint=tmp_path)
    with np.load(tmp_path / "0-0.npz") as saved:
        assert {name: saved[name].shape for name in saved} == {"outcomes": (1, 3, 5)}
    assert abm.sweep(scenario, {"beta": [0.3]}, **QUICK, checkpoint=tmp_path).equals(table)
    with pytest.raises(ode.InputError, match="different scenario, seed or settings"):
        abm.simulate(scenario, **QUICK, checkpoint=tmp_path)


def test_a_sweep_holds_few_of_its_points_at_a_time():
    held = []

    def count(done, _):
        if not done % 20:
            gc.collect()
            held.append(sum(type(each) is ode.Scenario and each.days == 7 for each in gc.get_objects()))

    abm.sweep(sir(days=7), {"beta": np.linspace(0.1, 0.5, 40)}, engine="counts", progress=count)
    assert 0 < max(held) < 6


def test_the_default_engine_serves_every_point_of_a_sweep():
    scenario = sir(population=300, days=2)
    assert abm.sweep(scenario, {"gamma": [0.1, 0.2]}).attrs["engine"] == "mesa"
    assert abm.sweep(scenario, {"gamma": [0.1, 1e5, 0.2]}).attrs["engine"] == "events"


def test_too_many_samples_are_refused_before_they_are_drawn(monkeypatch):
    monkeypatch.setattr("SALib.sample.morris.sample", lambda *_, **__: pytest.fail("they were drawn"))
    with pytest.raises(ode.InputError, match="200,000 points are over the limit"):
        abm.sensitivity(sir(), {"beta": (0.1, 0.2)}, "R", method="morris", samples=100_000)


@pytest.mark.parametrize("name", ["ode", "counts", "events"])
def test_a_large_grid_has_the_same_run_however_little_is_kept(name, monkeypatch):
    monkeypatch.setattr("ode.tables.course._NUMBERS_A_CALL", 150)
    scenario = sir(places={"grid": {"rows": 3, "columns": 3, "travel": 0.1}}, days=20)
    options = {"engine": name, "seed": None if name == "ode" else 1}
    little, much = (
        Plan([scenario], options, keep=keep).results()[0] for keep in (Keep.TOTALS, Keep.EXPOSURE)
    )
    assert (little.breakdowns, much.breakdowns) == ((), ("place",))
    assert little.mean.to_numpy() == pytest.approx(much.mean.to_numpy(), rel=1e-12)
