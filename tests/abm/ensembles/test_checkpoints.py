"""What a checkpoint keeps, whom it lets in, and how little a sweep holds."""

import abc
import gc
import importlib
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import abm
import ode
from abm.ensembles.plan import Plan
from abm.ensembles.replicates import Keep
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


@pytest.mark.parametrize("name", ["checkpoint.json", "1-2.npz"])
def test_a_user_s_own_file_is_not_taken_for_a_checkpoint_s(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ode.InputError, match="belongs to no checkpoint"):
        abm.simulate(sir(), **QUICK, checkpoint=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "{}"}


@pytest.mark.slow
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


MODULE = """
import functools, abm
LIMIT, TABLE = 0.5, {"S": 1.0}
TABLE["all"] = TABLE

def logged(method):
    @functools.wraps(method)
    def wrapper(self):
        return method(self)
    return wrapper

def make(factor):
    class Mine(abm.Person):
        multipliers = {"recovery": 2}
        worry, steps = 0.25, 0

        @functools.cached_property
        def care(self):
            return 0.75

        @logged
        def step(self):
            self.susceptibility = 0.9 * factor * LIMIT * self.care * self.worry * TABLE["S"]

        def unused(self):
            Mine.steps += 1
    return Mine

Mine = make(0.125)
Mine.__qualname__ = "Mine"
"""


@pytest.fixture
def run_edited(tmp_path, monkeypatch):
    """Edit a user's module, import it afresh, and run its class."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(old="", new="", **options):
        assert old in MODULE
        (tmp_path / "mine.py").write_text(MODULE.replace(old, new, 1))
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()
        kind = importlib.import_module("mine").Mine
        return abm.simulate(sir(population=500, days=10), agents=kind, replicates=2, seed=1, **options)

    yield run
    del sys.modules["mine"]


@pytest.mark.parametrize("number", ["0.9", "0.75", "0.5", "0.25", "0.125", "2}"])
def test_an_edited_agent_class_is_not_resumed(run_edited, tmp_path, number):
    run_edited(checkpoint=tmp_path / "saved")
    with pytest.raises(ode.InputError, match="code has since changed"):
        run_edited(number, f"1{number}", checkpoint=tmp_path / "saved")


def test_remarks_and_counters_do_not_bar_resuming(run_edited, tmp_path):
    first = run_edited(checkpoint=(saved := tmp_path / "saved"))
    remark = '"A docstring."  # and a remark\n            return 0.75'
    assert run_edited("return 0.75", remark, checkpoint=saved).runs.equals(first.runs)
    for old, new in (("0.25, 0", "0.25, 7"), ('"S": 1.0', '"S": 2.0')):
        with pytest.warns(ode.InputWarning, match="If you edited it"):
            assert run_edited(old, new, checkpoint=saved).runs.equals(first.runs)


@pytest.mark.slow
def test_workers_run_a_module_as_it_is_loaded_or_not_at_all(run_edited):
    before, after = run_edited(workers=2), run_edited("0.125", "50", workers=2)
    assert after.runs.equals(run_edited("0.125", "50", workers=1).runs)
    assert after.final("R").sum() > before.final("R").sum()
    sys.modules["mine"].LIMIT = 0.1
    with pytest.raises(ode.MachineError, match="not as they are here"):
        abm.simulate(sir(population=500), agents=sys.modules["mine"].Mine, replicates=2, workers=2)


@pytest.mark.slow
def test_a_class_with_state_and_library_bases_reaches_the_workers():
    seen, rng = {}, np.random.default_rng(1)

    class Mine(abm.Person, abc.ABC):
        __slots__ = ("mood",)
        made, names, state = 0, frozenset("abc"), "R"

        def __init__(self, model):
            super().__init__(model)
            Mine.made += 1
            seen[self.unique_id] = rng.random()

    scenario = sir(population=200, days=2)
    assert abm.simulate(scenario, agents=Mine, replicates=6, workers=2).final("S").tolist() == [0] * 6


@pytest.mark.slow
def test_sweeps_in_threads_leave_warnings_on():
    points = {"beta": np.linspace(0.1, 0.5, 30)}
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: abm.sweep(sir(days=2), points, engine="counts"), range(4)))
    with pytest.raises(ode.InputWarning, match="has no effect"):  # `warns` would reset the filters
        sir(changes=[{"day": 900, "set": {"beta": 0}}])


def test_a_sweep_saves_only_its_outcomes(tmp_path):
    scenario = sir(places={"grid": {"rows": 10, "columns": 10, "travel": 0.1}}, days=20)
    table = abm.sweep(scenario, {"beta": [0.3]}, **QUICK, checkpoint=tmp_path)
    with np.load(tmp_path / "0-0.npz") as saved:
        assert {name: saved[name].shape for name in saved} == {"outcomes": (1, 3, 5)}
    assert abm.sweep(scenario, {"beta": [0.3]}, **QUICK, checkpoint=tmp_path).equals(table)
    with pytest.raises(ode.InputError, match="different scenario, seed or settings"):
        abm.simulate(scenario, **QUICK, checkpoint=tmp_path)


@pytest.mark.slow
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
    with pytest.raises(ode.InputError, match="200,000 points, over its limit"):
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


def test_in_python_a_sweep_may_use_the_runs_that_a_simulation_saved(tmp_path):
    options = {"engine": "counts", "replicates": 2, "checkpoint": tmp_path}
    runs = abm.simulate(scenario := sir(population=500), **options)
    table = abm.sweep(scenario, {"beta": [0.3]}, **options)
    assert table.query("variable == 'R'")["final"].tolist() == runs.final("R").tolist()
