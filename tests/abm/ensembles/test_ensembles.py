import pandas as pd
import pytest

import abm
import ode
from abm.ensembles.plan import Plan
from tests.helpers import flow, model, python, run, sir, town


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mesa", "events", "counts"])
def test_the_number_of_workers_changes_nothing(name):
    scenario = town(population=5000, days=45)
    one, two = (abm.simulate(scenario, engine=name, replicates=5, seed=1, workers=n) for n in (1, 2))
    assert one.runs.equals(two.runs)
    assert one.by("place").equals(two.by("place"))
    assert one.values("S")[:3].tolist() == run(scenario, name, 3).values("S").tolist()


SCRIPT = """
import multiprocessing, abm, ode
from tests.helpers import town

class Cautious(abm.Person):
    def step(self):
        self.susceptibility = 0.5 if self.model.share("R1") > 0.001 else 1.0

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn", force=True)
    scenario = town(population=500, initial={"I1": 10}, days=41)
    own = {"agents": {Cautious: 0.5}, "workers": WORKERS}
    for options in (own, {"engine": "events"}, {"engine": "counts"}):
        print(abm.simulate(scenario, replicates=2, seed=1, **options).runs.to_csv())
    print(abm.contrast(scenario, scenario.with_parameters(beta=0.1), replicates=2, seed=1).table)
"""


@pytest.mark.slow
def test_a_script_under_spawn_and_another_hash_seed_gives_the_same(tmp_path):
    printed = []
    for number in "12":
        (tmp_path / "script.py").write_text(SCRIPT.replace("WORKERS", number))
        printed.append(python(tmp_path / "script.py", PYTHONHASHSEED=number))
    assert printed[0] == printed[1]


@pytest.mark.parametrize(("people", "name"), [(50_000, "mesa"), (5 * 10**6, "events"), (10**10, "counts")])
def test_the_default_engine(people, name):
    assert Plan([ode.load("siir").replace(population=people)], {"replicates": 40}).engine == name


def test_options_without_effect_are_not_ignored():
    with pytest.warns(ode.InputWarning, match="step has no effect"):
        abm.simulate(sir(population=100), engine="events", step=0.5)
    with pytest.raises(ode.InputError, match=r"Cautious has a step\. Use the mesa engine"):
        abm.simulate(sir(), engine="counts", agents=type("Cautious", (abm.Person,), {"step": print}))
    with pytest.raises(ode.InputError, match='Did you mean "replicates"'):
        abm.simulate(sir(), replicate=3)


def test_the_recorded_seed_repeats_an_unseeded_run():
    first = abm.simulate(sir(population=500), engine="counts")
    assert first.runs.equals(abm.simulate(sir(population=500), engine="counts", seed=first.seed).runs)


def test_a_sweep_is_one_tidy_table():
    options = {"engine": "counts", "replicates": 3, "seed": 1}
    table = abm.sweep(sir(), {"beta": [0.2, 0.4], "population": [1000, 2000]}, **options)
    alone = abm.simulate(sir(population=2000).with_parameters(beta=0.4), **options)
    assert len(table) == 4 * 3 * 5
    rows = table.query("beta == 0.4 and population == 2000 and variable == 'I'")
    assert rows["peak"].tolist() == alone.values("I").max(axis=1).tolist()
    assert abm.sweep(sir(), table[["beta", "population"]].drop_duplicates(), **options).equals(table)


def test_a_bad_point_is_named_before_any_is_run():
    with pytest.raises(ode.InputError, match=r"at beta = -1"):
        abm.sweep(sir(), pd.DataFrame({"beta": [1, -1]}), progress=lambda *_: pytest.fail("it ran"))


@pytest.mark.parametrize(
    ("method", "column", "expected"), [("sobol", "total", [0.2, 0.8]), ("morris", "mu_star", [10, 20])]
)
@pytest.mark.slow
def test_sensitivity_of_a_linear_outcome(method, column, expected):
    scenario = model("A B", [flow(None, "B", "a + 2 * b")], parameters={"a": 1, "b": 1})
    table = abm.sensitivity(scenario, {"a": (0, 1), "b": (0, 1)}, "B", method=method, workers=1)
    assert table[column].tolist() == pytest.approx(expected, abs=0.01)
