"""Policies in the ODE, against closed forms."""

import numpy as np
import pytest

import ode
from ode.scenario.loading import load_with
from ode.tables import schedule
from tests.helpers import flow, model, sir

TWO = {"names": ["young", "old"], "shares": [0.7, 0.3]}


def decay(**keys):
    return model("A B", [flow("A", "B", "r")], parameters={"r": 0.1}, **keys)


def hazard(scenario):
    """Return the rate of each day."""
    return -np.diff(np.log(ode.solve(scenario).mean["A"]))


@pytest.mark.parametrize("block", [7, 4096])
def test_many_changes_build_on_each_other_and_on_a_series(block, monkeypatch):
    monkeypatch.setattr(schedule, "_LONGEST_BLOCK", block)
    changes = [{"day": day, "until": day + 9, "set": {"r": "0.9 * r"}} for day in range(30)]
    changes.append({"day": 20.5, "until": 23, "set": {"r": 0.05}})  # which those after it build on
    series = 0.1 + 0.01 * np.arange(30)
    scenario = decay(days=30, changes=changes, series=[{"parameter": "r", "values": series}])
    expected = series * 0.9 ** np.minimum(np.arange(1, 31), 9)
    expected[20:23] = (expected[20] + 0.05) / 2, 0.05 * 0.9, 0.05 * 0.81
    assert hazard(scenario) == pytest.approx(expected)


def test_a_formula_is_worked_out_only_while_it_applies():
    swap = [{"day": 2, "set": {"r": 0.2, "k": "1 / (r - 0.1)"}}]  # before day 2, a circle and a zero
    scenario = model("A B", [flow("A", "B", "r * k")], parameters={"r": "k / 10", "k": 1}, changes=swap)
    assert hazard(scenario)[:4] == pytest.approx([0.1, 0.1, 2, 2])
    with pytest.raises(ode.InputError, match=r'from day 6: parameter "k".*not a finite'):
        scenario.replace(changes=[*swap, {"day": 6, "set": {"r": 0.1}}, {"day": 8, "set": {"r": 0.3}}])


def test_a_ramp_is_linear():
    scenario = decay(changes=[{"day": 2, "ramp": 4, "until": 8, "set": {"r": 0.5}}])
    assert hazard(scenario) == pytest.approx([0.1, 0.1, 0.15, 0.25, 0.35, 0.45, 0.5, 0.5, 0.1, 0.1])


def test_a_change_can_scale_the_value_before_it():
    changes = [{"day": 2, "set": {"r": "2 * r"}}, {"day": 4, "set": {"r": "2 * r"}}]
    assert hazard(decay(changes=changes, days=5)) == pytest.approx([0.1, 0.1, 0.2, 0.2, 0.4])


def test_seasons():
    scenario = decay(seasons=[{"parameter": "r", "amplitude": 0.5, "peak": 2.5, "period": 4}], days=4)
    assert hazard(scenario) == pytest.approx([0.05, 0.1, 0.15, 0.1])


def test_dates_stand_for_days():
    dated = decay(start="2020-02-27", changes=[{"date": "2020-03-01", "set": {"r": 0}}])
    assert dated.changes[0].day == 3


def test_a_parameter_follows_a_file(tmp_path):
    (path := tmp_path / "rates.csv").write_text("day,per_mille\n2021-01-02,100\n2021-01-03,300\n")
    series = {"parameter": "r", "file": str(path), "column": "per_mille", "scale": 0.001}
    with pytest.raises(ode.InputError, match="no value for 2021-01-01"):
        decay(start="2021-01-01", days=3, series=[series])
    assert hazard(decay(start="2021-01-01", days=3, series=[{**series, "fill": 0}])) == pytest.approx(
        [0, 0.1, 0.3]
    )


def test_a_change_for_one_group_spares_the_other():
    scenario = decay(groups=TWO, changes=[{"day": 0, "groups": ["old"], "set": {"r": 0}}])
    left = ode.solve(scenario).by("group").query("day == 10 and variable == 'A'")["mean"]
    assert left.tolist() == pytest.approx([700 / np.e, 300])


def test_a_trigger_starts_above_one_threshold_and_ends_below_another():
    trigger = {"name": "lockdown", "watch": "I", "above": 2000, "below": 800, "set": {"beta": 0}}
    curves = ode.solve(sir(triggers=[trigger])).mean
    on, switches = False, 0
    for day in range(80):
        before, on = on, curves["I"][day] >= 800 if on else curves["I"][day] > 2000
        switches += on != before
        assert (curves["infection"][day + 1] == 0) == on
    assert switches > 4


def test_the_second_strain_displaces_the_first():
    curves = ode.solve(ode.load("two-strains")).mean
    assert curves["Delta"][40] == 0
    assert curves["Delta"][120] > 5 * curves["First"][120]
    assert curves["importation"].sum() == pytest.approx(50)


def test_a_vaccine_without_efficacy_changes_nothing():
    useless = ode.solve(ode.load("leaky-vaccine").with_parameters(efficacy=0)).mean["I"]
    assert useless.to_numpy() == pytest.approx(
        ode.solve(ode.load("sir").replace(days=365)).mean["I"], abs=1e-4
    )


@pytest.mark.parametrize(("counts", "rates"), [(True, [0.2] * 7 + [0.4]), (False, [0.7] * 7 + [1.4])])
def test_a_weekly_series_must_say_what_it_holds(tmp_path, counts, rates):
    (path := tmp_path / "weekly.csv").write_text("date,r\n2021-01-01,0.7\n2021-01-08,1.4\n2021-01-15,2.8\n")
    series = {"parameter": "r", "file": str(path), "column": "r"}
    with pytest.raises(ode.InputError, match="counts = true"):
        decay(start="2021-01-01", days=8, series=[series])
    assert hazard(decay(start="2021-01-01", days=8, series=[{**series, "counts": counts}])) == pytest.approx(
        rates
    )
    with pytest.warns(ode.InputWarning, match="none of its dates"):
        decay(start="2019-01-01", series=[{**series, "counts": counts, "fill": 0}])


def test_a_tier_serves_its_groups_and_its_places():
    places = {"names": ["centre", "rest"], "shares": [0.1, 0.9]}
    doses = flow("A", "B", daily=1000, priority=[["old", "centre"]])
    assert ode.solve(model("A B", [doses], groups=TWO, places=places)).final("B") == pytest.approx(300 + 70)


def test_imports_arrive_where_they_are_sent():
    scenario = model("A B", [flow(None, "B", 5, groups="old")], groups=TWO)
    arrived = ode.solve(scenario).by("group").query("day == 10 and variable == 'B'")["mean"]
    assert arrived.tolist() == pytest.approx([0, 50])


def test_what_is_read_once_cannot_be_changed():
    trigger = {"name": "t", "watch": "B", "above": "1000 * r", "set": {"r": 0}}
    with pytest.raises(ode.InputError, match=r'read once.*changes to "r"'):
        decay(triggers=[trigger])


def test_a_trigger_that_cannot_end_is_questioned():
    with pytest.warns(ode.InputWarning, match="never ends"):
        decay(triggers=[{"name": "t", "watch": "B", "above": 9, "below": 0, "set": {"r": 0}}])


def test_a_change_may_show_only_under_a_trigger():
    scenario = model(
        "A B",
        [flow("A", "B", "on * r")],
        parameters={"on": 0, "r": 0.1},
        triggers=[{"name": "t", "watch": "A", "above": 1, "set": {"on": 1}}],
        changes=[{"day": 2.5, "set": {"r": 0.3}}],
        days=4,
    )
    assert hazard(scenario) == pytest.approx([0.1, 0.1, 0.2, 0.3])


def test_a_shorter_run_needs_less_of_a_file_and_outlives_no_date(tmp_path):
    (tmp_path / "r.csv").write_text("date,r\n2021-01-01,0.2\n2021-01-02,0.3\n")
    decay(start="2021-01-01").save(path := tmp_path / "mine.toml")
    with path.open("a") as file:
        file.write('[[series]]\nparameter = "r"\nfile = "r.csv"\ncolumn = "r"\n')
        file.write("[[changes]]\ndate = 2021-01-05\nset = { r = 1 }\n")
    with pytest.warns(ode.InputWarning, match="the run ends"):
        assert hazard(load_with(path, {"days": 2}, {})) == pytest.approx([0.2, 0.3])


def tiers(soft, hard):
    return [
        {"name": "soft", "watch": "I", "above": 300, "below": 100, "set": {"beta": soft}},
        {"name": "hard", "watch": "I", "above": 2000, "below": 500, "set": {"beta": hard}},
    ]


@pytest.mark.parametrize(("order", "last", "peak"), [(1, "hard", 2023), (-1, "soft", 3155)])
def test_of_two_triggers_the_last_wins_with_a_warning(order, last, peak):
    with pytest.warns(ode.InputWarning, match=f'the last, "{last}", wins'):
        scenario = sir(population=20_000, days=120, initial={"I": 20}, triggers=tiers(0.2, 0.02)[::order])
    assert ode.solve(scenario).mean["I"].max() == pytest.approx(peak, abs=1)


def test_triggers_that_are_factors_or_for_other_people_need_no_warning():
    factors = tiers("beta / 2", "0.1 * beta * 2")
    one, other = (ode.solve(sir(triggers=factors[::order])).mean.to_numpy() for order in (1, -1))
    assert one == pytest.approx(other)
    apart = [tier | {"groups": name} for tier, name in zip(tiers(0.2, 0.02), TWO["names"], strict=True)]
    assert len(sir(groups=TWO, triggers=apart).triggers) == 2
    with pytest.warns(ode.InputWarning, match="order matters"):
        sir(triggers=tiers("beta / 2", "beta - 0.01"))


def test_daily_flows_that_want_the_same_people_go_in_order_with_a_warning():
    with pytest.warns(ode.InputWarning, match='"A_to_B" moves its people first'):
        scenario = model("A B C", [flow("A", "B", daily=600), flow("A", "C", daily=600)])
    assert ode.solve(scenario).mean.loc[1, ["B", "C"]].tolist() == [600, 400]


def test_another_population_warns_of_the_numbers_that_do_not_follow(tmp_path):
    flows = [*sir().to_dict()["flows"], flow("S", "R", daily=50), flow(None, "I", "few")]
    parameters = {**sir().parameters, "few": "1e-4 * population"}
    sir(flows=flows, parameters=parameters, initial={"I": 5, "R": 100}).save(path := tmp_path / "x.toml")
    with pytest.warns(ode.InputWarning, match='as written: initial "R", flow "S_to_R"\\. '):
        assert load_with(path, {"population": 5000}, {}).population == 5000


@pytest.mark.parametrize("after", [50.5, 50.555, 79.5])
def test_a_peak_after_part_of_a_day(after):
    found = ode.peak(model("A B", [flow("A", "B", 0.1)], days=80), "A", after=after)
    assert found == (after, pytest.approx(1000 * np.exp(-0.1 * after)))
