import pytest

import ode
from tests import fuzz
from tests.helpers import sir, town


@pytest.mark.parametrize("target", fuzz.TARGETS)
@pytest.mark.slow
def test_every_input_gives_a_result_or_a_clear_refusal(tmp_path, target):
    accepted = [
        fuzz.attempt(target, seed, tmp_path)
        for seed in range(60 if target in (fuzz.scenario_keys, fuzz.live_rate, fuzz.sbml_file) else 500)
    ]
    assert any(accepted)
    assert not all(accepted)


def test_regions_whose_sum_is_always_missing(tmp_path):
    (tmp_path / "x.csv").write_text("date,region,cases\n2020-03-01,A,1\n2020-03-01,B,\n")
    with pytest.raises(ode.InputError, match="has no values"):
        ode.read_reports(tmp_path / "x.csv", "cases", cumulative=True, sum_regions=True)


def test_a_density_that_would_overflow():
    with pytest.raises(ode.InputError, match=r"places.density.*over the limit"):
        town().replace(places={"names": ["a"], "shares": [1], "density": [1e300]})


def test_a_vanishing_first_case():
    theory = ode.analyse(sir(initial={"I": 1e-300}, individuals={"susceptibility": {"cv": 1}}))
    assert (theory.final_size, theory.herd_immunity) == (None, None)
