"""Outcomes count the hosts, and never add the vectors to them."""

import numpy as np
import pytest

import abm
import ode
from experiments.report import plot_result
from experiments.report.answers import result_answer
from experiments.report.figures import per_hundred
from experiments.report.maps import place_shares
from tests.helpers import flow, model

FLOWS = [
    flow("Sh", "Ih", "bites", contact={"Iv": 1}, name="infection"),
    flow("Sv", "Iv", "bites", contact={"Ih": 1}),
    flow("Ih", "Dh", 0.1),
    flow("Iv", "Dv", 0.1),
]
KEYS = {"mixing": ["Sh", "Ih", "Dh"], "dead": ["Dh", "Dv"], "parameters": {"bites": 0.2}}
BITTEN = model("Sh Ih Dh Sv Iv Dv", FLOWS, 3000, 60, initial={"Ih": 10, "Sv": 2000}, **KEYS)


def test_a_contrast_and_a_run():
    found = abm.contrast(BITTEN, {"nets": BITTEN.with_parameters(bites=0.1)}, engine="ode")
    curves = found.results["base"].mean
    expected = [curves["Dh"].iloc[-1], 990 - curves["Sh"].iloc[-1], curves["Ih"].max(), curves["Ih"].idxmax()]
    assert found.table["base"].tolist() == pytest.approx(expected)
    assert f"{expected[1]:.0f} infections and {expected[0]:.0f} deaths" in result_answer(
        found.results["base"]
    )
    assert "leave out the vectors (Sv, Iv, Dv)" in found._repr_html_()


AGES = {"names": ["child", "adult", "mosquito"], "shares": [1 / 6, 1 / 6, 2 / 3]}
START = {"Ih": {"people": 10, "group": "adult"}, "Sv": {"people": 2000, "group": "mosquito"}}


def test_a_matrix_that_divides_by_the_vectors_group_is_refused():
    with pytest.raises(ode.InputError, match='"mosquito" has only vectors'):
        BITTEN.replace(initial=START, groups=AGES | {"contacts": [[0, 0, 2], [0, 0, 2], [0.5, 0.5, 0]]})


def test_uneven_biting_as_the_recipe_gives_it():
    bites = [
        flow("Sh", "Ih", "bites * exposure", contact={"Iv": 1}),
        FLOWS[1] | {"contact": {"Ih": "exposure"}},
    ]
    groups = AGES | {"parameters": {"exposure": [0.5, 1.5, 0]}}
    uneven = BITTEN.replace(initial=START, groups=groups, flows=[*bites, *FLOWS[2:]])
    # With even biting R0 squared is 8, and this multiplies it by the mean squared exposure.
    assert ode.analyse(uneven).r0 == pytest.approx((8 * 1.25) ** 0.5)


def test_shares_are_of_the_hosts():
    values = (curves := ode.solve(BITTEN).mean).to_numpy()[:, None]
    so_far, now = place_shares(BITTEN, values)
    np.testing.assert_allclose(so_far[:, 0], 1 - curves["Sh"] / 1000)
    np.testing.assert_allclose(now[:, 0], curves["Ih"] / 1000)
    np.testing.assert_allclose(per_hundred(BITTEN, values)["Dead"][:, 0], curves["Dh"] / 10)


@pytest.mark.slow
def test_fewer_vectors_at_the_start_are_more_hosts():
    fewer = BITTEN.replace(initial={"Ih": 10, "Sv": "vectors"}, parameters={"bites": 0.2, "vectors": 1500})
    assert "1,500 hosts and 1,500 vectors" in fewer._repr_html_()
    with pytest.warns(ode.InputWarning, match="1,000 hosts and another with 1,500"):
        found = abm.contrast(
            BITTEN, {"fewer": fewer, "nets": BITTEN.with_parameters(bites=0.1)}, engine="ode"
        )
    assert found._repr_html_().count("It starts with") == 1
    assert "1,500 hosts and 1,500 vectors, and the base with 1,000 hosts" in found._repr_html_()
    with pytest.warns(ode.InputWarning, match="2,000 hosts and another with 1,500") as caught:
        abm.sweep(fewer, {"vectors": [1000, 1500, 2000]}, engine="ode")
    assert len(caught) == 1


def test_hosts_and_vectors_have_their_own_axes():
    plots = plot_result(ode.solve(BITTEN)).axes
    assert [(plot.get_ylabel(), len(plot.lines)) for plot in plots] == [("People", 3), ("Vectors", 3)]


def test_a_parameter_that_differs_by_group_is_not_averaged_over_the_vectors():
    groups = AGES | {"parameters": {"bites": [0.1, 0.3, 0.2]}}
    assert "bites = 0.1 to 0.3" in BITTEN.replace(initial=START, groups=groups)._repr_html_()


def test_deaths_that_wait_for_the_end_of_an_incubation_are_pointed_out():
    keys = ode.load("vector-borne").to_dict() | {"stages": {"Ev": 4}}
    late = ode.analyse(ode.Scenario(**keys))
    next(x for x in keys["flows"] if x.get("from") == "Ev" and "to" not in x)["any_stage"] = True
    mended = ode.analyse(ode.Scenario(**keys))
    assert [any("any_stage = true" in note for note in x.notes) for x in (late, mended)] == [True, False]
    # Incubation and life both last 10 days. So a half survive it, or 0.8 of them each of its four stages.
    assert (mended.r0 / late.r0) ** 2 == pytest.approx(0.8**4 / 0.5)


def test_an_answer_says_whom_it_does_not_count():
    flows = [
        flow("S", "I", 0.3, contact={"I": 1}),
        flow("I", "R", 0.1),
        flow("Sh", "Dh", 0.01, contact={"I": 1}),
    ]
    rabies = model("S I R Sh Dh", flows, initial={"I": 10, "Sh": 500})
    assert "Those who enter Dh infect nobody, and are not counted" in result_answer(ode.solve(rabies))
